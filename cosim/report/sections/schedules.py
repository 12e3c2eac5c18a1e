"""For each of the study's report.schedules: who is on when, and for how long at a time."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from cosim.arrays import Floats
from cosim.errors import InputError
from cosim.report.periods import dates, whole
from cosim.report.runs import FinishedRun, Runs

_BUILDINGS, _STEPS = 150, 700


def content(runs: Runs) -> dict[str, Any] | None:
    titles = dict.fromkeys(title for shown in runs.drawn for title in _formulas(shown))
    if not titles:
        return None
    return {"schedules": [_schedule(runs, title) for title in titles], "runs": runs}


def run_lengths(parts: Iterable[Floats]) -> Counter[int]:
    """How often a building stays above 0 for each number of steps.

    A spell that touches an end of the data or a missing value has no known length, and is left out.
    """
    counts = Counter[int]()
    so_far: Any = np.nan
    for part in parts:
        for row in part:
            ended = np.where(row <= 0, so_far, 0)
            counts.update(ended[ended > 0].astype(int).tolist())
            so_far = np.where(row > 0, so_far + 1, np.where(row <= 0, 0, np.nan))
    return counts


def _formulas(shown: FinishedRun) -> dict[str, str]:
    return dict(shown.study["report"].get("schedules", {}))  # older run folders lack the key


def _schedule(runs: Runs, title: str) -> dict[str, Any]:
    views, notes = [], []
    for shown in runs.drawn:
        if title not in (formulas := _formulas(shown)):
            notes.append(f"{shown.label} has no such schedule.")
            continue
        try:
            views.append(_view(shown, formulas[title], runs.zone))
        except InputError as error:
            notes.append(f"{shown.label} is left out: {error}")
    return {"title": title, "notes": notes, "views": views}


def _view(shown: FinishedRun, formula: str, zone: str) -> dict[str, Any]:
    clock, names = shown.clock, shown.run.info["buildings"]
    steps, kept = min(clock.steps, _STEPS), []
    for part in shown.by_part(formula):
        kept.append(part[:steps, :_BUILDINGS])
        if sum(map(len, kept)) >= steps:
            break
    values = np.vstack(kept)[:steps].T
    marks = np.where(np.isnan(values), "-", np.where(values > 0, "1", "0"))
    detail = dates(whole(clock.window(0, steps), zone))
    if steps < clock.steps:
        detail += f", the first {steps} of {clock.steps} steps"
    if len(names) > _BUILDINGS:
        detail += f", the first {_BUILDINGS} of {len(names)} buildings"
    return {
        "label": shown.label,
        "colour": shown.colour,
        "formula": formula,
        "detail": detail,
        "start": f"{pd.Timestamp(clock.start).tz_convert(zone):%Y-%m-%d %H:%M} ({zone})",
        "step_h": clock.step_s / 3600,
        "names": names[:_BUILDINGS],
        "rows": ["".join(row) for row in marks.tolist()],
        "lengths": sorted(run_lengths(shown.by_part(formula)).items()),
    }
