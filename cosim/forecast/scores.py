"""Scores a run's forecasts against the truth, by signal and lead time."""

import math
from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.district.inputs import Inputs

SAMPLE = 2000  # forecasts; scoring each of a year's 35,040 would slow it by a fifth


class Scores:
    """`period` is the number of steps between forecasts. Only sums are kept."""

    def __init__(self, inputs: Inputs, clock: Clock, warmup: int, period: int) -> None:
        self._inputs, self._clock, self._warmup = inputs, clock, warmup
        self._offset = inputs.index(clock.start)
        self._truth = inputs.building | inputs.district
        self._every = -(-(clock.steps - warmup) // (period * SAMPLE))
        # With no factor in common, the sample moves through all times of the day and the week.
        while math.gcd(self._every, 7 * clock.steps_per_day * period) > 1:
            self._every += 1
        # For each signal and lead: the count, and the sums of the error, its size and its square.
        self._sums = np.zeros((len(self._truth), 4, 0))

    def add(self, tick: int, building: Floats, district: Floats) -> None:
        if tick % self._every or tick < self._warmup:
            return
        now = self._offset + tick
        steps = min(district.shape[1], self._inputs.clock.steps - now)
        if (more := steps - self._sums.shape[2]) > 0:
            self._sums = np.pad(self._sums, ((0, 0), (0, 0), (0, more)))
        made = [*building.swapaxes(0, 1), *district[:, np.newaxis]]
        self._sums[:, 0, :steps] += 1
        for sums, own, truth in zip(self._sums, made, self._truth.values(), strict=True):
            error = own[:, :steps] - truth[:, now : now + steps]
            sums[1:, :steps] += np.array([error, np.abs(error), error * error]).sum(axis=1)

    def summary(self) -> dict[str, Any]:
        """Lists by lead, from 0 in whole steps. Without forecasts there are no signals."""
        signals = {}
        run = slice(self._offset + self._warmup, self._offset + self._clock.steps)
        for (name, truth), (count, *sums) in zip(self._truth.items(), self._sums, strict=True):
            if len(count):
                bias, mae, square = np.array(sums) / (count * len(truth))
                span = float(np.ptp(truth[:, run], axis=1).mean(dtype=float))
                rmsd = np.sqrt(square)
                signals[name] = {
                    "of": "buildings" if name in self._inputs.building else "district",
                    "count": count.astype(int).tolist(),
                    "mae": _finite(mae),
                    "rmsd": _finite(rmsd),
                    "nrmsd": _finite(rmsd / (span or np.nan)),
                    "bias": _finite(bias),
                }
        return {"step_s": self._clock.step_s, "every": self._every, "signals": signals}

    def get_state(self) -> list[Any]:
        return list(self._sums.tolist())

    def set_state(self, state: list[Any]) -> None:
        self._sums = np.array(state, dtype=float)


def _finite(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
