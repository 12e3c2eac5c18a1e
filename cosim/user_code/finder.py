"""An import hook: it notes when modules are imported, and lets a snapshot serve its own."""

import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from time import time_ns
from typing import Any

INSTALLED_NS = time_ns()
# For a module's name: when it was imported, or the digest of the code that it is known to hold.
versions: dict[str, int | str] = {}
# The snapshots in use. The last has the first say.
providers: list[Callable[[str], ModuleSpec | None]] = []


class _Finder:
    def find_spec(self, name: str, path: Any = None, reloaded: Any = None) -> ModuleSpec | None:
        versions[name] = time_ns()
        if reloaded is None:
            for provide in providers[::-1]:
                if spec := provide(name):
                    return spec
        return None


sys.meta_path.insert(0, _Finder())
