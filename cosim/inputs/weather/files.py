"""A user's weather file as a source of weather on any clock. See docs/weather.md."""

import logging
import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from cosim.arrays import Floats
from cosim.clock import DAY_S, Clock, format_time
from cosim.errors import InputError, Problems, suggest
from cosim.inputs.profiles.files import read_profiles
from cosim.inputs.series.gaps import usable
from cosim.inputs.series.series import FileSeries
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.tables.text import read_text
from cosim.inputs.times.resampling import QUARTER_S, resample
from cosim.inputs.weather import reference_years
from cosim.inputs.weather.formats import AIR_RANGE_C, SUN_RANGE_W_M2, HourlyWeather, read_hours
from cosim.inputs.weather.reference_years import WeatherSeries, WeatherSource

LIMIT_BYTES = 60_000_000
_YEAR_S = 365 * DAY_S
_NOT_TEXT = (".xlsx", ".xlsm", ".xls", ".parquet")
_RANGES = {"outdoor_c": AIR_RANGE_C, "ghi_w_m2": SUN_RANGE_W_M2, "dhi_w_m2": SUN_RANGE_W_M2}


def read_weather(
    path: Path,
    *,
    latitude_deg: float | None = None,
    longitude_deg: float | None = None,
    zone: str | None = None,
    step_s: int = QUARTER_S,
    region: int = 13,
) -> WeatherSource:
    """The format is told from the content. `region` completes a file of less than a year."""
    hours = None
    if path.suffix.lower() not in _NOT_TEXT:
        hours = read_hours(path, read_text(path, LIMIT_BYTES))
    stated = hours.site_deg if hours and hours.site_deg else (None, None)
    north = stated[0] if latitude_deg is None else latitude_deg
    east = stated[1] if longitude_deg is None else longitude_deg
    if hours is None:
        span, source_step_s, rows = _table(path, math.gcd(step_s, QUARTER_S), zone)
    else:
        rows, source_step_s = _quarters(hours), 3600
        start = datetime(1970, 1, 1, tzinfo=UTC)
        start += timedelta(hours=(hours.first_h or 0) - hours.ahead_h)
        span = Clock(start, QUARTER_S, len(rows[0]))
    if north is None or east is None:
        raise InputError(
            f"{path}: the sun's position needs the site's latitude and longitude; "
            "set weather.latitude_deg and weather.longitude_deg"
        )
    if len(rows) == 2:
        rows.append(_diffuse(rows[1], span, north, east))
    values = np.array([rows[0], rows[1], np.minimum(rows[1], rows[2])])
    if hours is None or hours.first_h is not None:
        measured = _Measured(path, span, values, north, east, region)
        return WeatherSource(path.name, source_step_s, span, measured.at)
    ahead = round(4 * hours.ahead_h)

    def typical(clock: Clock) -> WeatherSeries:
        repeated = reference_years.repeat_on_clock(values, ahead, clock)
        return WeatherSeries(clock, north, east, *repeated)

    return WeatherSource(path.name, source_step_s, None, typical)


