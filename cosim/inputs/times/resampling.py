"""Interval means moved to another step, conserving their integral."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.clock import Clock

QUARTER_S = 900


def resample(values: Floats, source: Clock, target: Clock) -> Floats:
    """The fast twin of `resample_by_integral`, which it calls unless the steps nest."""
    lead_s = round((target.start - source.start).total_seconds())
    fine_s, coarse_s = sorted((source.step_s, target.step_s))
    if coarse_s % fine_s or lead_s % fine_s or lead_s < 0 or target.end > source.end:
        return resample_by_integral(values, source, target)
    first, ratio = lead_s // fine_s, coarse_s // fine_s
    if ratio == 1:
        return values[first : first + target.steps]
    if target.step_s == fine_s:
        return values[(first + np.arange(target.steps)) // ratio]
    return np.asarray(values[first : first + target.steps * ratio].reshape(-1, ratio).mean(axis=1))


def resample_by_integral(values: Floats, source: Clock, target: Clock) -> Floats:
    """Means over the target's intervals, counting zero outside the source."""
    lead_s = round((target.start - source.start).total_seconds())
    end_s = source.steps * source.step_s
    edges_s = (lead_s + np.arange(target.steps + 1) * target.step_s).clip(0, end_s)
    whole, rest_s = np.divmod(edges_s, source.step_s)
    integral = np.append(0.0, values.cumsum())[whole]
    integral += np.append(values, 0.0)[whole] * (rest_s / source.step_s)
    return np.asarray(np.diff(integral) * (source.step_s / target.step_s))


def integral_at(values: Floats, edges_s: Ints) -> Callable[[Ints], Floats]:
    """The integral of means over uneven intervals, from the first edge to any time."""
    totals = np.append(0.0, np.cumsum(values * np.diff(edges_s)))

    def at(times_s: Ints) -> Floats:
        times_s = times_s.clip(edges_s[0], edges_s[-1])
        own = (np.searchsorted(edges_s, times_s, "right") - 1).clip(max=len(values) - 1)
        return np.asarray(totals[own] + values[own] * (times_s - edges_s[own]))

    return at


def means_between(values: Floats, edges_s: Ints, wanted_s: Ints) -> Floats:
    """Means between other edges, counting zero outside the source."""
    first, stop = np.searchsorted(edges_s, wanted_s[[0, -1]]).tolist()
    first, stop = min(max(first - 1, 0), len(values) - 1), max(stop, 1)
    integral = integral_at(values[first:stop], edges_s[first : stop + 1])(wanted_s)
    means = np.diff(integral) / np.diff(wanted_s)
    # Within one interval the mean is that interval's value, to the last bit.
    own = np.searchsorted(edges_s, wanted_s[:-1], "right") - 1
    inside = (
        (own >= 0)
        & (own < len(values))
        & (wanted_s[1:] <= edges_s[(own + 1).clip(max=len(values))])
    )
    means[inside] = values[own[inside]]
    return np.asarray(means)


def calendar_years(clock: Clock) -> Iterator[tuple[Clock, slice]]:
    """Each UTC year that the clock touches, in quarter hours, and the ticks that touch it."""
    step = timedelta(seconds=clock.step_s)
    for year in range(clock.start.year, (clock.end - timedelta(seconds=1)).year + 1):
        start, end = datetime(year, 1, 1, tzinfo=UTC), datetime(year + 1, 1, 1, tzinfo=UTC)
        first, stop = (start - clock.start) // step, -((clock.start - end) // step)
        quarters = Clock(start, QUARTER_S, (end - start).days * 96, clock.zone)
        yield quarters, slice(max(first, 0), min(stop, clock.steps))
