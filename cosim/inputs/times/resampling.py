"""Interval means moved to another step, conserving their integral."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import numpy as np

from cosim.arrays import Floats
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


def calendar_years(clock: Clock) -> Iterator[tuple[Clock, slice]]:
    """Each UTC year that the clock touches, in quarter hours, and the ticks that touch it."""
    step = timedelta(seconds=clock.step_s)
    for year in range(clock.start.year, (clock.end - timedelta(seconds=1)).year + 1):
        start, end = datetime(year, 1, 1, tzinfo=UTC), datetime(year + 1, 1, 1, tzinfo=UTC)
        first, stop = (start - clock.start) // step, -((clock.start - end) // step)
        quarters = Clock(start, QUARTER_S, (end - start).days * 96, clock.zone)
        yield quarters, slice(max(first, 0), min(stop, clock.steps))
