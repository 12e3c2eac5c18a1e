"""Classes that no other process can import: those of a script, a notebook or a function."""

import dis
import hashlib
import inspect
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, reduce
from types import CodeType, FunctionType, ModuleType
from typing import Any

from cosim.moved import path_of
from cosim.user_code.snapshot import superseded

_MAX_VALUES = 200_000
_CHANGING = {"append", "extend", "insert", "add", "update", "setdefault", "pop", "remove", "clear"}
# What Python and cloudpickle keep in a class, and what says nothing of its behaviour.
_NOT_CODE = {
    "__dict__", "__weakref__", "__doc__", "__firstlineno__", "__slotnames__", "__annotations__",
    "__annotate__", "_abc_impl",
}  # fmt: skip
_unnamed: dict[str, type] = {}


def name_of(kind: type) -> str:
    """`module:Class`, with a number if that would not lead back to the class."""
    if _is_named(kind) or kind in superseded:
        return path_of(kind)
    known = (use for use, other in _unnamed.items() if other is kind)
    _unnamed[use := next(known, f"{path_of(kind)}#{len(_unnamed) + 1}")] = kind
    return use


def script_class(use: str) -> type | None:
    module, _, name = use.partition(":")
    found = _lookup(module, name) if module == "__main__" else None
    return _unnamed.get(use, found if inspect.isclass(found) else None)


def _lookup(module: str, name: str) -> Any:
    return reduce(
        lambda at, part: getattr(at, part, None), name.split("."), sys.modules.get(module)
    )


def _is_named(item: Any) -> bool:
    return inspect.unwrap(_lookup(item.__module__, item.__qualname__)) is inspect.unwrap(item)


class Contents:
    """A class's code with all that it refers to. What it imports is listed and not entered.

    Variables that the code itself changes, such as a log, are state and are left out.
    """

    def __init__(self, kind: type) -> None:
        self.modules: set[str] = set()
        self.outdated: list[str] = []
        self._classes: list[type] = []
        self._hash, self._seen = hashlib.sha256(), dict[int, Any]()
        self._add(kind)
        self.digest = self._hash.hexdigest()

    def classes(self) -> dict[str, type]:
        """The script's own, as far as their names tell them apart."""
        # A copy in a worker process has the plain name, but not always the qualified one.
        counts = Counter(kind.__name__ for kind in self._classes)
        return {kind.__name__: kind for kind in self._classes if counts[kind.__name__] == 1}

    def _add(self, value: Any) -> None:
        waiting = [value]
        while waiting and len(self._seen) < _MAX_VALUES:
            value = waiting.pop()
            if type(value) is bytes:
                self._hash.update(value)
            elif value is None or type(value) in (str, int, float, complex, bool):
                self._hash.update(f"{value!r},".encode(errors="replace"))
            elif type(value) is tuple:
                waiting += [*value, len(value)]
            elif id(value) not in self._seen:
                self._seen[id(value)] = value
                waiting.append(type(value).__name__)
                with suppress(Exception):  # such as an open file, which counts by its type
                    waiting += list(self._parts(value))

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
            yield value.__name__
        elif isinstance(value, type | FunctionType):
            yield value.__qualname__
            if value in superseded:
                self.outdated.append(f"{value.__module__}.{value.__qualname__}")
            elif value.__module__ != "__main__" and _is_named(value):
                self.modules.add(value.__module__)
                yield value.__module__
            elif isinstance(value, type):
                self._classes.append(value)
                yield from _of_class(value)
            else:
                yield from _of_function(value)
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_consts, value.co_names, value.co_varnames
        elif isinstance(value, property):
            yield value.fget, value.fset
        elif isinstance(value, cached_property):
            yield value.func
        elif callable(value) and hasattr(value, "__wrapped__"):
            yield value.__wrapped__
        elif isinstance(value, classmethod):
            yield value.__func__
        elif isinstance(value, set | frozenset):
            yield from sorted(value, key=repr)
        elif type(value) in (list, dict):
            yield from value.items() if isinstance(value, dict) else value
        else:
            reduced = value.__reduce_ex__(4)
            yield from (tuple(part) if isinstance(part, Iterator) else part for part in reduced)


def _of_class(kind: type) -> Iterator[Any]:
    methods = [item for item in vars(kind).values() if isinstance(item, FunctionType)]
    changed = {name for method in methods for name in _changed_names(method.__code__)}
    yield kind.__bases__
    for name, item in sorted(vars(kind).items()):
        if name not in _NOT_CODE and not (name in changed and isinstance(item, list | dict | set)):
            yield name, item


def _of_function(function: FunctionType) -> Iterator[Any]:
    code = function.__code__
    yield code, function.__defaults__, function.__kwdefaults__
    read = {step.argval for step in _instructions(code) if step.opname == "LOAD_GLOBAL"}
    values = {name: function.__globals__[name] for name in read & function.__globals__.keys()}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has no value yet
            values[name] = cell.cell_contents
    changed = _changed_names(code)
    for name, value in sorted(values.items()):
        if name not in changed or callable(value) or isinstance(value, ModuleType):
            yield name, value


def _changed_names(code: CodeType) -> set[str]:
    """`a` and `b` in `a.b[c] = ...` and `a.b.append(...)`: their code starts at the same place."""
    starting: dict[Any, set[str]] = {}
    changed = set()
    for step in _instructions(code):
        place = step.positions and (step.positions.lineno, step.positions.col_offset)
        names = starting.setdefault(place, set())
        if step.opname in ("STORE_GLOBAL", "STORE_DEREF"):
            changed.add(step.argval)
        elif step.opname in ("STORE_SUBSCR", "STORE_ATTR", "DELETE_SUBSCR"):
            changed |= names
        elif step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR", "LOAD_METHOD"):
            changed |= names if step.argval in _CHANGING else set()
            names.add(step.argval)
    return changed


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)
