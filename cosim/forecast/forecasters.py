"""Forecasters. Each instance serves one signal, for all buildings at once."""

from datetime import datetime
from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.clock import DAY_S


class Forecaster:
    """Is handed only the past, so it cannot cheat."""

    history_days: float = 1
    """How much of the past `predict` gets, where the data reach that far back."""

    signal: str
    step_s: int

    def predict(self, time: datetime, past: Floats, steps: int) -> Floats:
        """(buildings, steps) from `time` on. `past` ends at `time`, and is empty at the start."""
        raise NotImplementedError(f"{type(self).__name__} needs a method predict")


class Foresight(Forecaster):
    """The one kind that is handed the future, for studying what a forecast is worth."""

    history_days = 0

    def distort(self, time: datetime, future: Any) -> Any:
        return future


class Perfect(Foresight):
    """The data that the plant will get."""


class Naive(Forecaster):
    """The last 24 hours again."""

    def predict(self, time: datetime, past: Floats, steps: int) -> Floats:
        period = round(self.history_days * DAY_S / self.step_s)
        if past.shape[1] < period:
            # The part of the period that lies before the data takes the latest value.
            latest = past[:, -1:] if past.shape[1] else np.zeros((len(past), 1))
            past = np.hstack([np.repeat(latest, period - past.shape[1], axis=1), past])
        return past[:, :steps] if steps <= period else past[:, np.arange(steps) % period]
