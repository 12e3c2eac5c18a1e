"""The time series that drive a run. The plant and the perfect forecast both read these arrays."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.clock import DAY_S, Clock, format_time
from cosim.district.buildings import Buildings
from cosim.district.input_files import SignalFiles, on_any_year, read_options
from cosim.district.weather import check_daylight, load_weather
from cosim.errors import InputError, Problems, suggest
from cosim.inputs.profiles.cars import check_same_stays
from cosim.inputs.profiles.files import check_size, read_profiles
from cosim.inputs.profiles.generated import check_options, generate
from cosim.inputs.profiles.prices import day_ahead
from cosim.inputs.profiles.schedule import district_schedule
from cosim.inputs.series.gaps import usable
from cosim.inputs.series.series import FileSeries
from cosim.inputs.tables.header import normalise
from cosim.inputs.weather.reference_years import WeatherSource
from cosim.study.keys.data import Rate, Source
from cosim.study.limits import LOOKAHEAD_DAYS, check_input_size
from cosim.study.load import Case

WEATHER_SIGNALS = ("outdoor_c", "ghi_w_m2", "dhi_w_m2")
ALL, DISTRICT = "all", "district"

Rows = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Origin:
    """`row` is set where the source is that of one building."""

    source: str
    clock: Clock
    step_s: int
    row: int | None = None
    filled: int = 0  # values


@dataclass(frozen=True)
class Inputs:
    """Arrays of (buildings, steps), or (1, steps) for the district, over `clock`.

    `clock` covers the run and, as far as the data reach, its history and its horizon.
    `origins` has each signal, and `b01.load_kw` where a building has a file of its own.
    `location_deg` is the latitude and longitude of the weather.
    """

    clock: Clock
    building: dict[str, Rows]
    district: dict[str, Rows]
    origins: dict[str, Origin]
    location_deg: tuple[float, float]
    weather: WeatherSource | None = None

    def index(self, time: datetime) -> int:
        return _steps_between(self.clock.start, time, self.clock.step_s)


@dataclass(frozen=True)
class _SignalSource:
    """A signal with a key of its own. A fixed rate holds no file."""

    key: str
    owner: str
    signal: str
    source: Source
    series: FileSeries | None


def load_inputs(case: Case, buildings: Buildings, run: Clock, history_days: float) -> Inputs:
    settings, profiles = case.settings, case.settings.profiles
    before = round((history_days + settings.time.warmup_days) * run.steps_per_day)
    clock = run.window(-before, run.steps + LOOKAHEAD_DAYS * run.steps_per_day)
    problems, main = Problems(), None
    with problems.gather():
        weather, clock = load_weather(case, clock, run)
    if profiles.file:
        with problems.gather():
            main, clock = _read_profile_file(case, buildings, clock, run)
    sources = []
    for item in _read_sources(case, buildings, run, clock, problems):
        with problems.gather():
            if item.series:
                own, clock = usable(item.series, clock, run, item.source.gaps, item.key)
                item = replace(item, series=own)
            sources.append(item)
    problems.raise_any()
    count = len(buildings.names)
    series = len(main.columns) if main else count * len(profiles.generate)
    series += sum(count if item.owner == ALL else 1 for item in sources)
    check_input_size(case, count, clock, series + len(WEATHER_SIGNALS))

    outdoors = weather.at(clock)
    inputs = Inputs(clock, {}, {}, {}, (outdoors.latitude_deg, outdoors.longitude_deg), weather)
    if main:
        _add_profile_file(inputs, main, buildings, run, profiles.generate)
    else:
        with problems.gather(case.place("profiles.generate")):
            check_same_stays([(own.shape, own.options) for own in profiles.generate.values()])
        for name, generator in profiles.generate.items():
            with problems.gather(case.place(f"profiles.generate.{name}")):
                check_options(generator.shape, list(generator.options))
                options = {key: buildings.values(own) for key, own in generator.options.items()}
                inputs.building[name] = generate(
                    generator.shape, options, len(buildings.names), clock, weather.at,
                    settings.seed, name,
                )  # fmt: skip
                inputs.origins[name] = Origin("generated", run, run.step_s)
    for name in WEATHER_SIGNALS:
        inputs.district.setdefault(name, getattr(outdoors, name)[np.newaxis])
        origin = Origin(weather.name, weather.span or run, weather.step_s)
        inputs.origins.setdefault(name, replace(origin, filled=weather.filled.get(name, 0)))
    for item in sources:
        if item.series:
            check_daylight(case, inputs.location_deg, item.series, item.signal, item.key)
        with problems.gather(case.place(item.key)):
            _add_signal_file(inputs, item, buildings, run, item.signal in profiles.generate)
    for name, rate in settings.tariff:
        if rate and (prices := rate.day_ahead) and not rate.file:
            moments = prices.mean_eur_kwh, prices.std_eur_kwh
            inputs.district[name] += day_ahead(*moments, clock, weather.at, settings.seed)
            inputs.origins[name] = Origin("generated", run, run.step_s)
        if rate and rate.schedule:
            with problems.gather(case.place(f"tariff.{name}.schedule")):
                inputs.district[name] += district_schedule(rate.schedule, clock)
                origin = inputs.origins[name]
                inputs.origins[name] = replace(origin, source=f"{origin.source} and a schedule")
    problems.raise_any()
    for name, rows in inputs.building.items():
        if lacking := [buildings.names[row] for row in np.flatnonzero(np.isnan(rows[:, 0]))]:
            problems.add(
                f"{case.place('profiles.signals')}: {name} is missing for "
                f"{', '.join(lacking[:8])}; give it for each building, or under `{ALL}`"
            )
    problems.raise_any()
    return inputs


def day_of_year(time: datetime) -> float:
    return (time - datetime(time.year, 1, 1, tzinfo=time.tzinfo)).total_seconds() / DAY_S


def _steps_between(start: datetime, end: datetime, step_s: int) -> int:
    return round((end - start).total_seconds() / step_s)


def _read_profile_file(
    case: Case, buildings: Buildings, wanted: Clock, run: Clock
) -> tuple[FileSeries, Clock]:
    profiles, problems = case.settings.profiles, Problems()
    own = {f"{normalise(o)}.{signal}" for o, given in profiles.signals.items() for signal in given}
    owners = {DISTRICT, *buildings.names}

    def is_used(name: str) -> bool:
        owner, dot, signal = name.partition(".")
        replaced = name in own or (owner != DISTRICT and f"{ALL}.{signal}" in own)
        return bool(dot) and owner in owners and not replaced

    options = read_options(profiles, "profiles", run.zone)
    series, spare = read_profiles(
        profiles.paths, options, profiles.columns, profiles.units, is_used
    )
    series = on_any_year(series, profiles, run)
    with problems.gather():
        _check_columns(case, series, spare, own, buildings)
    with problems.gather():
        series, wanted = usable(series, wanted, run, profiles.gaps, "profiles")
        check_size(series, wanted)
    problems.raise_any()
    return series, wanted


def _read_sources(
    case: Case, buildings: Buildings, run: Clock, wanted: Clock, problems: Problems
) -> list[_SignalSource]:
    """Those for all buildings come first, so that a building's own replaces them."""
    owners = case.settings.profiles.signals
    named: list[tuple[str, str, str, Source]] = [
        (f"profiles.signals.{owner}.{signal}", normalise(owner), signal, source)
        for owner in sorted(owners, key=lambda owner: normalise(owner) != ALL)
        for signal, source in owners[owner].items()
    ]
    named += [(f"tariff.{n}", DISTRICT, n, rate) for n, rate in case.settings.tariff if rate]
    files, sources, known = SignalFiles(run, wanted), [], {ALL, DISTRICT, *buildings.names}
    for key, owner, signal, source in named:
        with problems.gather(case.place(key)):
            if owner not in known:
                raise InputError(f"there is no building '{owner}'; {suggest(owner, known)}")
            series = files.read(source, signal, key) if source.file else None
            if source.kind == "charges" and signal.endswith("_h"):
                source = source.model_copy(update={"scale": 1.0})  # which is for the energy
            sources.append(_SignalSource(key, owner, signal, source, series))
    return sources


