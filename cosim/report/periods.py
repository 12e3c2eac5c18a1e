"""The seasons, and the weeks that are worth a close look."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.clock import DAY_S, Clock
from cosim.report.runs import FinishedRun, Runs

_SHORT_DAYS = 14
_DEMANDS = {"heat_supply_kw": "heat supply", "import_kw": "grid import"}


class Season(NamedTuple):
    name: str
    span: str
    months: tuple[int, ...]


class Window(NamedTuple):
    title: str
    reason: str
    start: pd.Timestamp
    end: pd.Timestamp


def seasons(runs: Runs) -> tuple[Season, Season]:
    """Winter and summer: northern, unless a run needs more heat from June to August."""
    turn, middle = ("Dec to Feb", (12, 1, 2)), ("Jun to Aug", (6, 7, 8))
    for shown in runs.drawn:
        if "heat_supply_kw" in shown.recorded.district_names:
            heat_kw = _daily(shown, "heat_supply_kw", runs.zone)
            means = [heat_kw[heat_kw.index.month.isin(m)].mean() for _, m in (turn, middle)]
            if means[1] > means[0]:
                return Season("Winter", *middle), Season("Summer", *turn)
    return Season("Winter", *turn), Season("Summer", *middle)


def windows(runs: Runs) -> list[Window]:
    """The first run of each period sets the weeks, so that all runs show the same days."""
    first_runs: dict[object, FinishedRun] = {}
    # A run that stored no demand cannot choose weeks, so it comes last.
    for shown in sorted(runs.drawn, key=lambda s: _demand(s) is None):
        first_runs.setdefault((shown.clock.start, shown.clock.end), shown)
    found: dict[object, Window] = {}
    both = seasons(runs)
    for shown in first_runs.values():
        for window in _weeks(shown, both, runs.zone) or [whole(shown.clock, runs.zone)]:
            found.setdefault((window.start, window.end), window)
    return list(found.values())


def whole(clock: Clock, zone: str) -> Window:
    start, end = (pd.Timestamp(time).tz_convert(zone) for time in (clock.start, clock.end))
    return Window("Whole run", "", start, end)


def dates(window: Window) -> str:
    start, end = window.start, window.end
    if start == start.normalize() and end == end.normalize():
        last = end - pd.Timedelta(seconds=1)
        return f"{start.day} {start:%b %Y} to {last.day} {last:%b %Y}"
    return f"{start.day} {start:%b %Y %H:%M} to {end.day} {end:%b %Y %H:%M}"


def _daily(shown: FinishedRun, signal: str, zone: str) -> pd.Series:
    times = shown.recorded.times.tz_convert(zone).tz_localize(None)
    return pd.Series(shown.series(signal), times).resample("D").mean()


def _demand(shown: FinishedRun) -> str | None:
    return next((name for name in _DEMANDS if name in shown.recorded.district_names), None)


def _weeks(shown: FinishedRun, both: tuple[Season, Season], zone: str) -> list[Window]:
    clock = shown.clock
    signal = _demand(shown)
    if signal is None or clock.steps * clock.step_s <= _SHORT_DAYS * DAY_S:
        return []
    # The first and last days may be partial. A week goes by its middle day.
    weekly = _daily(shown, signal, zone).iloc[1:-1].rolling(7, center=True).mean().dropna()
    if weekly.empty:
        return []
    weeks = []
    for season, word, pick in zip(both, ("highest", "lowest"), (np.argmax, np.argmin), strict=True):
        within = weekly[weekly.index.month.isin(season.months)]
        title = f"{season.name} week" if len(within) else f"Week of {word} demand"
        among = within if len(within) else weekly
        middle = among.index[pick(among.to_numpy())]
        ends = [middle + pd.Timedelta(days=days) for days in (-3, 4)]
        local = [end.tz_localize(zone, ambiguous=True, nonexistent="shift_forward") for end in ends]
        weeks.append(Window(title, f"{word} mean {_DEMANDS[signal]} in {shown.label}", *local))
    return weeks
