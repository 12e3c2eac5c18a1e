"""Weather files read with the keys of a study."""

from cosim.district.weather import weather_keys
from cosim.inputs.weather import files
from cosim.inputs.weather.source import as_source, for_run
from cosim.study.keys.weather import Weather


def read_weather(paths, run=None, **keys):
    file = list(map(str, paths)) if isinstance(paths, list) else str(paths)
    keys = Weather.model_validate({"file": file, **keys})
    weather = files.read_weather(keys.paths, weather_keys(keys))
    if run:
        weather, _ = for_run(weather, run, run, keys.gaps)
    return as_source(weather, run.step_s if run else 900)