def _check_columns(
    case: Case, series: FileSeries, spare: list[str], own: set[str], buildings: Buildings
) -> None:
    """Each building needs every signal, from the profile file or from a file of its own."""
    profiles, names = case.settings.profiles, set(buildings.names)
    owners = [name.partition(".") for name in series.columns]
    for name in profiles.columns:
        if (owner := normalise(name).partition(".")[0]) not in (*names, DISTRICT):
            raise InputError(
                f"{case.place('profiles.columns')}: '{name}' names no building; write "
                f"BUILDING.SIGNAL, and {suggest(owner, names)}"
            )
    signals = dict.fromkeys([*profiles.generate, *(s for o, _, s in owners if o in names)])
    wanted = [f"{n}.{s}" for n in buildings.names for s in signals if f"{ALL}.{s}" not in own]
    if missing := [c for c in wanted if c not in series.columns and c not in own]:
        more = f" (and {len(missing) - 8} more)" if len(missing) > 8 else ""
        raise InputError(
            f"{series.name} lacks the columns {', '.join(missing[:8])}{more}; add them"
            + (f", or rename others: {suggest(missing[0], spare)}" if spare else "")
        )


def _check_positive(file: str, name: str, values: Rows, clock: Clock, run: Clock) -> None:
    """Outside the run, a negative value does no harm as 0."""
    first = _steps_between(clock.start, run.start, run.step_s)
    used = values[..., first : first + run.steps].reshape(-1, run.steps).min(axis=0)
    if used.min() < -1e-9:  # registers that cancel leave a rounding error
        raise InputError(
            f"{file}: {name} is {used.min():g} at {format_time(run.time(int(used.argmin())))}; "
            "demand and generation are both written as positive numbers"
        )
    np.maximum(values, 0, out=values)


