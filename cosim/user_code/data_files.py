"""The files that a module names in its text, such as a table or a model's weights beside it."""

import ast
import glob
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from cosim.user_code.imports import Source, called_name, parse

MAX_FILES = 2000  # for one name; what goes past a limit must be named in `options`
MAX_BYTES = 256 * 2**20
_TAKES_FOLDER = re.compile(
    r"Path|join(path)?|with_name|listdir|scandir|walk|load.*|from_.*|read_.*"
)
_WRITES = re.compile(
    r"write_.*|touch|unlink|mkdir|makedirs|remove|save.*|dump|.*FileHandler|basicConfig|connect"
    r"|to_(csv|json|parquet|feather|pickle|excel|hdf|netcdf)"
)
_PLACEHOLDER = re.compile(r"\{[^{}]*\}|%[\d.]*[sdif]")


class _Name(NamedTuple):
    text: str
    is_path: bool  # it is used as one, so it may mean a whole folder
    written: bool


def data_files(source: Source) -> dict[Path, bool]:
    """Beside the module or in the working folder; each with whether the module writes to it."""
    names, found = _names(source.text), dict[Path, bool]()
    folders = list(dict.fromkeys([source.path.parent, Path.cwd()]))
    if len(re.findall(rb"\.parent\b|dirname\(", source.text)) > 1 or b".parents[" in source.text:
        folders.append(source.path.parent.parent)  # as in `HERE.parent / "data"`
    for _ in range(2):  # as in `HERE / "data" / "2019" / "prices.csv"`
        below = (folder / name.text for folder in folders for name in names if name.is_path)
        folders = list(dict.fromkeys([*folders, *filter(_may_hold_inputs, below)]))
    for folder in folders:
        for name in names:
            with suppress(OSError, ValueError):
                files = list(islice(_matches(folder, name), MAX_FILES + 1))
                if len(files) <= MAX_FILES and sum(map(os.path.getsize, files)) <= MAX_BYTES:
                    for file in files:
                        path = Path(os.path.normpath(file))
                        found[path] = found.get(path, False) or name.written
    return {path: written for path, written in found.items() if os.access(path, os.R_OK)}


def _may_hold_inputs(folder: str | Path) -> bool:
    marks = (Path(folder, name) for name in ("run.json", "campaign.json", "pyvenv.cfg"))
    return os.path.isdir(folder) and not any(map(os.path.exists, marks))  # noqa: PTH112 (any text)


def _matches(folder: Path, name: _Name) -> Iterator[Path]:
    path = folder / name.text
    if path.is_file():
        yield path
    elif path.is_dir():
        if name.is_path and not name.written:
            for parent, below, files in os.walk(path):
                if not _may_hold_inputs(parent):
                    below.clear()
                    continue
                below[:] = [own for own in below if own[0] != "." and own != "__pycache__"]
                yield from filter(Path.is_file, (Path(parent, f) for f in files if f[0] != "."))
    elif re.search(r"\.[A-Za-z]\w*$", name.text) and not name.text.endswith(".py"):
        pattern = _PLACEHOLDER.sub("*", re.sub(r"^(?=\.\w+$)", "*", name.text))  # `name + ".csv"`
        if "*" in pattern:
            matches = glob.iglob(pattern, root_dir=folder)  # noqa: PTH207 (skips hidden files)
            yield from filter(Path.is_file, (folder / match for match in matches))


@lru_cache(maxsize=1024)
def _names(text: bytes) -> tuple[_Name, ...]:
    tree = parse(text)
    tree.body = [s for s in tree.body if not (isinstance(s, ast.If) and _is_main_guard(s))]
    written, found = _written(tree), dict[_Name, None]()
    for parent in ast.walk(tree):
        if isinstance(parent, ast.JoinedStr | ast.Expr | ast.Subscript | ast.Compare):
            continue
        is_path = isinstance(getattr(parent, "op", None), ast.Div)
        is_path |= bool(_TAKES_FOLDER.fullmatch(called_name(parent)))
        for node in ast.iter_child_nodes(parent):
            name = _text(node)
            if re.search(r"\w", name) and len(name) < 200 and not re.match(r"[/\\~]|\w:", name):
                found[_Name(name, is_path or "/" in name, node in written)] = None
    return tuple(found)


def _is_main_guard(statement: ast.If) -> bool:
    return ast.unparse(statement.test) == "__name__ == '__main__'"


def _text(node: ast.AST) -> str:
    if isinstance(node, ast.JoinedStr):
        return "".join(_text(part) or "{}" for part in node.values)
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


def _written(tree: ast.Module) -> set[ast.AST]:
    """The expressions that end up as the name of a file to write, followed through variables."""
    waiting: list[ast.AST] = []
    values: dict[str, list[ast.AST]] = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and _opens_to_write(node):
            waiting += [*node.args[:2], getattr(node.func, "value", node.func)]
            waiting += [keyword.value for keyword in node.keywords]
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                values.setdefault(_variable(target), []).append(node.value)
        elif isinstance(node, ast.arguments):
            for argument, default in zip(node.args[::-1], node.defaults[::-1], strict=False):
                values.setdefault(argument.arg, []).append(default)
    found: set[ast.AST] = set()
    while waiting:
        found.add(node := waiting.pop())
        if isinstance(node, ast.BinOp):  # the folder of a written file may hold inputs too
            waiting.append(node.right)
        elif isinstance(node, ast.Call):
            waiting += node.args[-1:] if not called_name(node).startswith(("read", "load")) else []
        elif variable := _variable(node):
            waiting += values.pop(variable, [])
    return found


def _opens_to_write(call: ast.Call) -> bool:
    if called_name(call) != "open":
        return bool(_WRITES.fullmatch(called_name(call)))
    modes = [*call.args, *(keyword.value for keyword in call.keywords)]
    return any(re.fullmatch(r"[wax][bt+]*|r[bt]?\+b?", _text(mode)) for mode in modes)


def _variable(node: ast.AST) -> str:
    return str(getattr(node, "attr", getattr(node, "id", "")))
