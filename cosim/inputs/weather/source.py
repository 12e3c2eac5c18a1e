"""The weather of files on any clock: gaps in the run, and a stand-in for what the files lack."""

from dataclasses import dataclass, replace
from datetime import timedelta
from math import gcd

import numpy as np

from cosim.arrays import Floats
from cosim.clock import DAY_S, Clock
from cosim.errors import InputError, warn
from cosim.inputs.series.gaps import usable, within
from cosim.inputs.series.series import FileSeries, edges_s
from cosim.inputs.times.resampling import QUARTER_S, resample
from cosim.inputs.weather import daylight
from cosim.inputs.weather.files import FileWeather
from cosim.inputs.weather.quantity import AIR, DIFFUSE, DIRECT, GLOBAL, NORMAL
from cosim.inputs.weather.reference_years import WeatherSeries, WeatherSource, reference_source

_YEAR_S = 365 * DAY_S


def for_run(
    weather: FileWeather, wanted: Clock, run: Clock, gaps: str
) -> tuple[FileWeather, Clock]:
    """With its gaps dealt with, and as much of `wanted` as it holds around the run."""
    span, aligned = _span(weather, run.step_s), run.start.timestamp() % run.step_s == 0
    step_s = run.step_s if aligned else gcd(run.step_s, QUARTER_S)
    wanted = within(wanted, run, None if _is_typical(weather) else span, weather.name, "weather")
    held, fine_run = (
        Clock(own.start, step_s, own.steps * own.step_s // step_s) for own in (wanted, run)
    )
    needed = {}
    for signal, own in weather.needed.items():
        series, held = usable(own.series, held, fine_run, gaps, "weather")
        needed[signal] = replace(own, series=series)
    if (diffuse := weather.diffuse) and (lacking := np.isnan(diffuse.on(fine_run))).any():
        warn(
            f"{weather.name} lacks diffuse irradiance for {lacking.sum() * step_s / 3600:.4g} h of "
            "the run; there it is estimated from global irradiance"
        )
    return replace(weather, needed=needed), within(wanted, run, held, weather.name)


def as_source(weather: FileWeather, step_s: int = QUARTER_S, region: int = 13) -> WeatherSource:
    """The reference year of `region` stands in for what is missing."""
    span = _span(weather, step_s)
    rows = {signal: own.on(span) for signal, own in weather.needed.items()}
    if NORMAL in rows:
        middles_s = edges_s(span)[:-1].astype(np.float64) + span.step_s / 2
        rows[DIRECT] = rows[NORMAL] * daylight.sun_height(middles_s, weather.site_deg).clip(0)
    if GLOBAL not in rows:
        rows[GLOBAL] = rows[DIRECT] + rows[DIFFUSE]
    ghi, dhi = rows[GLOBAL], rows.get(DIFFUSE, np.full(span.steps, np.nan))
    if weather.diffuse:
        dhi = weather.diffuse.on(span)
    if (lacking := np.isnan(dhi)).any():
        dhi[lacking] = daylight.diffuse(ghi * lacking, span, weather.site_deg)[lacking]
    values = np.array([rows[AIR], ghi, np.minimum(ghi, dhi)])
    if (gaps := np.isnan(values)).any():
        values[gaps] = _reference(region, weather, span)[gaps]
    filled = {
        signal if signal == AIR else GLOBAL: own.series.filled[signal].values
        for signal, own in weather.needed.items()
        if own.series.filled
    }
    source_step_s = max(own.series.step_s for own in weather.needed.values())
    laid = _Laid(weather, span, values, region)
    measured = None if _is_typical(weather) else span
    return WeatherSource(weather.name, source_step_s, measured, laid.at, filled)


@dataclass(frozen=True)
class _Laid:
    """`values` are temperature, global and diffuse irradiance over `span`."""

    weather: FileWeather
    span: Clock
    values: Floats
    region: int

    def at(self, clock: Clock) -> WeatherSeries:
        """Outside the span, a stand-in: yearly totals can only be shared out over whole years."""
        weather, span, values = self.weather, self.span, self.values
        if any(len(own.series.gaps_on(clock, signal)) for signal, own in weather.needed.items()):
            self._warn("has gaps outside the run", "them")
        if _is_typical(weather):
            year = FileSeries.even(weather.name, span, dict(zip("agd", values, strict=True)))
            year = replace(year, typical_offset_s=weather.needed[AIR].series.typical_offset_s)
            rows = [year.on(clock, name) for name in year.columns]
            return WeatherSeries(clock, *weather.site_deg, *rows)
        first = min(0, (clock.start - span.start) // timedelta(seconds=span.step_s))
        stop = max(span.steps, -((span.start - clock.end) // timedelta(seconds=span.step_s)))
        wide = span.window(first, stop)
        if wide.steps > span.steps:
            values = self._stand_in(wide, first)
            values[:, -first : span.steps - first] = self.values
        rows = [resample(row, wide, clock).copy() for row in values]
        return WeatherSeries(clock, *weather.site_deg, *rows)

    def _stand_in(self, wide: Clock, first: int) -> Floats:
        span = self.span
        year = _YEAR_S // span.step_s
        if span.steps >= year:
            ticks = first + np.arange(wide.steps)
            after = span.steps - year + (ticks - span.steps) % year
            return self.values[:, np.where(ticks < 0, ticks % year, after)]
        self._warn(f"covers only {span.period}", "the rest of the year")
        return _reference(self.region, self.weather, wide)

    def _warn(self, fault: str, part: str) -> None:
        warn(
            f"{self.weather.name} {fault}; to share out yearly totals, German test reference year "
            f"{self.region} stands in for {part}"
        )


def _reference(region: int, weather: FileWeather, clock: Clock) -> Floats:
    """Moved to the site's solar time, and by half a year south of the equator."""
    reference, (north_deg, east_deg) = reference_source(region), weather.site_deg
    east_deg -= reference.at(clock.window(0, 1)).longitude_deg
    shift = round((240 * east_deg + 182 * DAY_S * (north_deg < 0)) / clock.step_s)
    other = reference.at(clock.window(shift, shift + clock.steps))
    return np.array([other.outdoor_c, other.ghi_w_m2, other.dhi_w_m2])


def _is_typical(weather: FileWeather) -> bool:
    return all(own.series.typical_offset_s is not None for own in weather.needed.values())


def _span(weather: FileWeather, run_step_s: int) -> Clock:
    """What all measured quantities cover, or else the typical year's own dates."""
    needed = list(weather.needed.values())
    step_s = QUARTER_S if all(own.smooth for own in needed) else gcd(run_step_s, QUARTER_S)
    measured = [own for own in needed if own.series.typical_offset_s is None]
    spans = [own.own_span(QUARTER_S if own.smooth else step_s) for own in measured or needed[:1]]
    start, end = max(span.start for span in spans), min(span.end for span in spans)
    if end <= start:
        periods = (f"{own.signal} {s.period}" for own, s in zip(measured, spans, strict=True))
        raise InputError(
            f"{weather.name} have no time in common ({'; '.join(periods)}); give one period"
        )
    return Clock(start, step_s, (end - start) // timedelta(seconds=step_s))
