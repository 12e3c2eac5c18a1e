"""Where the sun stands at a site: diffuse light, and light at a time when there can be none."""

import numpy as np

from cosim.arrays import Floats
from cosim.clock import DAY_S, Clock
from cosim.inputs.series.series import FileSeries
from cosim.inputs.times.zones import instant
from cosim.inputs.weather.quantity import Site, place_at

_TWILIGHT = -0.02  # the sine of about a degree below the horizon
_NIGHT_SHARE = 0.01
_LONGEST_ROW_S = 3 * 3600


def sun_height(times_s: Floats, site_deg: Site) -> Floats:
    """The sine of the sun's elevation, within about half a degree."""
    from pvlib import solarposition

    declination = solarposition.declination_spencer71(_day_of_year(times_s))
    angle = _hour_angle(times_s, site_deg[1])
    zenith = solarposition.solar_zenith_analytical(np.radians(site_deg[0]), angle, declination)
    return np.asarray(np.cos(zenith))


def diffuse(ghi_w_m2: Floats, clock: Clock, site_deg: Site) -> Floats:
    """The diffuse part of global irradiance (Erbs et al. 1982)."""
    import pandas as pd
    from pvlib import irradiance, solarposition

    lit, dhi_w_m2 = np.flatnonzero(ghi_w_m2 > 0), np.zeros(clock.steps)
    if len(lit):
        middles = pd.Timestamp(clock.start) + pd.to_timedelta((lit + 0.5) * clock.step_s, unit="s")
        zenith = solarposition.ephemeris(middles, *site_deg)["zenith"].to_numpy()
        dhi_w_m2[lit] = irradiance.erbs(ghi_w_m2[lit], zenith, middles.dayofyear.to_numpy())["dhi"]
    return dhi_w_m2


def from_noon_h(amounts: Floats, times_s: Floats, longitude_deg: float) -> float | None:
    """How long after solar noon the light has its centre; None if it has no daily rhythm."""
    centre = np.sum(amounts * np.exp(1j * _hour_angle(times_s, longitude_deg)))
    return float(np.angle(centre) * 12 / np.pi) if abs(centre) > 0.4 * amounts.sum() else None


def sun_at_night(series: FileSeries, signal: str, site_deg: Site) -> str | None:
    """The place and the finding, if a shift in time has put a part of the light into the night."""
    values, lengths_s = series.columns[signal], np.diff(series.edges_s)
    lit = np.flatnonzero((values > 0) & (lengths_s <= _LONGEST_ROW_S))
    if not len(lit):
        return None
    starts_s, amounts = 1.0 * series.edges_s[lit], values[lit] * lengths_s[lit]
    heights = [sun_height(starts_s + part * lengths_s[lit], site_deg) for part in (0, 0.5, 1)]
    night = np.max(heights, axis=0) < _TWILIGHT
    late_h = from_noon_h(amounts, starts_s + lengths_s[lit] / 2, site_deg[1])
    share = amounts[night].sum() / amounts.sum()
    if share < _NIGHT_SHARE or late_h is None or abs(late_h) < 0.75:
        return None
    row = lit[night][values[lit][night].argmax()]
    time_s = int(series.edges_s[row])
    return (
        f"{place_at(series, time_s)}: {signal} is {values[row]:.4g} at {instant(time_s):%H:%M} "
        f"UTC, when it is night at latitude {site_deg[0]:g}, longitude {site_deg[1]:g}; "
        f"{100 * share:.0f} % of the sun falls at night, and it peaks {abs(late_h):.1f} h "
        f"{'after' if late_h > 0 else 'before'} solar noon"
    )


def _day_of_year(times_s: Floats) -> Floats:
    return times_s / DAY_S % 365.2425 + 0.5


def _hour_angle(times_s: Floats, longitude_deg: float) -> Floats:
    from pvlib import solarposition

    ahead_s = 240 * longitude_deg + 60 * solarposition.equation_of_time_spencer71(
        _day_of_year(times_s)
    )
    return np.asarray(2 * np.pi * ((times_s + ahead_s) % DAY_S / DAY_S - 0.5))
