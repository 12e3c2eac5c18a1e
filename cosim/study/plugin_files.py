"""The code and files behind a study's controllers and forecaster, found without running them."""

import ast
import hashlib
import os
import site
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from cosim.moved import current_path
from cosim.plugins import registered, source_file


@dataclass
class PluginFiles:
    """`files` are the user's own, `roots` their import path, and `installed` digests by module."""

    files: set[str] = field(default_factory=set)
    roots: set[str] = field(default_factory=set)
    installed: dict[str, str] = field(default_factory=dict)


def choices(study: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Each plug-in's group and its part of the study data. Remote ones have nothing here."""
    main = study["controller"]
    named = [main, main["district"], main["fallback"], main["guard"], *main["buildings"].values()]
    forecasters = [study["forecast"], *study["forecast"]["signals"].values()]
    found = [*(("controllers", s) for s in named), *(("forecasters", f) for f in forecasters)]
    found += [("simulators", own | {"options": {}}) for own in study.get("simulators", {}).values()]
    return [(group, choice) for group, choice in found if "://" not in (choice["use"] or "")]


def find_plugin_files(study: dict[str, Any]) -> PluginFiles:
    found, here = PluginFiles(), Path.cwd()
    for group, choice in choices(study):
        use = choice["use"] or study["controller"]["use"] or ""
        folders, module = [here], use.rpartition(":")[0]
        if file := source_file(use):
            folders.insert(0, Path(file).parent)
            if file.lower().endswith(".py"):
                _follow(list(_imports(Path(file), "")), folders[:1], found)
        elif point := registered(group).get(use):
            found.installed[point.module] = installed_digest(point.module)
        elif module and "/" not in module:
            _follow([module], folders, found)
            if root := _root(module.partition(".")[0], folders):
                folders += [path.parent for path in _files(module, root)[-1:]]
                if root != here and _is_installed(root):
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
    if top == "cosim" or (root := _root(top, [])) is None:
        return ""
    files, names = set[Path](), [module]
    while names:
        if (name := names.pop()).partition(".")[0] == top:
            for path in set(_files(name, root)) - files:
                files.add(path)
                names += _imports(path, ".".join(path.parent.relative_to(root).parts))
    points = [*registered("controllers").values(), *registered("forecasters").values()]
    versions = sorted({p.dist.version for p in points if p.module == module and p.dist})
    code = [path.read_bytes().replace(b"\r\n", b"\n") for path in sorted(files)]
    return hashlib.sha256(b"\0".join([*code, *map(str.encode, versions)])).hexdigest()


def _follow(names: list[str], folders: list[Path], found: PluginFiles) -> None:
    seen: set[str | Path] = set()
    while names:
        top = (name := current_path(names.pop())).partition(".")[0]
        if name in seen or top == "cosim" or top in sys.stdlib_module_names:
            continue
        seen.add(name)
        if (root := _root(top, folders)) is None:
            continue
        if root not in folders and _is_installed(root):
            is_module = _files(name, root) != _files(name.rpartition(".")[0], root)
            if is_module and root not in _site_folders():  # editable, so it changes at any time
                found.installed[name] = installed_digest(name)
            continue
        if root not in folders:
            found.roots.add(str(root))
        for path in _files(name, root):
            found.files.add(str(path))
            if path not in seen:
                seen.add(path)
                names += _imports(path, ".".join(path.parent.relative_to(root).parts))


def _root(top: str, folders: list[Path]) -> Path | None:
    """The folder that a top-level module lies in. The user's come last, as in `load_class`."""
    if not top.isidentifier():
        return None
    root = None
    with suppress(ImportError, ValueError):
        if spec := find_spec(top):
            places = [*(spec.submodule_search_locations or ()), spec.origin]
            root = Path(places[0]).absolute().parent if places[0] and top != "__main__" else None
    if root and _is_installed(root):
        return root
    # Before `root`, which may be the folder of a controller that this process loaded earlier.
    own = (f for f in folders if (f / f"{top}.py").is_file() or any((f / top).glob("**/*.py")))
    return next(own, root)


@cache
def _site_folders() -> list[Path]:
    return [Path(name) for name in (*site.getsitepackages(), site.getusersitepackages())]


@cache
def _editable_folders() -> list[Path]:
    files = [file for folder in _site_folders() for file in folder.glob("*.pth")]
    return [f.parent / line for f in files for line in f.read_text("utf-8", "replace").splitlines()]


def _is_installed(root: Path) -> bool:
    searched = any(Path(entry).absolute() == root for entry in sys.path)
    by_finder = not searched and any(
        name.startswith("__editable__") and str(root) in str(getattr(module, "MAPPING", ""))
        for name, module in list(sys.modules.items())
    )
    return root in _site_folders() or root in _editable_folders() or by_finder


def _files(name: str, root: Path) -> list[Path]:
    """What importing `name` runs: each package on the way, then the module."""
    found = []
    for part in filter(None, name.split(".")):
        root /= part
        kinds = [root / "__init__.py", root.with_name(f"{part}.py")]
        found += [path for path in kinds if path.is_file()][:1]
    return found


def _imports(path: Path, package: str) -> Iterator[str]:
    try:
        tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError, RecursionError):
        return  # loading it will name the cause
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parts = package.split(".")
            above = parts[: len(parts) - node.level + 1] if node.level else []
            start = ".".join(filter(None, [*above, node.module]))
            yield start
            yield from (f"{start}.{alias.name}" for alias in node.names)
            if node.names[0].name == "*" and node.level and not node.module:
                yield from (f"{start}.{file.stem}" for file in path.parent.glob("*.py"))
        elif isinstance(node, ast.Call) and node.args and isinstance(node.args[0], ast.Constant):
            called = getattr(node.func, "attr", getattr(node.func, "id", ""))
            if called in ("import_module", "__import__"):
                yield str(node.args[0].value)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
