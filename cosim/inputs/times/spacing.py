"""How long each row of a file lasts, which tells a longer step from a gap."""

from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.clock import DAY_S
from cosim.inputs.times.zones import offset_s

# So many equal distances in a row are a step of their own; half as many at the file's ends.
_STEADY_ROWS = 6
_LONGEST_DAY_S = DAY_S + 3600


class Spacing(NamedTuple):
    """A row lasts until the next one, but no longer than its `reach_s`."""

    reach_s: Ints
    step_s: int  # the commonest
    uneven: bool


def spacing(times_s: Ints, stated_s: Floats, at_end: bool, zone: tzinfo) -> Spacing:
    """`times_s` rise strictly. `stated_s` are the lengths that the file gives, or NaN."""
    order = slice(None, None, -1 if at_end else 1)
    distances_s = np.abs(np.diff(times_s[order]))
    lengths_s, counts = np.unique(distances_s, return_counts=True)
    step_s = int(lengths_s[counts.argmax()])
    stated = ~np.isnan(stated_s)
    if abs(step_s - DAY_S) <= 3600 and not stated.any():
        return Spacing(_local_days_s(times_s, at_end, zone), DAY_S, False)
    steps_s, steady = _steps_s(distances_s, step_s)
    off_step = np.count_nonzero(~steady & (distances_s % steps_s != 0))
    stepless = len(distances_s) > 2 * _STEADY_ROWS and np.mean(distances_s == steps_s) < 0.4
    if not stated.any() and (stepless or off_step > max(1, len(distances_s) // 100)):
        return _uneven(distances_s, order)
    # Hours of true solar time drift against the clock by a minute now and then.
    steps_s = np.where(50 * np.abs(distances_s - steps_s) <= steps_s, distances_s, steps_s)
    reach_s = np.append(steps_s, steps_s[-1])[order]
    reach_s[stated] = stated_s[stated]
    return Spacing(reach_s, step_s, False)


def spans(times_s: Ints, reach_s: Ints, at_end: bool) -> tuple[Ints, Ints]:
    """The start and the end of each row's interval."""
    if at_end:
        return np.maximum(
            times_s - reach_s, np.append(times_s[0] - reach_s[0], times_s[:-1])
        ), times_s
    return times_s, np.minimum(times_s + reach_s, np.append(times_s[1:], times_s[-1] + reach_s[-1]))


def _steps_s(distances_s: Ints, commonest_s: int) -> tuple[Ints, np.ndarray]:
    """The step that holds at each distance, and whether the distance is that step."""
    firsts = np.flatnonzero(np.diff(distances_s, prepend=-1))
    counts = np.diff(firsts, append=len(distances_s))
    steady = counts >= _STEADY_ROWS
    if not steady.any():
        steady = distances_s[firsts] == commonest_s
    steady[[0, -1]] |= counts[[0, -1]] >= _STEADY_ROWS // 2
    steady &= distances_s[firsts] <= max(_LONGEST_DAY_S, commonest_s)
    if not steady.any():
        steady = distances_s[firsts] == commonest_s
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(firsts)), steady.argmax()))
    return np.repeat(distances_s[firsts[latest]], counts), np.repeat(steady, counts)


def _uneven(distances_s: Ints, order: slice) -> Spacing:
    """A logger that polls has a gap when it misses two turns. One that logs changes has none."""
    usual_s = int(np.median(distances_s))
    polls = np.mean(np.abs(distances_s - usual_s) <= 0.25 * usual_s) >= 0.9
    reach_s = np.full(len(distances_s) + 1, 3 * usual_s if polls else DAY_S)
    if polls:
        reach_s[:-1][distances_s > 3 * usual_s] = usual_s
    reach_s[-1] = usual_s
    return Spacing(reach_s[order], usual_s, True)


def _local_days_s(times_s: Ints, at_end: bool, zone: tzinfo) -> Ints:
    sign, order = (-1, slice(None, None, -1)) if at_end else (1, slice(None))
    last_s = int(times_s[order][-1])
    shift_s = offset_s(zone, last_s + sign * DAY_S) - offset_s(zone, last_s)
    distances_s = np.append(np.abs(np.diff(times_s[order])), DAY_S - sign * shift_s)
    return np.where(np.abs(distances_s - DAY_S) <= 3600, distances_s, DAY_S)[order]
