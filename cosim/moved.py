"""Keeps the names that earlier releases offered or stored working. moved.toml lists them."""

import sys
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any


@cache
def _table(section: str) -> dict[str, Any]:
    import tomllib

    return dict(tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))[section])


def path_of(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


def current_path(path: str) -> str:
    """Today's spelling of `module` or `module:Name`."""
    paths, (module, colon, name) = _table("paths"), path.partition(":")
    return str(paths.get(path) or paths.get(module, module) + colon + name)


def former_paths(kind: type) -> list[str]:
    candidates = (old if ":" in old else f"{old}:{kind.__qualname__}" for old in _table("paths"))
    return [old for old in candidates if current_path(old) == path_of(kind)]


def was_implied(key: str, value: object) -> bool:
    """Whether an earlier release took this value where a study left the key out."""
    return key in _table("implied") and bool(_table("implied")[key] == value)


def former_outputs(model: str) -> list[str] | None:
    """Those of the first release, with `{n}` for a number; None if the model has gained none."""
    return _table("outputs").get(model)


def current_keys(owner: object, state: dict[str, Any]) -> dict[str, Any]:
    """A stored state of `owner`, and of the objects in it, under today's keys."""
    for kind in type(owner).__mro__:
        if keys := _table("state").get(path_of(kind)):
            state = {keys.get(key, key): own for key, own in state.items() if keys.get(key) != ""}
    for value in state.values():
        if path_of(type(value)) in _table("state"):
            value.__dict__ = current_keys(value, vars(value))
    return state


class _MovedModules:
    """The last finder on the import path, so it is asked only for what is no longer there."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        moved = name.startswith("cosim") and name in _table("paths")
        return ModuleSpec(name, self, is_package=True) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(import_module(current_path(module.__name__)))
        vars(module).update({k: value for k, value in names.items() if not k.startswith("__")})
        for old, new in _table("paths").items():
            if old.startswith(f"{module.__name__}:"):
                source, _, name = new.partition(":")
                setattr(module, old.partition(":")[2], getattr(import_module(source), name))


sys.meta_path.append(_MovedModules())
