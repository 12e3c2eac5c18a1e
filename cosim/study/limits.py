"""Limits on the keys that multiply each other. docs/study-file.md has the table of all limits.

They are checked when a run is set up and not in the schema, so that a stored run always opens.
"""

from collections.abc import Iterator
from typing import NamedTuple

from cosim.clock import DAY_S, Clock
from cosim.errors import InputError
from cosim.study.load import Case
from cosim.study.schema import Settings

MAX_STEPS = 100_000_000
MAX_SUBSTEPS = 100_000
MAX_COUPLING_STEPS = 1_000_000_000
MAX_DEVICES = 200_000
MAX_DEVICE_STEPS_A_STEP = 20_000_000
MAX_DEVICE_STEPS = 200_000_000_000
MAX_SIGNALS = 2_000_000
MAX_INPUT_VALUES = 6_000_000_000
MAX_GENERATED_YEARS = 500_000
MAX_FORECAST_VALUES = 400_000_000
MAX_DELAYED_MESSAGES = 10_000_000
MAX_SIMULATORS = 100
MAX_FORMULAS = 1000

# Past this, problems that are already known are not held back while the rest is checked.
QUICK_BUILDING_STEPS = 2_000_000

LOOKAHEAD_DAYS = 7
_WEATHER_SERIES = 3
_SHORTER = "lower time.days or district.buildings"


class _Size(NamedTuple):
    key: str
    amount: int
    what: str
    limit: int
    fix: str


def check_study_size(case: Case, buildings: int) -> None:
    """From the keys alone, before anything is read or built."""
    for size in _sizes(case.settings, buildings):
        _check(case, size)


def check_input_size(case: Case, buildings: int, clock: Clock, series: int) -> None:
    """`clock` has the warm-up and the forecasters' history too, as far as the data reach."""
    fix = "lower time.days, time.warmup_days, district.buildings or the forecasters' history"
    for size in _input_sizes(case.settings, buildings, clock.steps, series, fix):
        _check(case, size)


def check_forecast_size(place: str, steps: int, series: int) -> None:
    if steps * series > MAX_FORECAST_VALUES:
        raise InputError(
            f"{place}: each forecast would have {series:,} series of {_shown(steps)} steps, and "
            f"the limit is {MAX_FORECAST_VALUES:,} values; shorten the controller's horizon or "
            "its period_s, or raise time.step_s"
        )


def _check(case: Case, size: _Size) -> None:
    if size.amount > size.limit:
        raise InputError(
            f"{case.place(size.key)}: the study has {_shown(size.amount)} {size.what}, and the "
            f"limit is {size.limit:,}; {size.fix}"
        )


def _shown(count: int) -> str:
    return f"{count:,}" if count < 10**15 else "more than 10^15"


def _sizes(settings: Settings, buildings: int) -> Iterator[_Size]:
    """The simplest first, since one wrong key also breaks the limits on its products."""
    time, district, profiles = settings.time, settings.district, settings.profiles
    day, coupling = DAY_S // time.step_s, "time.coupling_step_s"
    steps = time.steps + time.warmup_days * day
    yield _Size(
        "time.step_s", steps, "steps", MAX_STEPS, "raise it, or lower time.days or time.warmup_days"
    )
    yield _Size(
        coupling, time.substeps, "coupling steps in each step", MAX_SUBSTEPS,
        f"raise it to {time.step_s / MAX_SUBSTEPS:g} or more, or lower time.step_s",
    )  # fmt: skip
    yield _Size(
        coupling, steps * time.substeps, "coupling steps", MAX_COUPLING_STEPS,
        "raise it, or lower time.days",
    )  # fmt: skip
    yield _Size(
        "simulators", len(settings.simulators), "simulators", MAX_SIMULATORS,
        "let one simulator serve several buildings with `buildings`",
    )  # fmt: skip
    report = settings.report
    groups = [report.curves, report.schedules, report.by_building, *report.splits.values()]
    plots = sum(map(len, groups))
    yield _Size("kpis", len(settings.kpis), "KPIs", MAX_FORMULAS, "remove some")
    yield _Size("report", plots, "plotted formulas", MAX_FORMULAS, "remove some")

    devices = _devices(settings, buildings)
    yield _Size(
        "district.devices", devices, "devices in all its buildings", MAX_DEVICES,
        "remove some, or lower district.buildings",
    )  # fmt: skip
    yield _Size(
        coupling, devices * time.substeps, "device steps in each step (devices x coupling steps)",
        MAX_DEVICE_STEPS_A_STEP, "raise it, or lower time.step_s or district.buildings",
    )  # fmt: skip

    given = {name for own in profiles.signals.values() for name in own}
    given -= set(profiles.signals.get("district", ()))
    signals = len({*profiles.generate, *given})
    yield _Size(
        "district", buildings * (signals + len(district.constants) + len(district.totals)),
        "building signals (buildings x profiles, constants and totals)", MAX_SIGNALS,
        "remove some, or lower district.buildings",
    )  # fmt: skip
    # A building without profiles still has rows of results.
    series = buildings * max(signals, 1) + _WEATHER_SERIES
    # Files may end with the run, so only generated inputs are sure to reach beyond it.
    from_files = profiles.file or given or settings.weather.file
    reach = time.steps if from_files else steps + LOOKAHEAD_DAYS * day
    yield from _input_sizes(settings, buildings, reach, series, _SHORTER)
    yield _Size(
        coupling if time.substeps > 1 else "time.days", devices * time.substeps * steps,
        "device steps (devices x coupling steps)", MAX_DEVICE_STEPS,
        f"{_SHORTER}, or raise {coupling}",
    )  # fmt: skip

    for key in ("sensor_delay_s", "setpoint_delay_s"):
        delay = min(int(getattr(settings.controller.realism, key) / time.step_s), steps)
        yield _Size(
            f"controller.realism.{key}", buildings * delay,
            "messages under way (buildings x steps of delay)", MAX_DELAYED_MESSAGES,
            "lower it or district.buildings, or raise time.step_s",
        )  # fmt: skip


def _devices(settings: Settings, buildings: int) -> int:
    """FMU instances, and the entities of further simulators."""
    named = [device.buildings for device in settings.district.devices.values()]
    count = sum(len(set(names)) if isinstance(names, list) else buildings for names in named)
    for simulator in settings.simulators.values():
        own = simulator.buildings
        count += len(own) if isinstance(own, list) else buildings if own else 1
    return count + len(settings.district.plant) + (settings.heat_network is not None)


def _input_sizes(
    settings: Settings, buildings: int, steps: int, series: int, fix: str
) -> Iterator[_Size]:
    yield _Size(
        "time.days", series * steps, f"input values ({series:,} series of {steps:,} steps)",
        MAX_INPUT_VALUES, f"{fix}, or raise time.step_s",
    )  # fmt: skip
    if not settings.profiles.file:
        years = -(-steps * settings.time.step_s // (366 * DAY_S))
        yield _Size(
            "time.days", buildings * len(settings.profiles.generate) * years,
            "years of generated profiles (buildings x profiles x years)", MAX_GENERATED_YEARS, fix,
        )  # fmt: skip
