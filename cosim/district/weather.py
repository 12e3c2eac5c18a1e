"""The weather that a study names."""

from pathlib import Path

from cosim.inputs.weather import WeatherSource, reference_source
from cosim.inputs.weather_file import read_weather
from cosim.study.load import Case

__all__ = ["WeatherSource", "load_weather"]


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
