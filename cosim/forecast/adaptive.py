"""A daily profile learnt from recent days, corrected by the latest errors."""

from datetime import datetime
from numbers import Integral
from typing import Any

import numpy as np

from cosim.arrays import Floats, compiled
from cosim.clock import DAY_S
from cosim.errors import InputError
from cosim.forecast.forecasters import Forecaster, repeat

LEAST_DAYS = 3
_RIDGE = 1e-5
_HEADROOM = 1.2


class Adaptive(Forecaster):
    """The mean of recent days, corrected by the latest errors for as long as such errors last."""

    def __init__(self, days: int = 14) -> None:
        if not isinstance(days, Integral) or not LEAST_DAYS <= days <= 365:
            raise InputError(f"options.days must be a whole number from 3 to 365, but is {days!r}")
        self.history_days = days
        self._learnt: datetime | None = None

    def predict(self, time: datetime, past: Floats, steps: int) -> Floats:
        day = DAY_S // self.step_s
        if past.shape[1] < LEAST_DAYS * day:
            return _without_history(past, day, steps)
        days = past[:, past.shape[1] % day :].reshape(len(past), -1, day)
        if self._must_learn(time):
            self._learn(time, days)
        # Each day's profile comes from the days before it, so the two join without a jump.
        between, count = days[:, 1:-1].sum(axis=1), days.shape[1] - 1
        before, profile = (between + days[:, 0]) / count, (between + days[:, -1]) / count
        highest = days.max(axis=(1, 2)) if self._relative else np.empty(0)
        return self._correct(before, profile, days[:, -1] - before, highest, steps)

    def predict_in_place(
        self, time: datetime, rows: Any, first: int, now: int, steps: int
    ) -> Floats:
        """`predict` for the columns `first` to `now`, in one pass and with no copy of them."""
        day = DAY_S // self.step_s
        # NumPy adds in another order where a day is one step.
        if now - first < LEAST_DAYS * day or day == 1 or self._must_learn(time):
            return self.predict(time, np.array(rows[:, first:now], dtype=float), steps)
        count = (now - first) // day
        return self._correct(*_profiles(rows, now - count * day, count, day, self._relative), steps)

    def _must_learn(self, time: datetime) -> bool:
        return self._learnt is None or not 0 <= (time - self._learnt).total_seconds() < DAY_S

    def _correct(
        self, before: Floats, profile: Floats, errors: Floats, highest: Floats, steps: int
    ) -> Floats:
        if self._relative:
            made = profile * (1 + _relative(errors, before) @ self._weights)
            # A bright dawn after dull days must not promise more than the panels can give.
            made = np.minimum(made, _HEADROOM * highest[:, np.newaxis])
        else:
            made = profile + errors @ self._weights
        if steps > (day := profile.shape[1]):
            made = np.concatenate([made, repeat(profile, day, steps - day)], axis=1)
        bounded: Floats = np.maximum(made[:, :steps], self._floor)
        return bounded

    def _learn(self, time: datetime, days: Floats) -> None:
        profile, (rows, count, day) = days.mean(axis=1, keepdims=True), days.shape
        self._learnt, self._floor = time, 0.0 if days.min() >= 0 else -np.inf
        # A signal that rests every day, like PV, errs in proportion: a cloud leaves the night at 0.
        self._relative = self._floor == 0 and profile.sum(axis=0).min() == 0
        if self._relative:
            errors = _relative(days - profile, profile)
        else:
            # A trend would show as a jump where the profile's ends meet.
            jump = (days[:, -1:, -1:] - days[:, :1, :1]) / count
            errors = days - profile + jump * np.linspace(-0.5, 0.5, day)
        self._weights = _weights(errors.reshape(rows, -1), day)


@compiled
def _profiles(
    rows: Any, first: int, count: int, day: int, with_highest: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """The profiles before and after the last of `count` days, its errors, and each row's peak."""
    shape = (len(rows), day)
    before, profile, errors = np.empty(shape), np.empty(shape), np.empty(shape)
    between, peaks, highest = np.empty(day), np.empty(day, rows.dtype), np.empty(len(rows))
    for n in range(len(rows)):
        days = rows[n, first : first + count * day].reshape(count, day)
        between[:], peaks[:] = 0.0, -np.inf
        for d in range(1, count - 1):
            for k in range(day):
                between[k] += days[d, k]
        for k in range(day):
            before[n, k] = (between[k] + days[0, k]) / (count - 1)
        for k in range(day):
            profile[n, k] = (between[k] + days[count - 1, k]) / (count - 1)
        for k in range(day):
            errors[n, k] = days[count - 1, k] - before[n, k]
        if with_highest:
            for d in range(count):
                for k in range(day):
                    peak, value = peaks[k], days[d, k]
                    peaks[k] = max(peak, value)
            highest[n] = peaks.max()
    return before, profile, errors, highest


def _without_history(past: Floats, day: int, steps: int) -> Floats:
    """The last day again, shifted so that it starts from the latest value."""
    made = repeat(past, day, steps)
    if past.size:
        made = made + (past[:, -1:] - made[:, :1]) * np.exp(-np.arange(steps) / (day / 4))
    return made if (past < 0).any() else made.clip(0)


def _relative(errors: Floats, profile: Floats) -> Floats:
    """The floor keeps an error at dawn from being blown up."""
    usual = np.maximum(profile, 0.25 * profile.mean(axis=-1, keepdims=True))
    return errors / np.where(usual > 0, usual, np.inf)


def _weights(errors: Floats, day: int) -> Floats:
    """The weight of each of a day's errors, for each lead time.

    Later errors are regressed on the means over the last step, two steps, two hours and day.
    """
    if not errors.any():  # a constant, or a schedule
        return np.zeros((day, day))
    windows = np.unique(np.clip([1, 2, day // 12, day], 1, day))
    sums, n = np.pad(errors.cumsum(axis=1), ((0, 0), (1, 0))), errors.shape[1]
    # In place, since fresh memory of this size costs more than the arithmetic.
    stop = n - day + 1
    known = np.empty((len(windows), len(errors), stop - day))
    for own, window in zip(known, windows, strict=True):
        np.subtract(sums[:, day:stop], sums[:, day - window : stop - window], out=own)
        own /= window
    flat = known.reshape(len(windows), -1)
    among = flat @ flat.T
    among += (_RIDGE * among[0, 0] + 1e-12) * np.eye(len(windows))
    later, padded = np.fft.rfft(errors[:, day:]), np.zeros((len(errors), n - day))
    spectrum, totals = np.empty_like(later), []
    for own in known:
        padded[:, : own.shape[1]] = own
        np.conjugate(np.fft.rfft(padded, out=spectrum), out=spectrum)
        totals.append(np.multiply(spectrum, later, out=spectrum).sum(axis=0))
    with_later = np.fft.irfft(np.array(totals), n - day)[:, :day]
    means = (np.arange(day, 0, -1) <= windows[:, np.newaxis]) / windows[:, np.newaxis]
    weights: Floats = means.T @ np.linalg.solve(among, with_later)
    return weights
