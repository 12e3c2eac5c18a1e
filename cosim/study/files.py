"""The files that a study names."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from cosim.inputs.gis.side_files import side_files
from cosim.plugins import source_file
from cosim.study.keys.grid import BUILT_IN_NETS
from cosim.study.overrides import FREE_NAMES

_FILE_KEYS = frozenset({"file", "table", "pipes", "nodes"})
_PLUGIN_KEYS = frozenset(
    {"use", "controller", "fallback", "guard", "district", "forecast", "planning"}
)
_NO_FILES = FREE_NAMES | {"options", "setpoints", "constants", "totals", "kpis", "report"}


def map_files(data: Any, change: Callable[[str], str], key: str = "") -> Any:
    """A copy of study data with every file name passed through `change`."""
    if key == "grid" and isinstance(data, dict) and isinstance(file := data.get("file"), str):
        return data if file in BUILT_IN_NETS else data | {"file": change(file)}
    if isinstance(data, dict) and key not in _NO_FILES:
        return {name: map_files(item, change, _role(key, name)) for name, item in data.items()}
    if isinstance(data, list) and key == "file":
        return [map_files(item, change, key) for item in data]
    if isinstance(data, str) and key in _FILE_KEYS:
        return change(data)
    if isinstance(data, str) and key in _PLUGIN_KEYS and (file := source_file(data)):
        return change(file) + data[len(file) :]
    return data


def _role(above: str, name: str) -> str:
    """Controllers stand under the names of buildings, and forecasters under those of signals."""
    if above == "forecast.options":
        return "file" if name == "file" else "options"
    if above == "forecast" and name in ("signals", "options"):
        return f"forecast.{name}"
    return {"buildings": "use", "forecast.signals": "forecast"}.get(above, name)


def named_files(data: dict[str, Any]) -> list[str]:
    found: dict[str, str] = {}
    map_files(data, lambda file: found.setdefault(file, file))
    return list(found)


def input_files(data: dict[str, Any]) -> list[str]:
    """The named files, and those that belong to them."""
    named = named_files(data)
    return [*named, *(str(side) for file in named for side in side_files(Path(file)))]
