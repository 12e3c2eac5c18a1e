"""The time series that drive a run. The plant and the perfect forecast both read these arrays."""

from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.clock import DAY_S, Clock, stamp
from cosim.district.buildings import Buildings
from cosim.errors import InputError, Problems, suggest
from cosim.inputs.generate import check_options, check_values, generate
from cosim.inputs.series import Series, read_series
from cosim.inputs.weather import reference_weather
from cosim.study.load import Case

LOOKAHEAD_DAYS = 7
WEATHER_SIGNALS = ("outdoor_c", "ghi_w_m2", "dhi_w_m2")

Rows = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Origin:
    source: str
    clock: Clock
    step_s: int


@dataclass(frozen=True)
class Inputs:
    """Arrays of (buildings, steps), or (1, steps) for the district, over `clock`.

    `clock` covers the run and, as far as the data reach, its history and its horizon.
    """

    clock: Clock
    building: dict[str, Rows]
    district: dict[str, Rows]
    origins: dict[str, Origin]

    def index(self, time: datetime) -> int:
        return _steps_between(self.clock.start, time, self.clock.step_s)


def load_inputs(case: Case, buildings: Buildings, run: Clock, history_days: float) -> Inputs:
    settings, profiles = case.settings, case.settings.profiles
    before = round((history_days + settings.time.warmup_days) * run.steps_per_day)
    clock = run.window(-before, run.steps + LOOKAHEAD_DAYS * run.steps_per_day)
    weather_for = partial(reference_weather, settings.weather.reference_year)
    problems = Problems()
    building: dict[str, Rows] = {}
    district: dict[str, Rows] = {}
    origin = Origin("generated", run, run.step_s)
    if profiles.file:
        series = read_series(Path(profiles.file), run.step_s, profiles.zone)
        origin = Origin(series.path.name, series.clock, series.source_step_s)
        with problems.gather():
            clock = _clip(clock, run, series.clock, series.path)
        first = _steps_between(series.clock.start, clock.start, run.step_s)
        with problems.gather():
            building, district = _from_file(series, buildings, list(profiles.generate))
        for signals in (building, district):
            signals |= {
                name: rows[:, first : first + clock.steps] for name, rows in signals.items()
            }
    else:
        for name, generator in profiles.generate.items():
            with problems.gather(case.place(f"profiles.generate.{name}")):
                check_options(generator.shape, list(generator.options))
                options = {key: buildings.values(item) for key, item in generator.options.items()}
                check_values(generator.shape, options, len(buildings.names))
                building[name] = generate(
                    generator.shape, options, len(buildings.names), clock, weather_for,
                    settings.seed, name,
                )  # fmt: skip
    problems.raise_any()
    origins = dict.fromkeys([*building, *district], origin)
    weather = weather_for(clock)
    for name in WEATHER_SIGNALS:
        district.setdefault(name, getattr(weather, name)[np.newaxis])
        origins.setdefault(name, Origin("test reference year", run, 3600))
    return Inputs(clock, building, district, origins)


def day_of_year(time: datetime) -> float:
    return (time - datetime(time.year, 1, 1, tzinfo=time.tzinfo)).total_seconds() / DAY_S


def _steps_between(start: datetime, end: datetime, step_s: int) -> int:
    return round((end - start).total_seconds() / step_s)


def _clip(wanted: Clock, run: Clock, held: Clock, path: Path) -> Clock:
    """The part of `wanted` that a file holds, which must include the run."""
    if held.start > run.start or held.end < run.end:
        raise InputError(
            f"{path} is too short: it covers {stamp(held.start)} to {stamp(held.end)}, but the "
            f"run needs {stamp(run.start)} to {stamp(run.end)}; give a longer file, or change "
            "--start and --days (time.start and time.days)"
        )
    return wanted.window(
        max(0, _steps_between(wanted.start, held.start, run.step_s)),
        min(wanted.steps, _steps_between(wanted.start, held.end, run.step_s)),
    )


def _from_file(
    series: Series, buildings: Buildings, needed: list[str]
) -> tuple[dict[str, Rows], dict[str, Rows]]:
    """The file's building signals and district signals. Each building needs every signal."""
    owners = [name.partition(".") for name in series.columns]
    names = set(buildings.names)
    signals = dict.fromkeys([*needed, *(signal for owner, _, signal in owners if owner in names)])
    wanted = [f"{name}.{signal}" for name in buildings.names for signal in signals]
    if missing := [column for column in wanted if column not in series.columns]:
        spare = set(series.columns) - set(wanted)
        more = f" (and {len(missing) - 8} more)" if len(missing) > 8 else ""
        raise InputError(
            f"{series.path} lacks the columns {', '.join(missing[:8])}{more}; add them"
            + (f", or rename others: {suggest(missing[0], spare)}" if spare else "")
        )
    problems = Problems()
    for column in (f"{name}.{signal}" for name in buildings.names for signal in needed):
        if (values := series.columns[column]).min() < 0:
            when = stamp(series.clock.time(int(values.argmin())))
            problems.add(
                f"{series.path}: {column} is {values.min():g} at {when}; demand and generation "
                "are both written as positive numbers"
            )
    problems.raise_any()
    building: dict[str, Rows] = {
        signal: np.stack([series.columns[f"{name}.{signal}"] for name in buildings.names])
        for signal in signals
    }
    return building, {
        signal: series.columns[f"district.{signal}"][np.newaxis].copy()
        for owner, _, signal in owners
        if owner == "district"
    }
