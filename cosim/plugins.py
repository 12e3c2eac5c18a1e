"""Finds studies, controllers and forecasters: by entry point, module path or file."""

import hashlib
import importlib
import inspect
import sys
import traceback
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from cosim.errors import InputError, suggest

_PACKAGE = Path(__file__).parent


@cache
def registered(group: str) -> dict[str, EntryPoint]:
    points = entry_points(group=f"cosim.{group}")
    return {point.name: point for point in sorted(points, key=lambda point: point.name)}


def source_file(use: str) -> str | None:
    """The file in `path/to/file.py:Class` or `path/to/file.fmu`."""
    if use.lower().endswith(".fmu"):
        return use
    file = use.rpartition(":")[0]
    return file if file.lower().endswith(".py") else None


def load_class(use: str, group: str, kinds: tuple[type, ...]) -> type:
    """The class that `use` names, which must derive from one of `kinds`."""
    source, _, name = use.rpartition(":")
    if use.lower().endswith(".py"):
        raise InputError(f"'{use}' names no class; write {use}:ClassName")
    if not source:
        if use not in registered(group):
            raise InputError(
                f"'{use}' is not among the {group}; {suggest(use, registered(group))} "
                "(your own is named as file.py:Class)"
            )
        source, name = registered(group)[use].module, registered(group)[use].attr
    elif not source_file(use) and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # a module in the user's folder, as `python` finds it
    try:
        module = _from_file(Path(source)) if source_file(use) else importlib.import_module(source)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {source}:\n{user_traceback(error)}") from None
    classes = {key: item for key, item in vars(module).items() if inspect.isclass(item)}
    if name not in classes:
        raise InputError(f"{source} has no class '{name}'; {suggest(name, classes)}")
    if not issubclass(classes[name], kinds):
        wanted = " or ".join(f"cosim.{kind.__name__}" for kind in kinds)
        raise InputError(f"{name} in {source} must derive from {wanted}")
    return classes[name]


def user_traceback(error: BaseException) -> str:
    """The traceback without our own frames, which would only hide the user's."""
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [
        frame
        for frame in report.stack
        if not frame.filename.startswith("<frozen") and _PACKAGE not in Path(frame.filename).parents
    ]
    return "".join(report.format()).rstrip()


def _from_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    code = path.read_bytes()
    # Named by content: an edited file is loaded again, and any process finds pickled classes.
    name = f"_cosim_user_{hashlib.sha256(code).hexdigest()[:16]}"
    if name in sys.modules and sys.modules[name].__file__ == str(path):
        return sys.modules[name]
    module = ModuleType(name)
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for the modules beside it
    sys.modules[name] = module
    try:
        exec(compile(code, path, "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def check_options(kind: type, options: dict[str, Any]) -> None:
    parameters = inspect.signature(kind).parameters
    if any(item.kind is item.VAR_KEYWORD for item in parameters.values()):
        return
    missing = [
        n for n, item in parameters.items() if item.default is item.empty and n not in options
    ]
    problems = [
        *(
            f"{kind.__name__} has no option '{name}'; {suggest(name, parameters)}"
            for name in options
            if name not in parameters
        ),
        *(f"{kind.__name__} needs the option '{name}'; add it to options" for name in missing),
    ]
    if problems:
        raise InputError(*problems)
