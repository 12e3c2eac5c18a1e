"""Which files an import would run, found from the source without running it."""

import ast
import site
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from cosim.errors import InputError
from cosim.moved import current_path


class Source(NamedTuple):
    """A module's text. `root` is its entry on the import path."""

    path: Path
    root: Path
    text: bytes
    imports: tuple[str, ...]


def read_source(path: Path, root: Path, siblings: bool = True) -> Source:
    """With `siblings`, an import of a computed name may be of any module beside this one."""
    package = ".".join(path.parent.relative_to(root).parts)
    try:
        text = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    names = []
    for name in _imported_names(text, package):
        if name == "*" or (name == "?" and siblings):
            names += [f"{package}.{file.stem}".lstrip(".") for file in path.parent.glob("*.py")]
        elif name != "?":
            names.append(current_path(name))
    return Source(path, root, text, tuple(names))


def follow(
    names: Iterable[str], folders: list[Path], enters: Callable[[str, Path], bool]
) -> dict[str, Source]:
    """The modules that importing `names` runs, as far as `enters(name, root)` agrees."""
    found: dict[str, Source] = {}
    waiting, seen = [current_path(name) for name in names], set[str]()
    root_of = cache(lambda top: find_root(top, folders))
    while waiting:
        top = (name := waiting.pop()).partition(".")[0]
        if name in seen or top in ("cosim", "__main__") or top in sys.stdlib_module_names:
            continue
        seen.add(name)
        if (root := root_of(top)) is not None and enters(name, root):
            for module, path in module_files(name, root).items():
                if module not in found:
                    found[module] = read_source(path, root, root in folders)
                    waiting += found[module].imports
    return found


def find_root(top: str, folders: list[Path]) -> Path | None:
    """The folder that a top-level module lies in. What is installed comes before `folders`."""
    if not top.isidentifier():
        return None
    root = None
    with suppress(ImportError, ValueError):
        if spec := find_spec(top):
            places = [*(spec.submodule_search_locations or ()), spec.origin]
            root = Path(places[0]).absolute().parent if places[0] and top != "__main__" else None
    if root and is_installed(root):
        return root
    # Before `root`, which may be the folder of a controller that this process loaded earlier.
    own = (f for f in folders if (f / f"{top}.py").is_file() or any((f / top).glob("**/*.py")))
    return next(own, root)


@cache
def site_folders() -> list[Path]:
    return [Path(name) for name in (*site.getsitepackages(), site.getusersitepackages())]


@cache
def _editable_folders() -> list[Path]:
    files = [file for folder in site_folders() for file in folder.glob("*.pth")]
    return [f.parent / line for f in files for line in f.read_text("utf-8", "replace").splitlines()]


def is_installed(root: Path) -> bool:
    if root in site_folders() or root in _editable_folders():
        return True
    return not any(Path(entry).absolute() == root for entry in sys.path) and any(
        name.startswith("__editable__") and str(root) in str(getattr(module, "MAPPING", ""))
        for name, module in list(sys.modules.items())
    )


def module_files(name: str, root: Path) -> dict[str, Path]:
    """What importing `name` runs: each package on the way, then the module."""
    found, parts = {}, list(filter(None, name.split(".")))
    for count, part in enumerate(parts, start=1):
        root /= part
        kinds = [root / "__init__.py", root.with_name(f"{part}.py")]
        if path := next(filter(Path.is_file, kinds), None):
            found[".".join(parts[:count])] = path
    return found


def parse(text: bytes) -> ast.Module:
    try:
        return ast.parse(text)
    except (SyntaxError, ValueError, RecursionError):
        return ast.Module([], [])  # loading it will name the cause


@lru_cache(maxsize=1024)
def _imported_names(text: bytes, package: str) -> tuple[str, ...]:
    """`*` stands for all modules of the package, and `?` for a computed name."""
    return tuple(name for node in ast.walk(parse(text)) for name in _names_in(node, package))


def _names_in(node: ast.AST, package: str) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        parts = package.split(".")
        above = parts[: len(parts) - node.level + 1] if node.level else []
        start = ".".join(filter(None, [*above, node.module]))
        yield start
        yield from (f"{start}.{alias.name}" for alias in node.names)
        if node.names[0].name == "*" and node.level and not node.module:
            yield "*"
    elif called_name(node) in ("import_module", "__import__"):
        for first in getattr(node, "args", [])[:1]:
            yield str(first.value) if isinstance(first, ast.Constant) else "?"


def called_name(node: ast.AST) -> str:
    """The last name of the function, if `node` is a call."""
    function = node.func if isinstance(node, ast.Call) else None
    return str(getattr(function, "attr", getattr(function, "id", "")))
