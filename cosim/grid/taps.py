"""Tap positions that pandapower would pass over without a word.

The conditions are those of `pandapower.build_branch._calc_tap_from_dataframe`.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from cosim.errors import warn

_TYPES = ("Ratio", "Symmetrical", "Ideal")
_CHANGERS = (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap"))


def check_taps(net: Any, name: str) -> None:
    """Warns of each cause once. Changes a SimBench net, whose taps are meant to act."""
    found = defaultdict(list)
    for element, tap in _CHANGERS:
        table = net[element]
        simbench = "profiles" in net or {"subnet", "voltLvl"} <= set(table.columns)
        controlled = _controlled(net, element) if tap == "tap" else set()
        for index, row in table[table.in_service.astype(bool)].iterrows():
            given = {key: value for key, value in row.dropna().items() if value != ""}
            if f"{tap}_pos" not in given:
                continue
            acts = given[f"{tap}_pos"] != given.get(f"{tap}_neutral", 0) or index in controlled
            kind, text = f"{tap}_changer_type", None
            if simbench and kind not in given and given.get(f"{tap}_step_percent"):
                table[kind] = table[kind].astype(object) if kind in table else None
                table.loc[index, kind] = given[kind] = "Ratio"
                text = (
                    f"is applied as a ratio, as SimBench means it; {kind} is empty, so pandapower "
                    "alone ignores it and gives other voltages"
                )
            if cause := _why_ignored(net, element, tap, given):
                text = f"is ignored by pandapower, as {cause}"
            if text and acts:
                found[element, text].append(str(index))
    for (element, text), indices in found.items():
        listed = ", ".join(indices[:5]) + f" and {len(indices) - 5} more" * (len(indices) > 5)
        warn(f"{name}: the tap position of {element} {listed} {text}")


def _controlled(net: Any, element: str) -> set[int]:
    return {
        int(index)
        for control in net.controller.object[net.controller.in_service.astype(bool)]
        if hasattr(control, "tap_pos") and getattr(control, "element", None) == element
        for index in np.ravel(control.element_index)
    }


def _why_ignored(net: Any, element: str, tap: str, given: dict[str, Any]) -> str | None:
    sides = ("hv", "lv") if element == "trafo" else ("hv", "mv", "lv")
    if given.get(f"{tap}_side") not in sides:
        return f"{tap}_side names no side; set it to {' or '.join(sides)}"
    if given.get(f"{tap}_dependency_table"):
        steps = net.get("trafo_characteristic_table", {})
        rows = zip(steps.get("id_characteristic", ()), steps.get("step", ()), strict=True)
        listed = (given.get("id_characteristic_table"), given[f"{tap}_pos"]) in set(rows)
        return None if listed else "trafo_characteristic_table has no row for it; add one"
    if (kind := given.get(f"{tap}_changer_type")) not in _TYPES:
        return f"{tap}_changer_type is none of {', '.join(_TYPES)}; set it, usually to Ratio"
    if f"{tap}_neutral" not in given:
        return f"{tap}_neutral is empty; set it"
    if not (
        given.get(f"{tap}_step_percent") or (kind == "Ideal" and given.get(f"{tap}_step_degree"))
    ):
        return f"{tap}_step_percent is empty or 0; set it"
    if element == "trafo3w" and given.get("tap_at_star_point") and "tap_step_degree" not in given:
        return "it is at the star point and tap_step_degree is empty; set that to 0"
    return None
