"""PV from the weather's forecast."""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.clock import DAY_S, Clock
from cosim.errors import InputError
from cosim.forecast.forecasters import FromWeather
from cosim.inputs.profiles.shapes import pv_share, split_light, sun_at

CALIBRATION_DAYS = 14


class PvWeather(FromWeather):
    """PV from the weather's forecast, by the isotropic sky model."""

    def __init__(
        self,
        peak_kw: float | list[float] | None = None,
        tilt_deg: float | list[float] = 30,
        azimuth_deg: float | list[float] = 180,
    ) -> None:
        self._panels = {
            "tilt_deg": _column("tilt_deg", tilt_deg, 90),
            "azimuth_deg": _column("azimuth_deg", azimuth_deg, 360),
        }
        if peak_kw is not None:
            self._panels["peak_kw"] = _column("peak_kw", peak_kw, 1e9)
        self.history_days = CALIBRATION_DAYS if peak_kw is None else 0

    def prepare(self, time: datetime, past: Floats, weather: Floats) -> None:
        for name, values in self._panels.items():
            if len(values) not in (1, len(past)):
                raise InputError(
                    f"the option {name} has {len(values)} values; give one, or {len(past)}: "
                    "one for each building"
                )

    def predict_from(self, time: datetime, past: Floats, weather: Floats, ahead: Floats) -> Floats:
        known, panels = past.shape[1], self._panels
        outdoor_c, *light = np.hstack([weather, ahead])
        first = time - timedelta(seconds=known * self.step_s)
        sun = _sun(Clock(first, self.step_s, len(outdoor_c)), self.location_deg)
        lit = light[0] > 0
        dni, dhi, _ = split_light(sun[:, lit], light[0][lit], light[1][lit].clip(0))
        share = np.zeros((len(past), len(lit)))
        share[:, lit] = pv_share(
            panels["tilt_deg"], panels["azimuth_deg"], sun[:, lit], dni, dhi, outdoor_c[lit]
        )
        if (peak_kw := panels.get("peak_kw")) is None:
            # The size that would have given the energy of the past.
            made, modelled = (rows[:, :known].sum(axis=1, keepdims=True) for rows in (past, share))
            peak_kw = np.divide(made, modelled, out=np.zeros_like(made), where=modelled > 0)
        return peak_kw * share[:, known:]


def _column(name: str, given: Any, largest: float) -> Floats:
    values = given if isinstance(given, list) else [given]
    if not values or not all(type(v) in (int, float) and 0 <= v <= largest for v in values):
        raise InputError(
            f"the option {name} is {given!r:.60}; give a number from 0 to {largest:g}, or a list "
            "with one for each building"
        )
    return np.array(values, dtype=float)[:, np.newaxis]


def _sun(clock: Clock, location_deg: tuple[float, float]) -> Floats:
    """Worked out for whole days, which the next call needs again."""
    skipped = int(clock.start.timestamp() % DAY_S // clock.step_s)
    days = -(-(skipped + clock.steps) // clock.steps_per_day)
    whole = replace(clock, start=clock.time(-skipped), steps=days * clock.steps_per_day)
    return _sun_of_days(whole, location_deg)[:, skipped : skipped + clock.steps]


@lru_cache(maxsize=8)
def _sun_of_days(clock: Clock, location_deg: tuple[float, float]) -> Floats:
    return sun_at(clock, np.arange(clock.steps), *location_deg)
