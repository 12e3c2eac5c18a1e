"""Weather on a clock, and the test reference years (TRY 2010) of the Deutscher Wetterdienst."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.errors import InputError
from cosim.inputs.profiles.standard_days import demandlib_file
from cosim.inputs.times.resampling import calendar_years, resample

_HOURS = 8760
_MARCH = 59 * 96
_COMPUTED = 9  # the file's flag for radiation that was not measured


@dataclass(frozen=True)
class WeatherSeries:
    """Means over each interval of `clock`. Irradiance is global and diffuse, on the horizontal."""

    clock: Clock
    latitude_deg: float
    longitude_deg: float
    outdoor_c: Floats
    ghi_w_m2: Floats
    dhi_w_m2: Floats


@dataclass(frozen=True)
class WeatherSource:
    """`span` is the period of a measured file, or None for a typical year, which fits any clock."""

    name: str
    step_s: int
    span: Clock | None
    at: Callable[[Clock], WeatherSeries]
    filled: dict[str, int] = field(default_factory=dict)  # values of each signal


def reference_source(region: int) -> WeatherSource:
    return WeatherSource("test reference year", 3600, None, partial(reference_weather, region))


def reference_weather(region: int, clock: Clock) -> WeatherSeries:
    """The region's reference year, repeated every year; 29 February repeats the 28th."""
    if region not in range(1, 16):
        raise InputError(f"there is no weather region {region}; choose from 1 to 15")
    latitude_deg, longitude_deg, cet = _reference_year(int(region))
    air_c, beam, diffuse = _repeat_on_clock(cet, 4, clock)
    return WeatherSeries(clock, latitude_deg, longitude_deg, air_c, beam + diffuse, diffuse)


def _repeat_on_clock(common_year: Floats, ahead: int, clock: Clock) -> Floats:
    """Three rows of 365 days in quarter hours, `ahead` of them ahead of UTC, on any clock."""
    repeated = np.zeros((3, clock.steps))
    for year, ticks in calendar_years(clock):
        local = common_year
        if year.steps > local.shape[1]:
            local = np.hstack([local[:, :_MARCH], local[:, _MARCH - 96 :]])
        for row, values in zip(repeated, np.roll(local, -ahead, axis=1), strict=True):
            row[ticks] += resample(values, year, clock.window(ticks.start, ticks.stop))
    return repeated


@cache
def _reference_year(region: int) -> tuple[float, float, Floats]:
    """The site, and temperature, beam and diffuse irradiance by quarter hour of CET."""
    file = demandlib_file(f"vdi/resources_weather/TRY2010_{region:02}_Jahr.dat")
    head, body = file.read_text(encoding="utf-8").split("***")
    latitude_deg, longitude_deg = (
        int(degrees) + int(minutes) / 60
        for degrees, minutes in re.findall(r"(\d+)°\s*(\d+)'", head)
    )
    air_c, beam, diffuse, flag = np.loadtxt(body.splitlines()[1:], usecols=(8, 13, 14, 15)).T
    edges_h = np.arange(4 * _HOURS + 1) / 4
    outdoor_c = np.interp(edges_h[:-1] + 1 / 8, np.arange(1, _HOURS + 1), air_c, period=_HOURS)
    hours_h = radiation_edges_h(flag, longitude_deg)
    irradiance = [spread(hourly, hours_h, edges_h) for hourly in (beam, diffuse)]
    return latitude_deg, longitude_deg, np.array([outdoor_c, *irradiance])


def radiation_edges_h(flag: Floats, longitude_deg: float) -> Floats:
    """Where each hour of radiation begins, in CET.

    The files give every time in CET, but their radiation is symmetric about the sun's noon only
    if measured hours end at the timestamp in true solar time, and computed ones are centred on it.
    """
    angle = 2 * np.pi * np.arange(365) / 365
    # Equation of time (Spencer 1971).
    ahead_h = (12 / np.pi) * (
        0.0000075
        + 0.001868 * np.cos(angle)
        - 0.032077 * np.sin(angle)
        - 0.014615 * np.cos(2 * angle)
        - 0.040849 * np.sin(2 * angle)
    )
    late_h = np.where(flag[11::24] == _COMPUTED, 0.5, 1 - longitude_deg / 15 - ahead_h)
    # Days shift as a whole; the dark hours around midnight take up the difference.
    hours = np.arange(_HOURS + 1)
    anchors = (24 * np.arange(365)[:, None] + [2, 22]).ravel()
    return np.asarray(hours + np.interp(hours, anchors, np.repeat(late_h, 2)))


def spread(hourly: Floats, hours_h: Floats, edges_h: Floats) -> Floats:
    """Quarter hours without steps: a monotone curve through the running sum keeps the energy."""
    from scipy.interpolate import PchipInterpolator

    total = PchipInterpolator(hours_h, np.append(0.0, hourly.cumsum()))
    return np.asarray(np.diff(total(edges_h.clip(hours_h[0], hours_h[-1]))).clip(0) * 4)
