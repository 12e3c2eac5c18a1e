"""The weather that a study names."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from cosim.clock import DAY_S, Clock
from cosim.errors import InputError
from cosim.inputs.weather.files import read_weather
from cosim.inputs.weather.reference_years import WeatherSource, reference_source
from cosim.study.load import Case


def load_weather(case: Case) -> WeatherSource:
    keys = case.settings.weather
    if keys.file is None:
        return reference_source(keys.reference_year)
    return read_weather(
        Path(keys.file),
        latitude_deg=keys.latitude_deg,
        longitude_deg=keys.longitude_deg,
        zone=keys.zone,
        step_s=case.settings.time.step_s,
        region=keys.reference_year,
    )


def run_clock(case: Case) -> Clock:
    """The run's period. The coldest week is that of a measured file, or of the start's year."""
    time = case.settings.time
    clock = Clock(time.start, time.step_s, time.steps, time.zone)
    if not time.coldest_week:
        return clock
    weather, day = load_weather(case), clock.steps_per_day
    span = weather.span or replace(clock, steps=365 * day)
    skipped = round(-span.start.timestamp() % DAY_S / span.step_s)
    days = (span.steps - skipped) // day
    if days < 7:
        raise InputError(f"{weather.name} holds no whole week; give a start date")
    whole = span.window(skipped, skipped + days * day)
    daily_c = weather.at(whole).outdoor_c.reshape(days, day).mean(axis=1)
    first = int(np.convolve(daily_c, np.ones(7), "valid").argmin())
    return replace(clock, start=whole.time(first * day))
