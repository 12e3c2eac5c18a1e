"""Finds studies, controllers and forecasters: by entry point, module path or file."""

import hashlib
import importlib
import inspect
import pickle
import traceback
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, cast

from cosim.errors import InputError, suggest
from cosim.user_code.imports import read_source
from cosim.user_code.script_classes import Contents, script_class
from cosim.user_code.snapshot import FILE_MODULE, Snapshot, add_to_import_path, search_folders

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
    return Plugin(use, group, kinds).load()


class Plugin:
    """A class, with the user's code as it is now. Sent to another process, it loads the same."""

    def __init__(self, use: str, group: str, kinds: tuple[type, ...]) -> None:
        self._use, self._kinds = use, kinds
        self._source, _, self._name = use.rpartition(":")
        self._module, self._folder = self._source, Path.cwd()
        self._given, self._pickled = script_class(use), b""
        self._kind: type | None = None
        self.script_classes: dict[str, type] = {}
        if self._given:
            self._held = sorted(Contents(self._given).modules)
            self.snapshot = Snapshot(self._held, [])
        elif use.lower().endswith(".py"):
            raise InputError(f"'{use}' names no class; write {use}:ClassName")
        elif file := source_file(use):
            if not (path := Path(file).absolute()).is_file():
                raise InputError(f"there is no file {file}")
            own, self._folder = read_source(path, path.parent), path.parent
            # Named by content, so that any process finds the classes of a pickled state.
            self._module = FILE_MODULE + hashlib.sha256(own.text).hexdigest()[:16]
            self.snapshot = Snapshot([], [path.parent], {self._module: own})
        elif self._source:
            self.snapshot = Snapshot([self._module], search_folders(self._module))
        elif point := registered(group).get(use):
            self._source, self._module, self._name = point.module, point.module, point.attr
            self.snapshot = Snapshot([], [])
        else:
            raise InputError(
                f"'{use}' is not among the {group}; {suggest(use, registered(group))} "
                "(your own is named as file.py:Class)"
            )

    def load(self) -> type:
        if self._kind is None:
            if ":" in self._use:
                add_to_import_path(self._folder)  # for imports that are not in the snapshot
            try:
                with self.snapshot.importable():
                    self.snapshot.drop_outdated()
                    kind = self._of_script() if self._given or self._pickled else self._imported()
            except InputError:
                raise
            except (Exception, SystemExit) as error:
                cause = user_traceback(error)
                raise InputError(f"cannot import {self._source}:\n{cause}") from None
            if not issubclass(kind, self._kinds):
                wanted = " or ".join(f"cosim.{kind.__name__}" for kind in self._kinds)
                raise InputError(f"{self._name} in {self._source} must derive from {wanted}")
            self._kind = kind
        return self._kind

    def _imported(self) -> type:
        found: Any = importlib.import_module(self._module)
        for name in self._name.split("."):
            classes = {key: item for key, item in vars(found).items() if inspect.isclass(item)}
            if name not in classes:
                raise InputError(f"{self._source} has no class '{name}'; {suggest(name, classes)}")
            found = classes[name]
        return cast(type, found)

    def _of_script(self) -> type:
        for name in self._held:
            if name in self.snapshot.sources:
                importlib.import_module(name)
        kind = self._given or cast(type, pickle.loads(self._pickled))
        self.script_classes = (contents := Contents(kind)).classes()
        if outdated := contents.outdated:
            raise InputError(
                f"{self._name} holds {', '.join(outdated)} from before an edit of its file; run "
                "the import and the class's definition again"
            )
        return kind

    def __getstate__(self) -> dict[str, Any]:
        if self._given and not self._pickled:
            import cloudpickle

            try:
                self._pickled = cloudpickle.dumps(self._given)
            except Exception as error:
                raise InputError(
                    f"{self._use} cannot be sent to a worker process: {error}; open that in "
                    "`setup`, or set controller.placement to inline"
                ) from None
        return vars(self) | {"_given": None, "_kind": None, "script_classes": {}}


def user_traceback(error: BaseException) -> str:
    """The traceback without our own frames, which would only hide the user's."""
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [
        frame
        for frame in report.stack
        if not frame.filename.startswith("<frozen") and _PACKAGE not in Path(frame.filename).parents
    ]
    return "".join(report.format()).rstrip()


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
