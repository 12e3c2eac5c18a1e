"""Weather on a clock, from the test reference years (TRY 2010) of the Deutscher Wetterdienst."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.errors import InputError
from cosim.inputs.resample import calendar_years, resample
from cosim.inputs.standards import demandlib_file

_HOURS = 8760
_MARCH = 59 * 96
_COMPUTED = 9  # the file's flag for radiation that was not measured


@dataclass(frozen=True)
class Weather:
    """Means over each interval of `clock`. Irradiance is global and diffuse, on the horizontal."""

    clock: Clock
    latitude_deg: float
    longitude_deg: float
    outdoor_c: Floats
    ghi_w_m2: Floats
    dhi_w_m2: Floats


def reference_weather(region: int, clock: Clock) -> Weather:
    """The region's reference year, repeated every year; 29 February repeats the 28th."""
    if region not in range(1, 16):
        raise InputError(f"there is no weather region {region}; choose from 1 to 15")
    latitude_deg, longitude_deg, common_year = _reference_year(int(region))
    laid = np.zeros((3, clock.steps))
    for year, ticks in calendar_years(clock):
        cet = common_year
        if year.steps > cet.shape[1]:
            cet = np.hstack([cet[:, :_MARCH], cet[:, _MARCH - 96 :]])
        for row, values in zip(laid, np.roll(cet, -4, axis=1), strict=True):
            row[ticks] += resample(values, year, clock.window(ticks.start, ticks.stop))
    return Weather(clock, latitude_deg, longitude_deg, laid[0], laid[1] + laid[2], laid[2])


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
    hours_h = _radiation_edges_h(flag, longitude_deg)
    irradiance = [_spread(hourly, hours_h, edges_h) for hourly in (beam, diffuse)]
    return latitude_deg, longitude_deg, np.array([outdoor_c, *irradiance])


def _radiation_edges_h(flag: Floats, longitude_deg: float) -> Floats:
    """Where each hour of radiation begins, in CET.

    The files stamp every row with CET, but their radiation is symmetric about the sun's noon only
    if measured hours end at the stamp in true solar time, and computed ones are centred on it.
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


def _spread(hourly: Floats, hours_h: Floats, edges_h: Floats) -> Floats:
    """Quarter hours without steps: a monotone curve through the running sum keeps the energy."""
    from scipy.interpolate import PchipInterpolator

    total = PchipInterpolator(hours_h, np.append(0.0, hourly.cumsum()))
    return np.asarray(np.diff(total(edges_h.clip(hours_h[0], hours_h[-1]))).clip(0) * 4)
