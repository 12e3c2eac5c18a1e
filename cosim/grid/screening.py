"""Checks a saved net before pandapower sees it.

pandapower's loaders import any module that a file names, pass its keys to `pandas.read_json`,
read a table from any path that ends in .json, and decode JSON held in strings and Excel cells.
"""

import json
import re
from typing import Any

from cosim.errors import InputError

MAX_DEPTH = 40
MAX_VALUES = 2_000_000

_RESAVE = "save the net again with pandapower"
_CONTROL = "pandapower.control."
_TABLES = {
    ("pandas", "DataFrame"),
    ("pandas", "Series"),
    ("pandas.core.frame", "DataFrame"),
    ("pandas.core.series", "Series"),
}
_HOLD_JSON = _TABLES | {
    ("pandapower.auxiliary", "pandapowerNet"),
    ("pandapower.timeseries.data_sources.frame_data", "DFData"),
    (_CONTROL + "controller.const_control", "ConstControl"),
    (_CONTROL + "controller.characteristic_control", "CharacteristicControl"),
    *(
        (f"{_CONTROL}controller.trafo.{name}", name)
        for name in (
            "DiscreteTapControl", "ContinuousTapControl", "VmSetTapControl",
            "TapDependentImpedance",
        )
    ),
    *(
        (_CONTROL + "util.characteristic", kind + "Characteristic")
        for kind in ("", "Spline", "LogSpline")
    ),
}  # fmt: skip
_PLAIN = {
    "numpy": r"array|bool_?|u?int(8|16|32|64|c)|float(16|32|64)",
    "builtins": r"tuple|set|frozenset|complex",
    "pandas": r"(Int64|Range)?Index",
}
_KEYS = {
    *("_module", "_class", "_object", "_state", "orient", "dtype", "typ", "is_multiindex"),
    *("is_multicolumn", "index_name", "index_names", "column_name", "column_names"),
}
_DTYPE = re.compile(
    r"(?i)object|str|string|category|bool(ean)?|(u?int|float|complex)(8|16|32|64|128)?"
    r"|(datetime|timedelta)64\[[\w, /+:-]+\]|<U\d\d?"
)


def screen_json(text: str, depth: int = 0) -> Any:
    """The top levels, parsed. Raises InputError for what is unsafe, and JSONDecodeError."""
    if sum(map(text.count, ",[{")) > MAX_VALUES:
        raise InputError(f"more than {MAX_VALUES:,} values; save a smaller net, without results")
    try:
        # In the hook, since pandapower acts on an object even if the text breaks off after it.
        data = json.loads(text, object_pairs_hook=lambda pairs: _object(pairs, depth))
        _descend(data, depth)
    except RecursionError:
        raise _too_deep() from None
    return data


def screen_string(text: str, depth: int = 0) -> None:
    """A cell or a name, which may or may not be JSON."""
    if text.lstrip().startswith(("{", "[")):
        try:
            screen_json(text, depth + 1)
        except json.JSONDecodeError:
            return


def screen_dtype(dtype: Any) -> None:
    for name in dtype.values() if isinstance(dtype, dict) else [dtype]:
        if not (isinstance(name, str) and _DTYPE.fullmatch(name)):
            raise InputError(f"the column type {name!r:.60} is not allowed; remove that column")


def _object(pairs: list[tuple[str, Any]], depth: int) -> dict[str, Any]:
    item = dict(pairs)
    # Parsers disagree about both, so pandas could see what this check does not.
    if len(item) < len(pairs) or "\0" in "".join(item):
        raise InputError(f"a key is repeated or malformed; {_RESAVE}")
    if "_module" not in item or "_class" not in item:
        return item
    kind = module, name = str(item["_module"]), str(item["_class"])
    if kind not in _HOLD_JSON and not re.fullmatch(_PLAIN.get(module, "(?!)"), name):
        raise InputError(
            f"holds a {module[:80]}.{name[:80]}, which is not on the list of objects that are "
            "safe to load; remove it from the net and save again"
        )
    if unknown := sorted(set(item) - _KEYS):
        key = f"{unknown[0]!r:.60}"
        raise InputError(f"a {name} has the key {key}, which is not allowed; {_RESAVE}")
    if "dtype" in item:
        screen_dtype(item["dtype"])
    if kind in _HOLD_JSON and isinstance(content := item.get("_object"), str):
        try:
            parsed = screen_json(content, depth + 1)
        except json.JSONDecodeError as error:
            raise InputError(f"a {name} is not valid JSON ({error.msg}); {_RESAVE}") from None
        if kind in _TABLES:
            _check_table(parsed, item.get("orient"), len(content))
        del item["_object"]  # so that it is not screened again at every level above
    return item


def _check_table(table: Any, orient: Any, characters: int) -> None:
    """pandas fills ragged tables up, so a small file could make a huge one."""
    if not isinstance(table, dict):
        raise InputError(f"a table has an unknown layout; {_RESAVE}")
    if orient == "split":
        parts = [table.get(key) for key in ("index", "data", "columns")]
        index, data, columns = (part if isinstance(part, list) else [] for part in parts)
        width = max([len(columns), *(len(row) for row in data if isinstance(row, list))])
        cells = max(len(index), len(data)) * width
        if any(isinstance(row, dict) for row in data) and "columns" in table:
            raise InputError(f"a table has an unknown layout; {_RESAVE}")
    else:
        rows = {row for column in table.values() if isinstance(column, dict) for row in column}
        cells = len(table) * len(rows)
    if cells > characters:
        raise InputError(f"a table has more cells than values; {_RESAVE}")


def _descend(item: Any, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise _too_deep()
    if isinstance(item, str):
        screen_string(item, depth)
    elif isinstance(item, dict | list):
        for part in item.values() if isinstance(item, dict) else item:
            if isinstance(part, (str, dict, list)):
                _descend(part, depth + 1)


def _too_deep() -> InputError:
    return InputError(f"nested more than {MAX_DEPTH} deep; check that it is a pandapower net")
