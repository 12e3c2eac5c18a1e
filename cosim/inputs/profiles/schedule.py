"""The profile shape `schedule`: a base value plus windows that repeat by local time."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

from cosim.arrays import Floats
from cosim.clock import DAY_S, Clock
from cosim.errors import InputError, Problems, suggest
from cosim.inputs.times.resampling import QUARTER_S

MAX_WINDOWS = 1000
_OPTION = re.compile(r"(?:from|to)_([0-9]+)_h|(?:add|days)_([0-9]+)")
_DAYS = (range(7), range(5), range(5, 7))  # Monday is 0
_WEEK_S = 7 * DAY_S
_FIRST_MONDAY_S = 4 * DAY_S  # of 1970


def _windows(names: Iterable[str]) -> list[str]:
    found = (_OPTION.fullmatch(name) for name in names)
    return sorted({match[1] or match[2] for match in found if match})


def check_options(names: list[str]) -> None:
    if (count := len(_windows(names))) > MAX_WINDOWS:
        raise InputError(
            f"shape 'schedule' has {count:,} windows, and the limit is {MAX_WINDOWS:,}; give the "
            "profile as a file"
        )
    problems = Problems()
    for name in names:
        if name != "base" and not _OPTION.fullmatch(name):
            n = "".join(filter(str.isdigit, name)) or "1"
            known = ["base", f"from_{n}_h", f"to_{n}_h", f"add_{n}", f"days_{n}"]
            problems.add(f"shape 'schedule' has no option '{name}'; {suggest(name, known)}")
    for n in _windows(names):
        for name in (f"from_{n}_h", f"to_{n}_h", f"add_{n}"):
            if name not in names:
                problems.add(f"shape 'schedule' needs the option '{name}'; add it")
    problems.raise_any()


def check_values(values: Mapping[str, Floats], by_building: bool = True) -> None:
    problems = Problems()
    for name, value in values.items():
        if name.startswith("days_"):
            good, wanted = np.isin(value, (0, 1, 2)), "0 (all), 1 (weekdays) or 2 (weekends)"
        elif name.endswith("_h"):
            good, wanted = (value >= 0) & (value <= 24), "an hour from 0 to 24"
        else:
            good, wanted = np.abs(value) <= 1e9, "a number from -1e9 to 1e9"
        for index in np.flatnonzero(~good)[:5]:
            whose = f", building number {index + 1}" * by_building
            problems.add(f"shape 'schedule'{whose}: {name} is {value[index]:g}; give {wanted}")
    problems.raise_any()


def district_schedule(options: Mapping[str, float], clock: Clock) -> Floats:
    """One series, such as a time-of-use fee."""
    values = {name: np.array([value]) for name, value in options.items()}
    check_options(list(values))
    check_values(values, by_building=False)
    return np.asarray(schedule(values, 1, clock, np.float64)[0], dtype=float)


def schedule(
    values: Mapping[str, Floats], buildings: int, clock: Clock, dtype: DTypeLike = np.float32
) -> NDArray[Any]:
    """Exact interval means by building and tick."""
    ticks_s = round(clock.start.timestamp()) + np.arange(clock.steps + 1) * clock.step_s
    # Clocks change on a quarter hour, so each piece has one offset from UTC.
    quarters_s = np.arange(ticks_s[0] // QUARTER_S + 1, -(-ticks_s[-1] // QUARTER_S)) * QUARTER_S
    edges_s = np.union1d(ticks_s, quarters_s)
    local = pd.to_datetime(edges_s[:-1], unit="s", utc=True).tz_convert(clock.zone)
    local_s = local.tz_localize(None).to_numpy().astype("M8[s]").astype(np.int64)
    from_s = (local_s - _FIRST_MONDAY_S) % _WEEK_S
    to_s, firsts = from_s + np.diff(edges_s), np.searchsorted(edges_s, ticks_s[:-1])
    profiles = np.empty((buildings, clock.steps), dtype=dtype)
    for index in range(buildings):
        week = _integral({name: float(value[index]) for name, value in values.items()})
        pieces = np.interp(to_s, *week) - np.interp(from_s, *week)
        profiles[index] = np.add.reduceat(pieces, firsts) / clock.step_s
    return profiles


def _integral(own: Mapping[str, float]) -> tuple[Floats, Floats]:
    """The corners of one building's integral, in seconds from a Monday, over more than a week."""
    spans = []
    for n in _windows(own):
        from_s, to_s = (round(own[f"{end}_{n}_h"] * 3600, 6) for end in ("from", "to"))
        to_s += DAY_S * (to_s < from_s)
        spans += [
            (day * DAY_S + from_s, day * DAY_S + to_s, own[f"add_{n}"])
            for day in range(-1, 8)
            if day % 7 in _DAYS[int(own.get(f"days_{n}", 0))]
        ]
    starts_s, ends_s, adds = np.reshape(spans, (-1, 3)).T
    corners_s = np.unique(np.concatenate([[0, _WEEK_S + DAY_S], starts_s, ends_s]))
    inside = (starts_s <= corners_s[:-1, None]) & (corners_s[:-1, None] < ends_s)
    levels = own.get("base", 0.0) + inside @ adds
    return corners_s, np.append(0.0, np.cumsum(levels * np.diff(corners_s)))
