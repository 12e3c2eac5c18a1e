"""What a run was made from."""

import hashlib
import json
import platform
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from cosim.moved import was_implied
from cosim.plugins import source_file
from cosim.study.files import input_files, map_files, named_files
from cosim.study.plugin_files import find_plugin_files
from cosim.study.schema import Settings

_PACKAGES = (
    "district-cosim", "mosaik", "fmpy", "pandapower", "pyomo", "highspy", "piqp", "numba",
    "numpy", "scipy", "pandas", "pyarrow", "pvlib", "demandlib",
)  # fmt: skip
# `kind: intervals` reads a file as no `kind` does. It only spares it a check.
_SAME_KIND = {"None", "intervals"}


def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}


def input_hashes(settings: Settings) -> dict[str, str]:
    """Of the study's files, the user's own code, and the files that it or its options name."""
    study = settings.model_dump(mode="json")
    found = find_plugin_files(study)
    files = dict.fromkeys([*input_files(study), *sorted(found.files)])
    return {file: file_hash(file) for file in files if Path(file).is_file()} | found.classes


def changes(before: dict[str, Any], old: dict[str, str], settings: Settings) -> list[str]:
    """The keys and files in which `settings` differ from a stored study with the hashes `old`.

    A file that has only moved is no change. Nor is one that the code writes, or one that `old` does
    not list, since an earlier release tracked fewer.
    """
    now, new = settings.model_dump(mode="json"), input_hashes(settings)
    written, compared = find_plugin_files(now).written - set(named_files(now)), set[str]()

    def differing(then: Any, value: Any, *key: str) -> Iterator[str]:
        if isinstance(then, list) and isinstance(value, list) and len(then) == len(value):
            then, value = dict(enumerate(then)), dict(enumerate(value))
        if isinstance(then, dict) and isinstance(value, dict):
            for name in then | value:
                if name in then and name in value:
                    yield from differing(then[name], value[name], *key, str(name))
                elif name in then or not was_implied(".".join([*key, str(name)]), value[name]):
                    yield ".".join([*key, str(name)])
            return
        if isinstance(then, str) and isinstance(value, str):
            was, file = source_file(then) or then, source_file(value) or value
            if was in old and file in new and then[len(was) :] == value[len(file) :]:
                if old[was] != new[file] and file not in written:
                    yield f"{'.'.join(key)} ({file})"
                compared.update((was, file))
                return
        if then != value and (key[-1], {str(then), str(value)}) != ("kind", _SAME_KIND):
            yield ".".join(key)

    found = list(differing(before, now))
    for file in sorted(new.keys() - compared - written):
        namesakes = {own for other, own in old.items() if Path(other).name == Path(file).name}
        if namesakes and new[file] not in ({old[file]} if file in old else namesakes):
            found.append(file)
    names = {Path(file).name for file in new}
    gone = (file for file in old.keys() - compared if Path(file).name not in names)
    return found or sorted(file for file in gone if file.endswith(".py"))


def file_hash(file: str) -> str:
    with Path(file).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def fingerprint(study: dict[str, Any], hashes: dict[str, str]) -> str:
    """Equal for runs that must give equal results, wherever their files lie."""
    if study.get("record") == "all":  # as in the releases without that key
        study = {key: value for key, value in study.items() if key != "record"}
    named = named_files(study)
    # Code finds the other files by name, so two of them that swap contents are a change.
    others = sorted((Path(file).name, h) for file, h in hashes.items() if file not in named)
    text = json.dumps(
        [map_files(study, lambda file: hashes.get(file, file)), others], sort_keys=True
    )
    return hashlib.sha256(text.replace('"kind": null', '"kind": "intervals"').encode()).hexdigest()


def stored_fingerprint(info: dict[str, Any]) -> str | None:
    """Through today's schema, so that the keys of a later release do not count as changes."""
    try:
        study = Settings.model_validate(info["study"]).model_dump(mode="json")
        return fingerprint(study, info["input_hashes"])
    except (KeyError, ValueError):
        return None
