"""Shortens the start and the exit of the `cosim` command, and of no other process."""

import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any


@contextmanager
def lasting_imports() -> Iterator[None]:
    """What is imported here stays to the end, so no collection walks it, not even at the exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def import_libraries() -> None:
    """The whole packages would bring matplotlib, plotly, psycopg, requests and scipy.stats."""
    import_alone(["pandapower.create", "pandapower.run"], ["pandapower", "pandapower.plotting"])
    solar = ("spectrum", "solarposition", "irradiance", "pvsystem", "temperature")
    import_alone([f"pvlib.{name}" for name in solar], ["pvlib", "pvlib.ivtools"])


def import_alone(modules: Sequence[str], packages: Sequence[str]) -> None:
    """Imports `modules` without running the `__init__` of `packages`, which lists parents first.

    The packages then count as not imported, so whoever imports one of them gets it whole.
    """
    if any(name in sys.modules for name in packages):
        return
    finder = _Finder()
    try:
        for name in packages:
            spec = find_spec(name)
            if not (spec and spec.origin and type(spec.loader) is SourceFileLoader):
                return
            sys.modules[name] = package = module_from_spec(spec)
            spec.loader = _Loader(package, spec.origin)
            finder.specs[name] = spec
        # Another version may need its `__init__` first. It is then imported whole when it is used.
        with suppress(ImportError, AttributeError):
            for name in modules:
                import_module(name)
    finally:
        for name in finder.specs:
            vars(sys.modules.pop(name))["__getattr__"] = partial(_from_whole, name)
        sys.meta_path.insert(0, finder)


@contextmanager
def imported_on_call(module: str, function: str) -> Iterator[None]:
    """For code that imports a function which it may not call, from a package left unimported."""
    if module in sys.modules or module.partition(".")[0] in sys.modules:
        yield
        return

    def withdraw() -> None:
        if sys.modules.get(module) is stand_in:
            del sys.modules[module]

    def call(*arguments: Any, **keywords: Any) -> Any:
        withdraw()
        return getattr(import_module(module), function)(*arguments, **keywords)

    sys.modules[module] = stand_in = ModuleType(module)
    setattr(stand_in, function, call)
    try:
        yield
    finally:
        withdraw()


def _from_whole(package: str, name: str) -> Any:
    """For the modules that took hold of their package while it was bare."""
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(import_module(package), name)


class _Loader(SourceFileLoader):
    """Runs `__init__` in the package that already has its imported modules as attributes."""

    def __init__(self, package: ModuleType, path: str) -> None:
        super().__init__(package.__name__, path)
        self._package = package

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        vars(self._package).pop("__getattr__", None)
        return self._package


class _Finder:
    def __init__(self) -> None:
        self.specs: dict[str, ModuleSpec] = {}

    def find_spec(self, name: str, path: Any = None, reloaded: Any = None) -> ModuleSpec | None:
        return self.specs.get(name)
