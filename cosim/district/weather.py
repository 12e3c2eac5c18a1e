"""The weather that a study names."""

from dataclasses import replace

import numpy as np

from cosim.clock import DAY_S, Clock
from cosim.district.input_files import read_options
from cosim.errors import InputError, warn
from cosim.inputs.series.series import FileSeries
from cosim.inputs.times.typical_year import standard_offset_s
from cosim.inputs.weather.daylight import sun_at_night
from cosim.inputs.weather.files import WeatherKeys, read_weather
from cosim.inputs.weather.reference_years import WeatherSource, reference_source
from cosim.inputs.weather.source import as_source, for_run
from cosim.study.keys.weather import Weather
from cosim.study.load import Case


def weather_keys(keys: Weather, zone: str = "UTC", year: int = 2019) -> WeatherKeys:
    """`zone` and `year` are the run's."""
    return WeatherKeys(
        read_options(keys, "weather", zone),
        dict(keys.columns.items()),
        dict(keys.units.items()),
        keys.latitude_deg,
        keys.longitude_deg,
        standard_offset_s(keys.zone or zone, year) if keys.typical_year else None,
    )


def load_weather(case: Case, wanted: Clock, run: Clock | None) -> tuple[WeatherSource, Clock]:
    """With as much of `wanted` as it holds around the run. Without a run, no gap is refused."""
    keys = case.settings.weather
    if keys.file is None:
        return reference_source(keys.reference_year), wanted
    time = case.settings.time
    weather = read_weather(keys.paths, weather_keys(keys, time.zone, time.start.year))
    if run:
        weather, wanted = for_run(weather, wanted, run, keys.gaps)
    return as_source(weather, time.step_s, keys.reference_year), wanted


def check_daylight(
    case: Case, site_deg: tuple[float, float], series: FileSeries, signal: str, key: str
) -> None:
    """Warns of a single signal's sun at night, if the study or its weather file states the site."""
    keys = case.settings.weather
    if keys.latitude_deg is not None and keys.longitude_deg is not None:
        site_deg = keys.latitude_deg, keys.longitude_deg
    elif keys.file is None:
        return
    if signal in ("ghi_w_m2", "pv_kw") and (finding := sun_at_night(series, signal, site_deg)):
        warn(f"{finding}; check `{key}.zone` and the site")


def run_clock(case: Case) -> Clock:
    """The run's period. The coldest week is that of a measured file, or of the start's year."""
    time = case.settings.time
    clock = Clock(time.start, time.step_s, time.steps, time.zone)
    if not time.coldest_week:
        return clock
    weather, _ = load_weather(case, clock, None)
    span = weather.span or replace(clock, steps=365 * clock.steps_per_day)
    day = span.steps_per_day
    skipped = round(-span.start.timestamp() % DAY_S / span.step_s)
    days = (span.steps - skipped) // day
    if days < 7:
        raise InputError(f"{weather.name} holds no whole week; give a start date")
    whole = span.window(skipped, skipped + days * day)
    daily_c = weather.at(whole).outdoor_c.reshape(days, day).mean(axis=1)
    first = int(np.convolve(daily_c, np.ones(7), "valid").argmin())
    return replace(clock, start=whole.time(first * day))
