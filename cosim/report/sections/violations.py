"""Where and when a limit was broken, for the district and its worst buildings."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from cosim.arrays import Floats
from cosim.report.runs import FinishedRun, Runs

_BUILDINGS, _ROWS = 5, 300
_DISTRICT = "whole district"


class Limit(NamedTuple):
    """`side` is 1 for an upper limit and -1 for a lower one."""

    title: str
    signal: str
    building_formula: str
    side: int
    value: float
    unit: str


class Violation(NamedTuple):
    run: str
    violation: str
    place: str
    first_time: str
    duration_h: float | None
    worst: float | None
    unit: str
    remark: str = ""


def content(runs: Runs) -> dict[str, Any] | None:
    if not runs.shown:
        return None
    zone = ZoneInfo(runs.zone)
    checked: dict[str, list[str]] = {}
    unchecked: list[str] = []
    groups: list[list[Violation]] = []
    for shown in runs.shown:
        limits = _limits(shown)
        if any(limit.signal in shown.recorded.left_out.district for limit in limits):
            unchecked.append(shown.label)
        for limit in (own for own in limits if own.signal in shown.recorded.district_names):
            checked.setdefault(limit.title, []).append(shown.label)
            # Once the list is full, no building would be shown; do not read them.
            groups += filter(None, [_check(shown, limit, zone, len(groups) < _ROWS)])
        groups += filter(None, [_faults(shown, zone)])
    # The district's rows come first, so that one bad run cannot crowd out the others.
    room, rows = _ROWS - len(groups), []
    for head, *buildings in groups[:_ROWS]:
        rows += [head, *buildings[: max(room, 0)]]
        room -= len(buildings)
    return {
        "checked": checked,
        "unchecked": unchecked,
        "rows": rows,
        "table": [Violation._fields, *(row for group in groups for row in group)],
        "cut": room < 0,
        "affected": len({group[0].run for group in groups}),
        "count": len(runs.shown),
        "zone": runs.zone,
        "district": _DISTRICT,
        "buildings": _BUILDINGS,
    }


def _limits(shown: FinishedRun) -> list[Limit]:
    names = shown.recorded.building_names
    voltage = "voltage_pu" * ("voltage_pu" in names)
    unmet = " + ".join(n for n in names if "unmet_" in n and n.endswith("_kw"))
    limits = [
        Limit("Voltage under 0.9 pu", "voltage_min_pu", voltage, -1, 0.9, "pu"),
        Limit("Voltage over 1.1 pu", "voltage_max_pu", voltage, 1, 1.1, "pu"),
        Limit("Transformer over 100 %", "trafo_loading_pct", "", 1, 100, "%"),
        Limit("Line over 100 %", "line_loading_pct", "", 1, 100, "%"),
        Limit("Unmet heat over 0.001 kW", "unmet_heat_kw", unmet, 1, 0.001, "kW"),
        Limit("Failed power flow", "powerflow_failed", "", 1, 0, ""),
    ]
    if any("unmet_" in name for name in shown.recorded.left_out.buildings):
        limits = [own._replace(building_formula="") if own.unit == "kW" else own for own in limits]
    network = shown.study.get("heat_network") or {}
    if isinstance(set_bar := network.get("parameters", {}).get("pressure_set_bar"), int | float):
        # The pump holds the setpoint itself, so rounding must not count.
        title = f"Pressure under its setpoint of {set_bar:g} bar by over 0.001"
        pressure = "pressure_bar" * ("pressure_bar" in names)
        limits.append(Limit(title, "pressure_min_bar", pressure, -1, set_bar - 0.001, "bar"))
    return limits


def _check(shown: FinishedRun, limit: Limit, zone: ZoneInfo, by_building: bool) -> list[Violation]:
    whole = shown.series(limit.signal, keep=False)[:, None]
    rows = list(_violations(shown, limit, zone, [whole], [_DISTRICT]))
    if rows and by_building and limit.building_formula:
        # A building that lacks one of the summed signals still has the others.
        terms = [shown.by_part(term) for term in limit.building_formula.split(" + ")]
        parts = (np.nansum(p, axis=0) if len(p) > 1 else p[0] for p in zip(*terms, strict=True))
        found = list(_violations(shown, limit, zone, parts, shown.run.info["buildings"]))
        remark = f"{len(found)} of {len(shown.run.info['buildings'])} buildings"
        rows = [rows[0]._replace(remark=remark), *found[:_BUILDINGS]]
    return rows


def _violations(
    shown: FinishedRun, limit: Limit, zone: ZoneInfo, parts: Iterable[Floats], places: list[str]
) -> Iterator[Violation]:
    """The worst place first."""
    steps, first = np.zeros(len(places), dtype=int), np.zeros(len(places), dtype=int)
    worst, done = np.full(len(places), -np.inf), 0
    for part in parts:
        beyond = limit.side * part > limit.side * limit.value
        first = np.where(steps > 0, first, done + beyond.argmax(axis=0))
        steps += beyond.sum(axis=0)
        worst = np.fmax(worst, np.fmax.reduce(limit.side * part))
        done += len(part)
    for i in np.argsort(-worst, kind="stable"):
        if steps[i]:
            time = _local(shown.clock.time(int(first[i])), zone)
            hours = int(steps[i]) * shown.run.info["step_s"] / 3600
            value = float(limit.side * worst[i]) if limit.unit else None
            yield Violation(shown.label, limit.title, places[i], time, hours, value, limit.unit)


def _faults(shown: FinishedRun, zone: ZoneInfo) -> list[Violation]:
    limit, rows = Limit("Controller fault", "controller_fallbacks", "", 1, 0, ""), []
    if limit.signal in shown.recorded.district_names:
        rows = _check(shown, limit, zone, by_building=False)
    logged: dict[str, list[dict[str, str]]] = {}
    for fault in (shown.run.info.get("controllers") or {}).get("faults", []):
        logged.setdefault(fault["building"], []).append(fault)
    found = []
    for place, faults in sorted(logged.items(), key=lambda item: -len(item[1])):
        try:
            utc = datetime.strptime(faults[0]["time"], "%Y-%m-%d %H:%M UTC").replace(tzinfo=UTC)
            time = _local(utc, zone)
        except ValueError:  # a fault outside a step has words for its time
            time = faults[0]["time"]
        remark = f"{len(faults)} logged; the first: {faults[0]['cause'][:300]}"
        found.append(Violation(shown.label, limit.title, place, time, None, None, "", remark))
    return rows + found[:_BUILDINGS]


def _local(time: datetime, zone: ZoneInfo) -> str:
    return f"{time.astimezone(zone):%Y-%m-%d %H:%M}"
