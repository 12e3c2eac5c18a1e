"""Seeded profiles for many buildings, each scaled to its yearly total."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.errors import InputError, Problems, suggest
from cosim.inputs.profiles import cars, schedule, shapes
from cosim.inputs.times.resampling import QUARTER_S, calendar_years, resample
from cosim.inputs.weather.reference_years import WeatherSeries

_KW_S_PER_MWH = 3.6e6
_KG_PER_T = 1e3
_LARGEST = {"tilt_deg": 90.0, "azimuth_deg": 360.0, "charges_per_week": 14.0}


@dataclass(frozen=True)
class Shape:
    """`total` and `cap` name options; `integral` is one unit of the total in signal-seconds."""

    prepare: Callable[[shapes.Year], shapes.Draw]
    total: str
    integral: float
    cap: str | None = None
    defaults: Mapping[str, float] = field(default_factory=dict)

    @property
    def required(self) -> list[str]:
        return [self.total, self.cap] if self.cap else [self.total]


SHAPES = {
    "space_heat": Shape(shapes.space_heat, "yearly_mwh", _KW_S_PER_MWH, cap="peak_kw"),
    "hot_water": Shape(shapes.hot_water, "yearly_t", _KG_PER_T, cap="peak_kg_s"),
    "household": Shape(shapes.household, "yearly_mwh", _KW_S_PER_MWH),
    "pv": Shape(
        shapes.pv, "yearly_mwh", _KW_S_PER_MWH, defaults={"tilt_deg": 30, "azimuth_deg": 180}
    ),
}


def check_options(shape: str, option_names: Iterable[str]) -> None:
    if shape == "schedule":
        schedule.check_options(list(option_names))
        return
    if shape in cars.SIGNALS:
        required, optional = ["yearly_kwh"], list(cars.DEFAULTS)
    elif shape in SHAPES:
        required, optional = SHAPES[shape].required, list(SHAPES[shape].defaults)
    else:
        hint = suggest(shape, [*SHAPES, *cars.SIGNALS, "schedule"])
        raise InputError(f"unknown profile shape '{shape}'; {hint}")
    names, known = list(option_names), [*required, *optional]
    problems = Problems()
    for name in names:
        if name not in known:
            problems.add(f"shape '{shape}' has no option '{name}'; {suggest(name, known)}")
    for name in required:
        if name not in names:
            problems.add(f"shape '{shape}' needs the option '{name}'; add it")
    problems.raise_any()


def check_values(shape: str, options: Mapping[str, Floats], buildings: int) -> None:
    """Refuse what `generate` would refuse, without generating anything."""
    check_options(shape, options)
    values = {name: np.broadcast_to(value, buildings) for name, value in options.items()}
    if shape == "schedule":
        schedule.check_values(values)
        return
    kind, problems = SHAPES.get(shape), Problems()
    for name, value in values.items():
        largest = _LARGEST.get(name, 1e9)
        for index in np.flatnonzero(~((value >= 0) & (value <= largest)))[:5]:
            problems.add(
                f"shape '{shape}', building number {index + 1}: {name} is {value[index]:g}; "
                f"give a number from 0 to {largest:g}"
            )
    problems.raise_any()
    if kind and kind.cap:
        mean = values[kind.total] * kind.integral / (8760 * 3600)
        for index in np.flatnonzero(mean > values[kind.cap])[:5]:
            problems.add(
                f"shape '{shape}', building number {index + 1}: {kind.cap} is "
                f"{values[kind.cap][index]:g}, below the yearly mean of {mean[index]:.4g}; "
                f"raise it or lower {kind.total}"
            )
    problems.raise_any()


def generate(
    shape: str,
    options: Mapping[str, Floats],
    buildings: int,
    clock: Clock,
    weather_for: Callable[[Clock], WeatherSeries],
    seed: int,
    signal: str,
) -> NDArray[np.float32]:
    """Interval means by building and tick. Each option holds one value per building.

    Whole years are drawn, one building at a time, so no value depends on the clock's window.
    """
    check_values(shape, options, buildings)
    given = {name: np.broadcast_to(value, buildings) for name, value in options.items()}
    if shape == "schedule":
        return schedule.schedule(given, buildings, clock)
    if shape in cars.SIGNALS:
        return _car_profiles(shape, given, buildings, clock, seed)
    kind = SHAPES[shape]
    values = {name: np.full(buildings, value) for name, value in kind.defaults.items()} | given
    profiles = np.zeros((buildings, clock.steps), dtype=np.float32)
    for year, ticks in calendar_years(clock):
        # Keyed by shape, so that two PV signals see the same clouds.
        draw = kind.prepare(shapes.Year(year, weather_for, seeded(seed, shape, year.start.year)))
        window = clock.window(ticks.start, ticks.stop)
        for index in np.flatnonzero(values[kind.total]).tolist():
            own = {name: float(value[index]) for name, value in values.items()}
            drawn = draw(own, seeded(seed, signal, year.start.year, index))
            if not drawn.any():
                raise InputError(
                    f"shape '{shape}': the weather of {year.start.year} gives none at all; "
                    f"check the weather, or set {kind.total} to 0"
                )
            total = own[kind.total] * kind.integral / QUARTER_S
            scaled = _scale(drawn, total, own[kind.cap] if kind.cap else np.inf)
            profiles[index, ticks] += resample(scaled, year, window)
    return profiles


def _car_profiles(
    shape: str, given: Mapping[str, Floats], buildings: int, clock: Clock, seed: int
) -> NDArray[np.float32]:
    profiles = np.zeros((buildings, clock.steps), dtype=np.float32)
    for index in np.flatnonzero(given["yearly_kwh"]).tolist():
        own = cars.DEFAULTS | {name: float(value[index]) for name, value in given.items()}
        # Not keyed by the signal, so that both shapes tell of the same stays.
        rng, problems = partial(seeded, seed, f"car {own['car']:g}", index), Problems()
        with problems.gather(f"shape '{shape}', building number {index + 1}"):
            profiles[index] = cars.SIGNALS[shape](cars.draw_stays(own, clock, rng), clock)
        problems.raise_any()
    return profiles


def seeded(seed: int, name: str, *place: int) -> np.random.Generator:
    key = repr((int(seed), name, *place)).encode()
    return np.random.default_rng(int.from_bytes(hashlib.sha256(key).digest()))


def _scale(drawn: Floats, total: float, cap: float) -> Floats:
    """`min(factor * drawn, cap)`, with the factor that makes the sum `total`."""
    scaled: Floats = drawn * (total / drawn.sum())
    if scaled.max() <= cap:
        return scaled
    active = drawn > 0
    if cap * active.sum() <= total:
        # Even the cap at every draw is too little: the rest flows evenly between the draws.
        return np.where(active, cap, (total - cap * active.sum()) / max((~active).sum(), 1))
    capped = 0
    while (count := np.count_nonzero(over := scaled >= cap)) > capped:
        capped, free = int(count), (drawn * ~over).sum()
        if free == 0:
            break
        scaled = drawn * ((total - cap * capped) / free)
    return np.minimum(scaled, cap)
