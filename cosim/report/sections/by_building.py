"""For each of the study's report.by_building: a bar for each building and run."""

from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.errors import InputError
from cosim.report.plots import Figure, axis, figure, numbers, plain
from cosim.report.runs import FinishedRun, Runs
from cosim.results.comparison import format_value

_BUILDINGS = 150

Bars = list[tuple[FinishedRun, Floats]]


def content(runs: Runs) -> dict[str, Any] | None:
    titles = dict.fromkeys(title for shown in runs.drawn for title in _formulas(shown))
    if not titles:
        return None
    charts = [_chart(runs, title) for title in titles]
    return {"charts": charts, "number": format_value, "runs": runs}


def _formulas(shown: FinishedRun) -> dict[str, str]:
    return dict(shown.study["report"].get("by_building", {}))  # older run folders lack the key


def _chart(runs: Runs, title: str) -> dict[str, Any]:
    bars, notes = Bars(), []
    for shown in runs.drawn:
        if title not in (formulas := _formulas(shown)):
            notes.append(f"{shown.label} has no such figure.")
            continue
        try:
            values = shown.recorded.by_building(formulas[title]).round(6)  # less is noise
        except InputError as error:
            notes.append(f"{shown.label} is left out: {error}")
            continue
        except OSError as error:
            raise shown.damaged(error) from None
        if np.isnan(values).all():
            notes.append(f"{shown.label} has no value for any building.")
        else:
            bars.append((shown, values))
    names = list(dict.fromkeys(name for shown, _ in bars for name in shown.run.info["buildings"]))
    return {
        "title": title,
        "notes": notes,
        "detail": f"the first {_BUILDINGS} of {len(names)} buildings" * (len(names) > _BUILDINGS),
        "figure": _figure(bars, title, names[:_BUILDINGS]),
        "all_zero": not any(np.nan_to_num(values).any() for _, values in bars),
        "summaries": [_summary(shown, values) for shown, values in bars],
    }


def _summary(shown: FinishedRun, values: Floats) -> dict[str, Any]:
    return {
        "run": shown,
        "numbers": [float(f(values)) for f in (np.nanmin, np.nanmedian, np.nanmean, np.nanmax)],
        "highest": shown.run.info["buildings"][np.nanargmax(values)],
        "differ": np.nanmax(values) > np.nanmin(values),
    }


def _figure(bars: Bars, title: str, names: list[str]) -> Figure:
    traces, table = [], list[list[Any]]()
    for shown, values in bars:
        own = dict(zip(shown.run.info["buildings"], numbers(values), strict=True))
        table += [[shown.label, name, own[name]] for name in names if name in own]
        traces.append(
            {
                "type": "bar",
                "name": plain(shown.label),
                "x": [plain(name) for name in names],
                "y": [own.get(name) for name in names],
                "marker": {"color": shown.colour},
            }
        )
    x_axis, y_axis = axis("Building", type="category"), axis(title, hoverformat=".5~r")
    drawing = figure(traces, barmode="group", xaxis=x_axis, yaxis=y_axis)
    return drawing | {"table": [["run", "building", title], *table]}