@dataclass
class _Measured:
    path: Path
    span: Clock
    values: Floats
    latitude_deg: float
    longitude_deg: float
    region: int
    warned: bool = False

    def at(self, clock: Clock) -> WeatherSeries:
        """Outside the span, a stand-in: yearly totals can only be shared out over whole years."""
        span, values = self.span, self.values
        first = min(0, (clock.start - span.start) // timedelta(seconds=span.step_s))
        stop = max(span.steps, -((span.start - clock.end) // timedelta(seconds=span.step_s)))
        wide = span.window(first, stop)
        if wide.steps > span.steps:
            values = self._stand_in(wide, first)
            values[:, -first : span.steps - first] = self.values
        repeated = [resample(row, wide, clock).copy() for row in values]
        return WeatherSeries(clock, self.latitude_deg, self.longitude_deg, *repeated)

    def _stand_in(self, wide: Clock, first: int) -> Floats:
        span = self.span
        year = _YEAR_S // span.step_s
        if span.steps >= year:
            ticks = first + np.arange(wide.steps)
            after = span.steps - year + (ticks - span.steps) % year
            return self.values[:, np.where(ticks < 0, ticks % year, after)]
        if not self.warned:
            self.warned = True
            logging.getLogger(__name__).warning(
                "%s covers only %s to %s; to share out yearly totals, German test reference year "
                "%d stands in for the rest of the year",
                *(self.path, format_time(span.start), format_time(span.end), self.region),
            )
        # Moved to the site's solar time, and by half a year south of the equator.
        reference = reference_years.reference_source(self.region)
        east_deg = self.longitude_deg - reference.at(span).longitude_deg
        shift = round((240 * east_deg + 182 * DAY_S * (self.latitude_deg < 0)) / span.step_s)
        other = reference.at(wide.window(shift, shift + wide.steps))
        return np.array([other.outdoor_c, other.ghi_w_m2, other.dhi_w_m2])


def _quarters(hours: HourlyWeather) -> list[Floats]:
    count = len(hours.air_c)
    edges_h = np.arange(4 * count + 1) / 4
    period = count if hours.first_h is None else None
    read_h = np.arange(count) + hours.air_at_h
    rows = [np.interp(edges_h[:-1] + 1 / 8, read_h, hours.air_c, period=period)]
    sun_h = np.arange(count + 1.0) + hours.sun_late_h
    # The first and last hours stretch or shrink to the file's ends, so no energy is lost.
    sun_h[0], sun_h[-1] = min(0, sun_h[1] - 0.25), max(count, sun_h[-2] + 0.25)
    suns = [sun for sun in (hours.ghi_w_m2, hours.dhi_w_m2) if sun is not None]
    return rows + [reference_years.spread(sun.clip(0), sun_h, edges_h) for sun in suns]


def _table(path: Path, step_s: int, zone: str | None) -> tuple[Clock, int, list[Floats]]:
    try:
        found, _ = read_profiles(
            [path],
            ReadOptions(zone, key="weather"),
            {},
            {},
            lambda name: name.removeprefix("district.") in _RANGES,
        )
        clock = found.span(step_s)
        assert clock is not None
        usable(found, clock, clock, "refuse", "weather")
        columns = {name: found.on(clock, name) for name in found.columns}
        series, source_step_s = FileSeries.even(str(path), clock, columns), found.step_s
    except InputError as error:
        raise InputError(
            *(_for_weather(problem) for problem in error.problems),
            f"{path}: read as a table of time, outdoor_c and ghi_w_m2, since it is not an EPW "
            "file, a PVGIS or DWD typical year or a KNMI hourly file",
        ) from None
    columns = {name.removeprefix("district."): row for name, row in series.columns.items()}
    problems, rows = Problems(), []
    for name, (low, high) in _RANGES.items():
        if name not in columns:
            if name != "dhi_w_m2":
                spare = set(columns) - set(_RANGES)
                hint = f", or rename another: {suggest(name, spare)}" if spare else ""
                problems.add(f"{path} lacks the column {name}; add it{hint}")
            continue
        values = columns[name]
        for tick in np.flatnonzero(~((values >= low) & (values <= high)))[:1].tolist():
            problems.add(
                f"{path}: {name} is {values[tick]:g} at {format_time(clock.time(tick))}; "
                f"give {low:g} to {high:g}: check the unit, and fill in missing values"
            )
        rows.append(values if name == "outdoor_c" else values.clip(0))
    problems.raise_any()
    return clock, source_step_s, rows


def _for_weather(problem: str) -> str:
    """The table reader's advice names the keys of profile files."""
    problem = problem.replace("profiles.zone", "weather.zone")
    return problem.replace(", or set `profiles.time_column`", "")


def _diffuse(ghi_w_m2: Floats, clock: Clock, latitude_deg: float, longitude_deg: float) -> Floats:
    """The diffuse part of global irradiance (Erbs et al. 1982)."""
    import pandas as pd
    from pvlib import irradiance, solarposition

    lit, dhi_w_m2 = np.flatnonzero(ghi_w_m2 > 0), np.zeros(clock.steps)
    if len(lit):
        middles = pd.Timestamp(clock.start) + pd.to_timedelta((lit + 0.5) * clock.step_s, unit="s")
        zenith = solarposition.ephemeris(middles, latitude_deg, longitude_deg)["zenith"].to_numpy()
        dhi_w_m2[lit] = irradiance.erbs(ghi_w_m2[lit], zenith, middles.dayofyear.to_numpy())["dhi"]
    return dhi_w_m2
