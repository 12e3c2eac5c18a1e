"""What a run was made from."""

import hashlib
import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

from cosim.study.files import map_files, named_files
from cosim.study.schema import Settings

_PACKAGES = (
    "district-cosim", "mosaik", "fmpy", "pandapower", "pyomo", "highspy", "piqp", "numba",
    "numpy", "scipy", "pandas", "pyarrow", "pvlib", "demandlib",
)  # fmt: skip


def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}


def input_hashes(settings: Settings) -> dict[str, str]:
    hashes = {}
    for file in named_files(settings.model_dump(mode="json")):
        if Path(file).is_file():
            with Path(file).open("rb") as stream:
                hashes[file] = hashlib.file_digest(stream, "sha256").hexdigest()
    return hashes


def fingerprint(study: dict[str, Any], hashes: dict[str, str]) -> str:
    """Equal for runs that must give equal results, wherever their files lie."""
    content = [map_files(study, lambda file: hashes.get(file, file)), sorted(hashes.values())]
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
