"""The code and files behind a study's controllers and forecaster, found without running them."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cosim.plugins import registered, source_file
from cosim.user_code.data_files import data_files
from cosim.user_code.imports import (
    Source,
    find_root,
    follow,
    is_installed,
    module_files,
    read_source,
    site_folders,
)
from cosim.user_code.script_classes import Contents, script_class
from cosim.user_code.snapshot import search_folders


@dataclass
class PluginFiles:
    """`files` are the user's own, `roots` their import path, and `installed` digests by module.

    `written` are those files that the code writes to, and `classes` the digests of a script's.
    """

    files: set[str] = field(default_factory=set)
    roots: set[str] = field(default_factory=set)
    installed: dict[str, str] = field(default_factory=dict)
    written: set[str] = field(default_factory=set)
    classes: dict[str, str] = field(default_factory=dict)


def choices(study: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Each plug-in's group and its part of the study data. Remote ones have nothing here."""
    main = study["controller"]
    named = [main, main["district"], main["fallback"], main["guard"], *main["buildings"].values()]
    forecasters = [study["forecast"], *study["forecast"]["signals"].values()]
    found = [*(("controllers", s) for s in named), *(("forecasters", f) for f in forecasters)]
    found += [("simulators", own | {"options": {}}) for own in study.get("simulators", {}).values()]
    district = study["district"]
    devices = [*district["devices"].values(), *district["plant"].values(), study["heat_network"]]
    planning = [(device or {}).get("planning", {}) for device in devices]
    found += [("planning_models", choice) for choice in planning if choice.get("use")]
    return [(group, choice) for group, choice in found if "://" not in (choice["use"] or "")]


def find_plugin_files(study: dict[str, Any]) -> PluginFiles:
    found, here = PluginFiles(), Path.cwd()
    for group, choice in choices(study):
        use = choice["use"] or study["controller"]["use"] or ""
        folders, module = [here], use.rpartition(":")[0]
        if kind := script_class(use):
            contents = Contents(kind)
            found.classes[use] = contents.digest
            _add_modules(contents.modules, [], found)
        elif file := source_file(use):
            folders.insert(0, Path(file).parent)
            if file.lower().endswith(".py") and Path(file).is_file():
                own = read_source(Path(file), folders[0])
                _add_modules(own.imports, folders[:1], found, own)
        elif point := registered(group).get(use):
            found.installed[point.module] = installed_digest(point.module)
        elif module and "/" not in module:
            _add_modules([module], searched := search_folders(module), found)
            if root := find_root(module.partition(".")[0], searched):
                folders += [path.parent for path in module_files(module, root).values()][-1:]
                if root != here and is_installed(root):
                    found.installed[module] = installed_digest(module)
        for text in _texts(choice["options"]):
            for folder in folders:
                path = os.path.normpath(folder / text)
                if os.path.isfile(path):  # noqa: PTH113 (this one takes any text without raising)
                    found.files.add(path)
    return found


def installed_digest(module: str) -> str:
    """Of the module, what it imports from its own package, and its distribution's version."""
    top = module.partition(".")[0]
    if top == "cosim" or (root := find_root(top, [])) is None:
        return ""
    files, names = set[Path](), [module]
    while names:
        if (name := names.pop()).partition(".")[0] == top:
            for path in set(module_files(name, root).values()) - files:
                files.add(path)
                names += read_source(path, root, siblings=False).imports
    points = [*registered("controllers").values(), *registered("forecasters").values()]
    versions = sorted({p.dist.version for p in points if p.module == module and p.dist})
    code = [path.read_bytes().replace(b"\r\n", b"\n") for path in sorted(files)]
    return hashlib.sha256(b"\0".join([*code, *map(str.encode, versions)])).hexdigest()


def _add_modules(
    names: Iterable[str], folders: list[Path], found: PluginFiles, *known: Source
) -> None:
    def enters(name: str, root: Path) -> bool:
        if root in folders or not is_installed(root):
            return True
        is_module = name in module_files(name, root)
        if is_module and root not in site_folders():  # editable, so it changes at any time
            found.installed[name] = installed_digest(name)
        return False

    sources = follow(names, folders, enters).values()
    found.files |= {str(source.path) for source in sources}
    on_path = {Path.cwd(), *(source.root for source in known)}
    found.roots |= {str(source.root) for source in sources if source.root not in on_path}
    for source in [*known, *sources]:
        for path, written in data_files(source).items():
            found.files.add(str(path))
            found.written |= {str(path)} if written else set()


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
