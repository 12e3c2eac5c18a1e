"""The error of `noisy`. See docs/forecasts.md."""

import math
from datetime import datetime

import numpy as np

from cosim.arrays import Floats
from cosim.clock import DAY_S
from cosim.errors import InputError
from cosim.forecast.forecasters import Perfect

MEMORY_S = 4 * 3600  # along one forecast, the error's correlation falls to 1/e in this time
RENEWAL_S = 6 * 3600  # a new pattern of errors takes over from the last in this time
TEMPERATURE_K = 10  # the size of a temperature, since a share of degrees Celsius means nothing
MAX_ERROR = 10


class Noisy(Perfect):
    """The truth, with a seeded error that grows with the lead time."""

    __slots__ = ("_patterns",)  # a cache, which this keeps out of checkpoints

    def __init__(self, error: float = 0.2) -> None:
        if type(error) not in (int, float) or not 0 <= error <= MAX_ERROR:
            raise InputError(
                f"the option error is {error!r:.60}; give a number from 0 to {MAX_ERROR}, "
                "such as 0.2 for 20 %"
            )
        self._error = error
        self._patterns: dict[int, Floats] = {}

    def distortion(
        self, time: datetime, rows: int, steps: int
    ) -> tuple[Floats | float, Floats | float]:
        """A factor and an offset for the truth, which only the service reads."""
        size = self._error * (1 + np.sqrt(np.arange(steps) * (self.step_s / DAY_S))) / 2
        noise = self._noise(round(time.timestamp()), rows, steps)
        if self.signal.endswith("_c"):
            return 1.0, TEMPERATURE_K * size * noise
        # Log-normal with mean 1 and deviation `size`, so signs and zeros stay.
        variance = np.log1p(size**2)
        return np.exp(np.sqrt(variance) * noise - variance / 2), 0.0

    def _noise(self, now_s: int, rows: int, steps: int) -> Floats:
        """Standard normal: a blend of two patterns that are fixed to the times forecast."""
        number, into_s = divmod(now_s, RENEWAL_S)
        self._patterns = {n: p for n, p in self._patterns.items() if n in (number, number + 1)}
        old, new = (self._pattern(n, now_s, rows, steps) for n in (number, number + 1))
        angle = math.pi / 2 * into_s / RENEWAL_S
        return math.cos(angle) * old + math.sin(angle) * new

    def _pattern(self, number: int, now_s: int, rows: int, steps: int) -> Floats:
        first = (now_s - (number - 1) * RENEWAL_S) // self.step_s
        if number not in self._patterns or self._patterns[number].shape[1] < first + steps:
            self._patterns[number] = self._draw(number, rows, 2 * RENEWAL_S // self.step_s + steps)
        return self._patterns[number][:, first : first + steps]

    def _draw(self, number: int, rows: int, steps: int) -> Floats:
        """An AR(1) series for each row. Half its variance is common to all rows."""
        from scipy.signal import lfilter

        # Step by step, so that a longer pattern begins like a shorter one.
        rng = np.random.default_rng([self.seed, number % 2**32])
        draws = rng.standard_normal((steps, rows + 1)).T
        shocks = (draws[:1] + draws[1:]) / math.sqrt(2)
        kept = math.exp(-self.step_s / MEMORY_S)
        shocks[:, 1:] *= math.sqrt(1 - kept**2)
        return np.ascontiguousarray(lfilter([1.0], [1.0, -kept], shocks))