def _origin(series: FileSeries, run: Clock, column: str) -> Origin:
    span = series.span(run.step_s)
    name = series.short_name + ("" if span else " (typical year)")
    filled = series.filled[column].values if column in series.filled else 0
    return Origin(name, span or run, series.step_s, filled=filled)


def _add_profile_file(
    inputs: Inputs, series: FileSeries, buildings: Buildings, run: Clock, positive: Collection[str]
) -> None:
    clock, problems = inputs.clock, Problems()
    rows = {name: row for row, name in enumerate(buildings.names)}
    for column in series.columns:
        owner, _, signal = column.partition(".")
        if owner == DISTRICT:
            inputs.district[signal] = series.on(clock, column)[np.newaxis].copy()
        else:
            if signal not in inputs.building:
                inputs.building[signal] = np.full((len(rows), clock.steps), np.nan)
            values = inputs.building[signal][rows[owner]]
            values[:] = series.on(clock, column)
            if signal in positive:
                with problems.gather():
                    _check_positive(series.name, column, values, clock, run)
        origin = _origin(series, run, column)
        before = inputs.origins[signal].filled if signal in inputs.origins else 0
        inputs.origins[signal] = replace(origin, filled=before + origin.filled)
    problems.raise_any()


def _add_signal_file(
    inputs: Inputs, item: _SignalSource, buildings: Buildings, run: Clock, positive: bool
) -> None:
    clock, signal, source, series = inputs.clock, item.signal, item.source, item.series
    values = series.on(clock, signal) if series else np.zeros(clock.steps)
    origin = _origin(series, run, signal) if series else Origin("fixed", run, run.step_s)
    if item.owner == DISTRICT:
        if isinstance(source.scale, str):
            raise InputError("`scale` should be a number; a formula needs a building")
        fixed = source.fixed if isinstance(source, Rate) else 0.0
        inputs.district[signal] = (values * source.scale + fixed)[np.newaxis]
        inputs.origins[signal] = origin
        return
    if signal not in inputs.building:
        inputs.building[signal] = np.full((len(buildings.names), clock.steps), np.nan)
    rows, scales = inputs.building[signal], buildings.values(source.scale)
    if item.owner == ALL:
        np.multiply(scales[:, np.newaxis], values, out=rows)
        inputs.origins[signal] = origin
    else:
        row = buildings.row(item.owner)
        rows[row] = scales[row] * values
        rows = rows[row : row + 1]
        inputs.origins[f"{item.owner}.{signal}"] = replace(origin, row=row)
        whole = inputs.origins.get(signal, Origin("single files", run, run.step_s))
        if not whole.source.endswith("single files"):
            whole = replace(whole, source=f"{whole.source} and single files")
        inputs.origins[signal] = whole
    if positive and series:
        _check_positive(series.name, signal, rows, clock, run)
