"""The user's modules as they are at one moment, and importing exactly those.

A run takes its snapshot at set-up and hands it to its worker processes. So an edit before the run
counts, also in a process that has imported the module already, and an edit during the run does not.
"""

import hashlib
import inspect
import os
import sys
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from cosim.user_code.data_files import data_files
from cosim.user_code.finder import INSTALLED_NS, providers, versions
from cosim.user_code.imports import Source, find_root, follow, is_installed, site_folders

FILE_MODULE = "_cosim_user_"  # the start of the name under which `file.py:Class` is loaded
_added: set[Path] = set()
# By name and file: modules that made way for another of their name, with their versions.
_displaced: dict[tuple[str, str], tuple[ModuleType, int | str]] = {}
# Modules whose file has changed. They are filled anew, since the user may hold them.
_outdated: dict[tuple[str, str], ModuleType] = {}
# The classes and functions that these held.
superseded: weakref.WeakSet[Any] = weakref.WeakSet()


def add_to_import_path(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
        _added.add(folder)


def search_folders(module: str) -> list[Path]:
    """Where `module` is looked for: where Python finds it, unless an earlier run led it there."""
    root = find_root(top := module.partition(".")[0], [])
    if root is None or is_installed(root) or _holds_packages(root):
        return [Path.cwd()]
    imported = top in sys.modules and not isinstance(
        getattr(sys.modules[top], "__loader__", None), _Loader
    )
    on_path = root not in _added and str(root) in sys.path
    return [root, Path.cwd()] if imported or on_path else [Path.cwd()]


class Snapshot:
    """Of the modules `names`, those in `files`, and all of the user's that they import."""

    def __init__(
        self, names: Iterable[str], folders: list[Path], files: dict[str, Source] | None = None
    ) -> None:
        files = files or {}
        names = [*names, *(name for source in files.values() for name in source.imports)]
        self.sources = files | follow(
            names, folders, lambda _, root: root in folders or not _holds_packages(root)
        )
        self._needs = {name: self._reached_from(name) for name in self.sources}
        own = {name: _digest(source) for name, source in self.sources.items()}
        self._digests = {
            name: hashlib.sha256(b"".join(sorted(own[n] for n in needs))).hexdigest()
            for name, needs in self._needs.items()
        }

    def _reached_from(self, start: str) -> set[str]:
        reached, waiting = set[str](), [start]
        while waiting:
            if (name := waiting.pop()) and name not in reached:
                reached.add(name)
                waiting.append(name.rpartition(".")[0])
                waiting += self.sources[name].imports if name in self.sources else ()
        return reached & self.sources.keys()

    @contextmanager
    def importable(self) -> Iterator[None]:
        """Meanwhile, imports of these modules give the snapshot's."""
        self._displace_namesakes()
        providers.append(self._spec)
        try:
            yield
        finally:
            providers.reverse()
            providers.remove(self._spec)
            providers.reverse()

    def drop_outdated(self) -> None:
        """Makes the next import run each module again that has changed, or imports such a one."""
        loaded = [name for name in self.sources if name in sys.modules]
        changed = {name for name in loaded if not self._is_current(name)}
        for name in loaded:
            if not changed & self._needs[name]:
                versions[name] = self._digests[name]
                continue
            for key, module in _remove(name).items():
                if not key[0].startswith(FILE_MODULE):  # which nobody imports
                    _outdated[key] = module
                for item in vars(module).values():
                    if (inspect.isclass(item) or inspect.isfunction(item)) and (
                        item.__module__ == key[0]
                    ):
                        superseded.add(item)

    def _is_current(self, name: str) -> bool:
        version = versions.get(name, INSTALLED_NS)
        if isinstance(version, str):
            return version == self._digests[name]
        with suppress(OSError):
            found = [self.sources[needed].path.stat() for needed in self._needs[name]]
            return all(max(own.st_mtime_ns, own.st_ctime_ns) < version for own in found)
        return False

    def _displace_namesakes(self) -> None:
        for name, source in sorted(self.sources.items()):
            key = name, os.path.realpath(source.path)
            if name in sys.modules and _key(name) != key:
                for other, module in _remove(name).items():
                    _displaced[other] = module, versions.get(other[0], INSTALLED_NS)
            if name not in sys.modules and key in _displaced:
                sys.modules[name], versions[name] = _displaced.pop(key)
                parent, _, child = name.rpartition(".")
                if parent in sys.modules:
                    setattr(sys.modules[parent], child, sys.modules[name])

    def _spec(self, name: str) -> ModuleSpec | None:
        if (source := self.sources.get(name)) is None:
            return self._namespace_spec(name)
        versions[name] = self._digests[name]
        return spec_from_file_location(name, source.path, loader=_Loader(name, source))

    def _namespace_spec(self, name: str) -> ModuleSpec | None:
        """For a folder without `__init__.py`, which need not be on this process's import path."""
        for below, source in self.sources.items():
            if below.startswith(f"{name}.") and str(source.root) not in sys.path:
                spec = ModuleSpec(name, None, is_package=True)
                spec.submodule_search_locations = [str(source.root.joinpath(*name.split(".")))]
                return spec
        return None


class _Loader(SourceFileLoader):
    """It uses no cached bytecode, which misses an edit of the same size in the same second."""

    def __init__(self, name: str, source: Source) -> None:
        super().__init__(name, str(source.path))
        self._text = source.text

    def get_code(self, fullname: str | None) -> CodeType:
        return compile(self._text, self.path, "exec", dont_inherit=True)

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        if module := _outdated.get((spec.name, os.path.realpath(self.path))):
            vars(module).clear()
            vars(module).update(vars(ModuleType(spec.name)))
        return module


def _key(name: str) -> tuple[str, str]:
    return name, os.path.realpath(getattr(sys.modules[name], "__file__", None) or "")


def _remove(name: str) -> dict[tuple[str, str], ModuleType]:
    """Takes a module and its submodules out of the import system."""
    parent, _, child = name.rpartition(".")
    package = getattr(sys.modules.get(parent), "__dict__", {})
    if package.get(child) is sys.modules.get(name):
        package.pop(child, None)
    keys = [_key(own) for own in list(sys.modules) if f"{own}.".startswith(f"{name}.")]
    return {key: sys.modules.pop(key[0]) for key in keys}


def _digest(source: Source) -> bytes:
    """A module may read its data while it is imported, so that counts too."""
    parts: list[Any] = [os.path.realpath(source.path), source.text]
    files = {} if is_installed(source.root) else data_files(source)
    for file in sorted(file for file, written in files.items() if not written):
        with suppress(OSError):
            found = file.stat()
            parts += [file, found.st_size, found.st_mtime_ns, found.st_ctime_ns]
    return hashlib.sha256(repr(parts).encode()).digest()


@cache
def _holds_packages(root: Path) -> bool:
    return root in site_folders() or any(root.glob("*.dist-info"))
