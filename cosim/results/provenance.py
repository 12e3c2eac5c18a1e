"""What a run was made from."""

import hashlib
import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

from cosim.study.files import map_files, named_files
from cosim.study.plugin_files import find_plugin_files
from cosim.study.schema import Settings

_PACKAGES = (
    "district-cosim", "mosaik", "fmpy", "pandapower", "pyomo", "highspy", "piqp", "numba",
    "numpy", "scipy", "pandas", "pyarrow", "pvlib", "demandlib",
)  # fmt: skip


def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}


def input_hashes(settings: Settings) -> dict[str, str]:
    """Of the study's files, the user's own modules, and the files named in plug-ins' options."""
    study = settings.model_dump(mode="json")
    files = [*named_files(study), *sorted(find_plugin_files(study).files)]
    return {file: file_hash(file) for file in dict.fromkeys(files) if Path(file).is_file()}


def file_hash(file: str) -> str:
    with Path(file).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def fingerprint(study: dict[str, Any], hashes: dict[str, str]) -> str:
    """Equal for runs that must give equal results, wherever their files lie."""
    named = named_files(study)
    # Code finds the other files by name, so two of them that swap contents are a change.
    others = sorted((Path(file).name, h) for file, h in hashes.items() if file not in named)
    content = [map_files(study, lambda file: hashes.get(file, file)), others]
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
