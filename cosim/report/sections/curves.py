"""For each of the study's report.curves: a duration curve, and the chosen weeks."""

from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.errors import InputError
from cosim.report.downsampling import duration_curve, outline
from cosim.report.periods import Window, dates, windows
from cosim.report.plots import Figure, axis, figure, line, numbers
from cosim.report.runs import FinishedRun, Runs
from cosim.report.units import formula_unit

_DEFAULT = {"Heat supply": "heat_supply_kw", "Grid import": "import_kw"}

Lines = list[tuple[FinishedRun, Floats]]


def content(runs: Runs) -> dict[str, Any] | None:
    # Runs share a plot if both the label and the unit agree.
    wanted: dict[tuple[str, str], dict[str, str]] = {}
    for shown in runs.drawn:
        had = {*shown.recorded.district_names, *shown.recorded.left_out.district}
        known = {title: name for title, name in _DEFAULT.items() if name in had}
        for title, formula in (shown.study["report"]["curves"] or known).items():
            wanted.setdefault((title, formula_unit(formula)), {})[shown.label] = formula
    if not wanted:
        return None
    weeks = windows(runs)
    curves = [_curve(runs, *key, formulas, weeks) for key, formulas in wanted.items()]
    return {"curves": curves, "runs": runs}


def _curve(
    runs: Runs, title: str, unit: str, formulas: dict[str, str], weeks: list[Window]
) -> dict[str, Any]:
    lines, notes = Lines(), []
    for shown in runs.drawn:
        if shown.label not in formulas:
            notes.append(f"{shown.label} has no such curve.")
            continue
        try:
            values = shown.series(formulas[shown.label])
        except InputError as error:
            notes.append(f"{shown.label} is left out: {error}")
            continue
        if gaps := np.isnan(values).sum():
            notes.append(f"{shown.label} has no value in {gaps} of {len(values)} steps.")
        lines.append((shown, values))
    y_axis = axis(f"{title} ({unit})" if unit else title, hoverformat=".5~r")
    plots = [("Duration curve", "", _duration(lines, y_axis))]
    for week in weeks:
        detail = ", ".join(filter(None, [dates(week), week.reason]))
        plots.append((week.title, detail, _time_series(lines, week, runs.zone, y_axis)))
    return {
        "title": title,
        "formulas": list(dict.fromkeys(formulas.values())),
        "notes": notes,
        "plots": [plot for plot in plots if plot[2]["data"]],
    }


def _duration(lines: Lines, y_axis: dict[str, Any]) -> Figure:
    traces = []
    for shown, values in lines:
        hours, ordered = duration_curve(values, shown.clock.step_s)
        traces.append(line(shown, numbers(hours), ordered, 2))
    # A little room on the left, or the peak would hide in the axis.
    end_h = max((trace["x"][-1] for trace in traces if trace["x"]), default=1)
    x_axis = axis("Time at or above (h)", range=[-0.01 * end_h, 1.01 * end_h], zeroline=False)
    return figure(traces, xaxis=x_axis, yaxis=y_axis)


def _time_series(lines: Lines, window: Window, zone: str, y_axis: dict[str, Any]) -> Figure:
    traces = []
    for shown, values in lines:
        times = shown.recorded.times.tz_convert(zone)
        inside = np.flatnonzero((times >= window.start) & (times < window.end))
        if len(inside):
            steps = inside[outline(values[inside])]
            # As text, because Plotly shifts numbers into the reader's own time zone.
            local = times[steps].tz_localize(None).to_numpy().astype("M8[s]").astype(str)
            traces.append(line(shown, local.tolist(), values[steps], 1.3))
    x_axis = axis(f"Local time ({zone})", type="date", hoverformat="%a %d %b %Y %H:%M")
    return figure(traces, xaxis=x_axis, yaxis=y_axis)
