"""What the controller learns as it goes: the errors of its plans, and yesterday's signals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim_controllers.numerics import Floats, compiled

MEMORY_DAYS = 14
_NEAR_H = 1  # either side of an hour
_POOLED_DAYS = 2  # until then, the errors of all hours count for each
_FADING_H = 1.0
_LASTING_STEPS = 3  # fewer misses in a row may be a device's delay
_LEAST_ANALOGUES = 16
_HOUR_APART = 0.2  # counts as much as this many mean errors


class Errors:
    """By how much something turned out above its plan: quantiles for each hour of the day."""

    def __init__(self, rows: int, step_s: int, shares: Sequence[float]) -> None:
        self._day, self._shares = max(86400 // step_s, 1), np.array(shares)
        self._errors = np.zeros((rows, MEMORY_DAYS * self._day), dtype=np.float32)
        self._hours = np.zeros(MEMORY_DAYS * self._day, dtype=np.int64)
        self._quantiles = np.zeros((len(shares), rows, 24))
        self._count, self._hour = 0, 0
        self._planned: Floats | None = None

    def expect(self, planned: Floats, hour: int) -> None:
        self._planned, self._hour = np.ravel(planned), hour

    def observe(self, actual: Floats) -> None:
        """Where either is unknown, as after a failed plan or power flow, the error counts as 0."""
        if self._planned is None:
            return
        slot = self._count % len(self._hours)
        self._errors[:, slot] = np.nan_to_num(np.ravel(actual) - self._planned)
        self._hours[slot], self._count, self._planned = self._hour, self._count + 1, None
        known = self._errors[:, : self._count]
        if self._count < _POOLED_DAYS * self._day:
            self._quantiles[:] = self._of(known)[..., np.newaxis]
        elif self._count % self._day == 0:
            for hour in range(24):
                near = (self._hours[: self._count] - hour + _NEAR_H) % 24 <= 2 * _NEAR_H
                self._quantiles[..., hour] = self._of(known[:, near] if near.any() else known)

    def at(self, hours: NDArray[np.int64]) -> Floats:
        """By share, row and each of these hours of the day."""
        return self._quantiles[..., hours]

    def _of(self, errors: NDArray[np.float32]) -> NDArray[np.float32]:
        places = np.round(self._shares * (errors.shape[1] - 1)).astype(int)
        return np.sort(errors, axis=1)[:, places].T


class MeterErrors(Errors):
    """For the first stage, it goes by the past steps that were most like this one.

    Steps are alike in their hour, in the meter's last value without the planned devices, and in the
    change of that value which the forecast expects.
    """

    def __init__(self, rows: int, step_s: int, shares: Sequence[float]) -> None:
        super().__init__(rows, step_s, shares)
        self._likeness_kw = np.zeros((2, *self._errors.shape), dtype=np.float32)
        self._fixed_kw = np.zeros(rows)

    def first(self, fixed_kw: Floats, hour: int) -> Floats:
        """By share and row. Called once a step, after `observe`."""
        slots = len(self._hours)
        last_kw = self._fixed_kw + self._errors[:, (self._count - 1) % slots]
        self._fixed_kw = np.nan_to_num(fixed_kw)
        now_kw = np.array([2 * (self._fixed_kw - last_kw), last_kw], dtype=np.float32)
        quantiles = self._quantiles[..., hour]
        if self._count >= _LEAST_ANALOGUES:
            known = slice(self._count)
            hours_apart = abs((self._hours[known] - hour + 12) % 24 - 12).astype(np.float32)
            hour_kw = _HOUR_APART * np.abs(self._errors[:, known]).mean(axis=1)
            quantiles = _of_analogues(
                self._errors, self._likeness_kw, now_kw, hour_kw, hours_apart, self._shares
            )
        self._likeness_kw[..., self._count % slots] = now_kw
        return quantiles


@compiled
def _of_analogues(
    errors: Any, likeness: Any, now: Any, hour_kw: Any, hours_apart: Any, shares: Floats
) -> Floats:
    rows, known = len(errors), len(hours_apart)
    count, quantiles = int(1.5 * known**0.5), np.empty((len(shares), rows))
    distance, nearest = np.empty(known, dtype=np.float32), np.empty(count)
    for row in range(rows):
        changes, lasts, change, last = likeness[0, row], likeness[1, row], now[0, row], now[1, row]
        for n in range(known):
            distance[n] = (
                abs(changes[n] - change) + abs(lasts[n] - last) + hour_kw[row] * hours_apart[n]
            )
        farthest, found = _smallest(distance, count), 0
        for n in range(known):
            if distance[n] <= farthest and found < count:
                nearest[found] = errors[row, n]
                found += 1
        nearest.sort()
        for n, share in enumerate(shares):
            quantiles[n, row] = nearest[round(share * (count - 1))]
    return quantiles


class Misses:
    """For how many steps in a row an output has been far from its plan, by building."""

    def __init__(self) -> None:
        self.planned: Any = np.nan
        self._steps: Any = 0

    def observe(self, actual: Floats, tolerance: Any, present: NDArray[np.bool_]) -> None:
        missed = (abs(actual - self.planned) > tolerance)[:, 0] & present
        self._steps, self.planned = (self._steps + 1) * missed, np.nan

    @property
    def lasting(self) -> Any:
        return self._steps >= _LASTING_STEPS


@compiled
def _smallest(distance: Any, count: int) -> Any:
    """The distance with `count` up to it, by bisection. Positive floats sort as their bits."""
    bits, found = distance.view(np.int32), np.zeros(1, dtype=np.int32)
    for place in range(30, -1, -1):
        trial, below = np.int32(found[0] | (1 << place)), np.int32(0)
        for n in range(len(bits)):
            below = np.int32(below + (bits[n] < trial))
        if below < count:
            found[0] = trial
    return found.view(np.float32)[0]


class Yesterday:
    """Forecasts a signal that has no forecast: the last day again, from its present value."""

    def __init__(self, rows: int, step_s: int) -> None:
        self._past, self._step_s = np.full((rows, max(86400 // step_s, 1)), np.nan), step_s

    def forecast(self, now: Floats, steps: int) -> Floats:
        """Called once a step."""
        day_before = self._past[:, :1]
        self._past = np.hstack([self._past[:, 1:], now])
        ahead = np.arange(steps)
        fading = np.exp(-(ahead + 1) * self._step_s / (3600 * _FADING_H))
        made = (
            self._past.take(ahead, axis=1, mode="wrap") + np.nan_to_num(now - day_before) * fading
        )
        # The correction must not lead beyond all that was seen, as to a negative flow.
        seen = np.fmin.reduce(self._past, axis=1), np.fmax.reduce(self._past, axis=1)
        bounded: Floats = np.where(np.isnan(made), now, made).T.clip(*seen).T
        return bounded
