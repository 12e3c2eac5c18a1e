"""One year of one building, up to a scale, for each kind of profile. See docs/data.md.

A shape does once what the district shares, and returns the function that draws a building.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.random import Generator

from cosim.arrays import Floats, Ints
from cosim.clock import Clock
from cosim.inputs.profiles import standard_days
from cosim.inputs.weather.reference_years import WeatherSeries

Draw = Callable[[Mapping[str, float], Generator], Floats]

HEATING_LIMIT_C = 15.0
SOLAR_GAIN_K_M2_W = 0.01
MAX_STEEPNESS = 1.5
DRAW_KG = 20.0
FLAT_MWH = 2.5
APPLIANCE_KW = 0.5
STANDBY_SHARE = 0.35


@dataclass(frozen=True)
class Year:
    """A UTC year in quarter hours. `rng` gives the random numbers that all buildings share."""

    clock: Clock
    weather_for: Callable[[Clock], WeatherSeries]
    rng: Generator


def space_heat(year: Year) -> Draw:
    weather = year.weather_for(year.clock)
    _, quarter = local_time(year.clock)
    day_c = _trailing_mean(weather.outdoor_c, 96)
    # BDEW's weights for the last four days stand for the building's mass.
    slow_c = sum(np.roll(day_c, 96 * day) * 0.5**day for day in range(4)) / 1.875
    gain_k = SOLAR_GAIN_K_M2_W * _trailing_mean(weather.ghi_w_m2, 16)
    felt_c = 0.75 * slow_c + 0.25 * weather.outdoor_c + gain_k
    classes = np.ceil((np.asarray(slow_c) + 15) / 5).clip(0, 9).astype(np.int64)
    pattern = standard_days.heating_days()[classes, quarter]
    pattern = pattern * _noise(year.rng, len(quarter), 96, 0.04)

    # A steeper response to cold gives a higher peak for the same yearly heat.
    powers = np.linspace(1, MAX_STEEPNESS, 6)
    trials = [(HEATING_LIMIT_C - felt_c).clip(0) ** power * pattern for power in powers]
    crests = [np.quantile(trial, 0.9995) / (trial.mean() or 1) for trial in trials]

    def draw(options: Mapping[str, float], rng: Generator) -> Floats:
        crest = options["peak_kw"] / (options["yearly_mwh"] * 4000 / len(pattern))
        cold_k = (HEATING_LIMIT_C + rng.uniform(-1, 1) - felt_c).clip(0)
        need = cold_k ** np.interp(crest, crests, powers) * np.roll(pattern, rng.integers(-3, 4))
        need = need * _noise(rng, len(need), 96, 0.05)
        return np.asarray(need * _noise(rng, len(need), 4, 0.07))

    return draw


def hot_water(year: Year) -> Draw:
    local, quarter = local_time(year.clock)
    pattern = standard_days.hot_water_days()[(local.dayofweek >= 5).astype(np.int64), quarter]
    season = 1 + 0.1 * np.cos(2 * np.pi * (local.dayofyear.to_numpy() - 30) / 365)
    pattern = pattern * season * _noise(year.rng, len(pattern), 96, 0.05)

    def draw(options: Mapping[str, float], rng: Generator) -> Floats:
        rate = np.roll(pattern, rng.integers(-3, 4)) * _noise(rng, len(pattern), 96, 0.15)
        return _events(rng, rate, options["yearly_t"] * 1000 / DRAW_KG)

    return draw


def household(year: Year) -> Draw:
    from demandlib.bdew import H25

    local, quarter = local_time(year.clock)
    kind = np.array([2, 2, 2, 2, 2, 0, 1])[local.dayofweek]
    pattern = standard_days.household_days()[local.month - 1, kind, quarter]
    pattern = pattern * H25.dynamisation_function(local).to_numpy()
    pattern *= _noise(year.rng, len(pattern), 96, 0.04) / pattern.mean()

    def draw(options: Mapping[str, float], rng: Generator) -> Floats:
        flats = max(options["yearly_mwh"] / FLAT_MWH, 1)
        rate = (np.roll(pattern, rng.integers(-2, 3)) - STANDBY_SHARE).clip(0.02)
        rate *= _noise(rng, len(rate), 96, 0.3 / flats**0.5)
        rate *= _noise(rng, len(rate), 6, 0.8 / flats**0.5)
        uses = (1 - STANDBY_SHARE) * options["yearly_mwh"] * 4000 / APPLIANCE_KW
        used = _events(rng, rate, uses)
        return np.asarray(STANDBY_SHARE + (1 - STANDBY_SHARE) * used / used.mean())

    return draw


def pv(year: Year) -> Draw:
    weather = year.weather_for(year.clock)
    lit = np.flatnonzero(weather.ghi_w_m2 > 0)
    sun = sun_at(year.clock, lit, weather.latitude_deg, weather.longitude_deg)
    dni, dhi, clear_dni = split_light(sun, weather.ghi_w_m2[lit], weather.dhi_w_m2[lit])
    # Broken cloud flickers most; a clear or a closed sky hardly does.
    sunny = (dni / clear_dni).clip(0, 1)
    dni = dni + np.minimum(sunny, 1 - sunny) * clear_dni * _flicker(year)[lit]
    dhi = dhi * _noise(year.rng, year.clock.steps, 2, 0.08)[lit]

    @lru_cache(maxsize=16)
    def output(tilt_deg: float, azimuth_deg: float) -> Floats:
        power = np.zeros(year.clock.steps)
        power[lit] = pv_share(tilt_deg, azimuth_deg, sun, dni, dhi, weather.outdoor_c[lit])
        return power

    def draw(options: Mapping[str, float], rng: Generator) -> Floats:
        power = output(options["tilt_deg"], options["azimuth_deg"])
        return power * _noise(rng, len(power), 3, 0.03)

    return draw


def sun_at(clock: Clock, ticks: Ints, latitude_deg: float, longitude_deg: float) -> Floats:
    """Rows of zenith and azimuth in degrees, in the middle of each of `ticks`."""
    import pandas as pd
    from pvlib.solarposition import ephemeris

    middles = pd.Timestamp(clock.start) + pd.to_timedelta((ticks + 0.5) * clock.step_s, unit="s")
    sun = ephemeris(middles, latitude_deg, longitude_deg)
    return np.array([sun["apparent_zenith"], sun["azimuth"]])


def split_light(sun: Floats, ghi_w_m2: Floats, dhi_w_m2: Floats) -> tuple[Floats, Floats, Floats]:
    """Direct normal and diffuse irradiance, and the direct normal of a clear sky."""
    height = np.cos(np.radians(sun[0])).clip(0)
    clear_dni = 1353 * 0.7 ** (height.clip(0.01) ** -0.678)  # Meinel and Meinel 1976
    beam = (ghi_w_m2 - dhi_w_m2).clip(0)
    # Beam that the sun's height cannot explain counts as diffuse, or dawn would spike.
    dni = np.minimum(beam / height.clip(0.01), 1.1 * clear_dni) * (height > 0.01)
    return dni, ghi_w_m2 - dni * height, clear_dni


def pv_share(
    tilt_deg: float | Floats,
    azimuth_deg: float | Floats,
    sun: Floats,
    dni: Floats,
    dhi: Floats,
    outdoor_c: Floats,
) -> Floats:
    """A panel's output under an isotropic sky, as a share of that at 1000 W/m2 and 25 C."""
    from pvlib.irradiance import get_total_irradiance
    from pvlib.pvsystem import pvwatts_dc
    from pvlib.temperature import faiman

    ghi = dhi + dni * np.cos(np.radians(sun[0])).clip(0)
    plane = get_total_irradiance(
        tilt_deg, azimuth_deg, sun[0], sun[1], dni, ghi, dhi, model="isotropic"
    )["poa_global"]
    cell_c = faiman(plane, outdoor_c)
    return np.asarray(pvwatts_dc(plane, cell_c, 1.0, -0.004).clip(0))


