"""Forecasters. Each instance serves one signal, for all buildings at once."""

from datetime import datetime

import numpy as np

from cosim.arrays import Floats
from cosim.clock import DAY_S


class Forecaster:
    """Forecasts one signal. It is handed only the past, so it cannot cheat.

    Its options are the arguments of `__init__`. Its attributes go into checkpoints.
    """

    history_days: float = 1
    """How much of the past `predict` gets, where the data reach that far back."""

    signal: str
    step_s: int
    zone: str
    """The study's time zone; times themselves are in UTC."""
    seed: int
    """Follows from the study's seed, and differs from signal to signal."""

    def setup(self) -> None:
        """Called once, when `signal`, `step_s`, `zone` and `seed` are set."""

    def predict(self, time: datetime, past: Floats, steps: int) -> Floats:
        """(buildings, steps) from `time` on. `past` ends at `time`, and may be empty at first.

        A signal of the whole district, such as the weather, has one row.
        """
        raise NotImplementedError


class FromWeather(Forecaster):
    """Is also handed the weather: rows of temperature, global and diffuse irradiance."""

    training_days: float = 0
    """How much more than `history_days` of the past `prepare` gets."""

    location_deg: tuple[float, float]

    def prepare(self, time: datetime, past: Floats, weather: Floats) -> None:
        """Called once, with what happened before `time`, the first step of the run."""

    def predict_from(self, time: datetime, past: Floats, weather: Floats, ahead: Floats) -> Floats:
        """`weather` goes with `past`. `ahead` is the weather's forecast, from `time` on."""
        raise NotImplementedError


class Perfect(Forecaster):
    """The data that the plant will get."""

    # It has no `predict`: the service reads the future for it, and hands that to no forecaster.
    history_days = 0


class Naive(Forecaster):
    """The last 24 hours again."""

    def predict(self, time: datetime, past: Floats, steps: int) -> Floats:
        return repeat(past, DAY_S // self.step_s, steps)


class LastWeek(Forecaster):
    """The same time last week."""

    history_days = 7

    def predict(self, time: datetime, past: Floats, steps: int) -> Floats:
        day = DAY_S // self.step_s
        if lacking := 7 * day - past.shape[1]:
            # Where last week lies before the data, the last 24 hours stand in.
            past = np.hstack([repeat(past, day, lacking), past])
        return repeat(past, 7 * day, steps)


def repeat(past: Floats, period: int, steps: int) -> Floats:
    """The last `period` steps of `past`, over and over."""
    if past.shape[1] < period:
        # The part of the period that lies before the data takes the latest value.
        latest = past[:, -1:] if past.shape[1] else np.zeros((len(past), 1))
        past = np.hstack([np.repeat(latest, period - past.shape[1], axis=1), past])
    past = past[:, -period:]
    return past[:, :steps] if steps <= period else past[:, np.arange(steps) % period]
