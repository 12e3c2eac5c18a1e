"""The KPI table, and every run's KPIs as data for the menus and the export."""

import json
from typing import Any

from cosim.report.runs import Runs
from cosim.report.units import unit_of
from cosim.results.comparison import Row, compare, format_value
from cosim.results.kpis import definitions

# Of the standard KPIs, lower is better unless listed here. A study's own have no known direction.
_BETTER = {
    "pressure_min_bar": "higher",
    "pv_self_consumption": "higher",
    "voltage_min_pu": "higher",
    **{f"voltage_{phase}_min_pu": "higher" for phase in "abc"},
    "export_mwh": "",
}


def content(runs: Runs) -> dict[str, Any] | None:
    if not runs.shown:
        return None
    kpis, ranges = describe(runs), {}
    own = {row.name: row for row in compare([shown.run for shown in runs.drawn])}
    blank = ["-"] * len(runs.drawn), [""] * len(runs.drawn)
    rows = [own.get(kpi["name"], Row(kpi["name"], kpi["label"], *blank)) for kpi in kpis]
    for row in rows if len(runs.drawn) < len(runs.shown) else ():
        values = [shown.run.kpis[row.name] for shown in runs.shown if row.name in shown.run.kpis]
        ends = format_value(min(values)), format_value(max(values))
        ranges[row.name] = " to ".join(dict.fromkeys(ends))
    records = [
        {
            "label": shown.label,
            "scenario": shown.scenario,
            "family": family,
            "swept": {key: _cell(value) for key, value in shown.swept.items()},
            "values": [shown.run.kpis.get(kpi["name"]) for kpi in kpis],
        }
        for shown, family in zip(runs.shown, families(runs), strict=True)
    ]
    return {
        "runs": runs.drawn,
        "count": len(runs.shown),
        "rows": [(row, unit_of(row.name)) for row in rows],
        "ranges": ranges,
        "data": {"kpis": kpis, "runs": records, "keys": swept_keys(runs)},
    }


def describe(runs: Runs) -> list[dict[str, str]]:
    own = {name for shown in runs.shown for name in shown.study.get("kpis", {})}
    standard = definitions({}).keys() - own
    return [
        {
            "name": row.name,
            "label": row.label,
            "title": f"{row.label} ({unit})" if (unit := unit_of(row.name)) else row.label,
            "better": _BETTER.get(row.name, "lower") if row.name in standard else "",
        }
        for row in compare([shown.run for shown in runs.shown])
    ]


def swept_keys(runs: Runs) -> list[str]:
    return list(dict.fromkeys(key for shown in runs.shown for key in shown.swept))


def families(runs: Runs) -> list[str]:
    """Each run's scenario; with its folder if several have it, so that no mean mixes campaigns."""
    folders: dict[str, dict[object, int]] = {}
    for shown in runs.shown:
        numbers = folders.setdefault(shown.scenario, {})
        numbers.setdefault(shown.run.path.parent, len(numbers) + 1)
    return [
        f"{s.scenario} ({folders[s.scenario][s.run.path.parent]}: {s.run.path.parent.name})"
        if len(folders[s.scenario]) > 1
        else s.scenario
        for s in runs.shown
    ]


def _cell(value: Any) -> float | str:
    if isinstance(value, str) or (type(value) in (int, float) and abs(value) < 2**53):
        cell: float | str = value
        return cell
    return json.dumps(value)
