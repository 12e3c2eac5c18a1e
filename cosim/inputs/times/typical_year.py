"""A year of values repeated on any other, date by date."""

from datetime import datetime, timedelta

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.clock import DAY_S, Clock
from cosim.errors import InputError
from cosim.inputs.times.resampling import resample
from cosim.inputs.times.zones import instant, time_zone

_LEAP_DAY = 59


def standard_offset_s(zone: str, year: int) -> int:
    """The zone's offset without summer time."""
    offsets = (datetime(year, month, 1, tzinfo=time_zone(zone)).utcoffset() for month in (1, 7))
    return round(min(offset or timedelta() for offset in offsets).total_seconds())


def repeat_year(values: Floats, source: Clock, target: Clock, offset_s: int) -> Floats:
    """Days begin at UTC+`offset_s`. Where the source has no 29 February, the 28th repeats."""
    step_s, start_s = source.step_s, round(source.start.timestamp())
    if DAY_S % step_s:
        raise InputError(f"a typical year needs a step that divides a day, not {step_s} s")
    year = np.full((366, DAY_S // step_s), np.nan)
    slots = _slots(start_s + offset_s, step_s, source.steps)
    held, first_rows = np.unique(slots, return_index=True)
    year.flat[held] = values[first_rows]
    year[_LEAP_DAY] = np.where(np.isnan(year[_LEAP_DAY]), year[_LEAP_DAY - 1], year[_LEAP_DAY])
    if np.isnan(year).any():
        raise InputError(
            f"a typical year needs every date, but this covers "
            f"{source.steps * step_s / DAY_S:g} days; give a whole year"
        )
    first_s = start_s + (round(target.start.timestamp()) - start_s) // step_s * step_s
    steps = -((first_s - round(target.end.timestamp())) // step_s)
    repeated = year.ravel()[_slots(first_s + offset_s, step_s, steps)]
    return resample(repeated, Clock(instant(first_s), step_s, steps), target)


def as_one_year(wall_s: Floats) -> Floats | None:
    """The times in one common year, if they are twelve months in order, from several years."""
    rows = np.flatnonzero(~np.isnan(wall_s))
    distances_s = np.abs(np.diff(wall_s[rows]))
    cuts = np.flatnonzero(distances_s > DAY_S) + 1
    if len(cuts) > 11 or not (distances_s > 300 * DAY_S).any():
        return None
    joined_s = wall_s.copy()
    for part in np.split(rows, cuts):
        early = instant(wall_s[part[min(1, len(part) - 1)]])
        if (early.month, early.day) == (2, 29):
            return None
        joined_s[part] += (early.replace(year=2019) - early).total_seconds()
    distances_s = np.diff(joined_s[rows])
    whole = 364 * DAY_S <= distances_s.sum() < 365 * DAY_S
    return joined_s if whole and distances_s.min() > 0 else None


def same_date_s(time_s: int, first_s: int, offset_s: int) -> int:
    """The first time from `first_s` on that has the date and the time of day of `time_s`."""
    local, first = instant(time_s + offset_s), instant(first_s + offset_s)
    local = local.replace(day=28) if (local.month, local.day) == (2, 29) else local
    same = local.replace(year=first.year)
    same = same if same >= first else same.replace(year=first.year + 1)
    return round(same.timestamp()) - offset_s


def _slots(first_s: int, step_s: int, steps: int) -> Ints:
    """Where each interval lies in a leap year."""
    days, seconds = np.divmod(first_s + step_s * np.arange(steps), DAY_S)
    years = days.astype("M8[D]").astype("M8[Y]")
    new_year = years.astype("M8[D]").astype(np.int64)
    common = (years + 1).astype("M8[D]").astype(np.int64) - new_year == 365
    day = days - new_year
    day += common & (day >= _LEAP_DAY)
    return np.asarray(day * (DAY_S // step_s) + seconds // step_s, dtype=np.int64)