def local_time(clock: Clock) -> tuple[Any, Ints]:
    """The local calendar, and the quarter hour of the local day."""
    import pandas as pd

    from cosim.inputs.times.zones import time_zone

    utc = pd.date_range(clock.start, periods=clock.steps, freq="15min")
    local = utc.tz_convert(time_zone(clock.zone)).tz_localize(None)
    return local, np.asarray(local.hour * 4 + local.minute // 15, dtype=np.int64)


def _trailing_mean(values: Floats, steps: int) -> Floats:
    """The year wraps around, so that it needs no weather but its own."""
    wrapped = np.concatenate([values[1 - steps :], values])
    return np.asarray(np.convolve(wrapped, np.full(steps, 1 / steps), "valid"), dtype=np.float64)


def _noise(rng: Generator, steps: int, spacing: int, spread: float) -> Floats:
    """A positive factor near 1, drawn anew every `spacing` steps and joined by straight lines."""
    knots = np.exp(spread * rng.standard_normal(steps // spacing + 2) - spread**2 / 2)
    lines = np.multiply.outer(np.arange(spacing) / spacing, np.diff(knots))
    lines += knots[:-1]
    return np.asarray(lines.T.ravel()[:steps])


def _events(rng: Generator, rate: Floats, yearly: float) -> Floats:
    """Poisson events with exponential sizes, summed per step."""
    # A floor keeps a tiny yearly total from having no event at all.
    counts = rng.poisson(rate * (max(yearly, 365) / rate.sum()))
    return np.asarray(rng.standard_gamma(counts))


def _flicker(year: Year) -> Floats:
    """Passing clouds, between -1 and 1, with a mean of zero in every hour."""
    hours = year.rng.uniform(-1, 1, (year.clock.steps // 4, 4))
    return np.asarray((hours - hours.mean(axis=1, keepdims=True)).ravel() / 1.5)
