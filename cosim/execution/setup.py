"""Builds everything that a run needs, and finds its problems before anything runs."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.control.assignment import (
    assign_controllers,
    check_controllers,
    describe_sites,
    outputs_on_offer,
    wants_day_ahead_prices,
)
from cosim.district.assemble import WiredDistrict, assemble
from cosim.district.buildings import load_buildings
from cosim.district.grid import load_grid
from cosim.district.heat_network.device import with_supply_curve
from cosim.district.inputs import Inputs, load_inputs
from cosim.district.weather import run_clock
from cosim.errors import InputError, Problems, RunError, gathered_warnings, suggest
from cosim.forecast.choice import days_needed
from cosim.forecast.service import Forecasts
from cosim.grid.generator import PowerGrid
from cosim.grid.sensitivity import grid_model
from cosim.grid.signals import grid_layout
from cosim.results.formulas import Recorded, UnknownName
from cosim.results.kpis import kpi_value
from cosim.signal_layout import SignalLayout
from cosim.simulators.controllers import ControllerSimulator
from cosim.simulators.grid import GridSimulator
from cosim.simulators.plant import Plant
from cosim.simulators.recorder import to_columns
from cosim.study.limits import QUICK_BUILDING_STEPS
from cosim.study.load import Case
from cosim.system.folders import temporary_folder


@dataclass(frozen=True)
class Setup:
    """`clock` starts `warmup` steps before the first recorded one."""

    clock: Clock
    warmup: int
    inputs: Inputs
    district: WiredDistrict
    parameters: dict[str, Floats]
    grid: PowerGrid
    forecasts: Forecasts
    controllers: ControllerSimulator
    plant: Plant
    flow: GridSimulator
    layouts: tuple[SignalLayout, ...]  # of the plant's, the grid's and the controllers' rows
    warnings: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return self.district.signals.buildings.names


def set_up(case: Case, cleanup: ExitStack, problems: Problems) -> Setup:
    """Raises with `problems` and its own together. What it opens, `cleanup` closes."""
    with gathered_warnings() as warnings:
        setup = _set_up(case, cleanup, problems)
    setup.warnings[:0] = warnings
    return setup


def _set_up(case: Case, cleanup: ExitStack, problems: Problems) -> Setup:
    settings, time = case.settings, case.settings.time
    work = cleanup.enter_context(temporary_folder())
    check_controllers(case, problems)
    history_days, buildings, inputs = days_needed(case, problems), None, None
    with problems.gather():
        buildings = load_buildings(case)
    if buildings is not None:
        if len(buildings.names) * time.steps > QUICK_BUILDING_STEPS:
            problems.raise_any()
        with problems.gather():
            clock = run_clock(case)
            inputs = load_inputs(case, buildings, clock, history_days)
            inputs = with_supply_curve(inputs, settings.heat_network)
        with problems.gather():
            district = assemble(case, buildings, inputs, work)
        with problems.gather(case.place("grid")):
            grid = load_grid(case, buildings)
    problems.raise_any()
    assert buildings is not None and inputs is not None
    warmup = min(time.warmup_days * clock.steps_per_day, inputs.index(clock.start))
    clock = clock.window(-warmup, clock.steps)
    if district.topology:
        network = next(fmu for fmu in district.fmus if fmu.key == "heat_network")
        network.parameters.append(
            (network.archive.settable("results_from_s"), warmup * clock.step_s)
        )
    of_grid = grid_layout(settings.grid.phases == 3, len(buildings.names))
    signals = district.signals
    assignments = assign_controllers(case, district, partial(grid_model, grid, settings.grid))
    day_ahead = wants_day_ahead_prices(assignments)
    forecasts = Forecasts(case, inputs, clock, buildings.names, day_ahead)
    controllers = ControllerSimulator(
        case, assignments, signals, of_grid, forecasts, clock, warmup, cleanup
    )
    try:
        plant = Plant(district, inputs, clock, time.substeps, cleanup)
    except RunError as error:
        raise InputError(f"{case.source}: an FMU refuses to start. {error}") from None
    flow = GridSimulator(grid, settings.grid, plant, signals.from_grid)
    setup = Setup(
        clock, warmup, inputs, district, _parameters(case, district), grid, forecasts, controllers,
        plant, flow, (plant.layout, of_grid, controllers.layout),
    )  # fmt: skip
    setup.warnings.extend(controllers.setup_warnings())
    _check_formulas(case, setup)
    return setup


def _parameters(case: Case, district: WiredDistrict) -> dict[str, Floats]:
    sites = [site for row, site in describe_sites(case, district).items() if row is not None]
    names = dict.fromkeys(name for site in sites for name in site.parameters)
    return {n: np.array([site.parameters.get(n, np.nan) for site in sites]) for n in names}


def _check_formulas(case: Case, setup: Setup) -> None:
    """Tries KPIs, plots and `record` on made-up rows, so that no typo surfaces after a year."""
    # Pairs of rows. The rows must not be as many as the buildings, so that a mix-up cannot pass.
    steps = 3 if len(setup.names) == 4 else 2
    rows = np.ones((2, sum(layout.size for layout in setup.layouts)))
    district, building = to_columns(setup.layouts, rows)
    recorded = Recorded(
        setup.clock.window(0, 2 * steps),
        lambda name: np.tile(district[name], steps),
        list(district),
        lambda: iter([(building.__getitem__, (2, len(setup.names)))] * steps),
        list(building),
        setup.parameters,
    )
    problems, report, left_out = Problems(), case.settings.report, []
    other_outputs = cache(lambda: outputs_on_offer(case))

    @contextmanager
    def trying(key: str, title: str) -> Iterator[None]:
        with problems.gather(case.place(key)):
            try:
                yield
            except UnknownName as error:
                if error.name not in other_outputs():
                    raise
                left_out.append(title)

    for name, kpi in case.settings.kpis.items():
        with trying(f"kpis.{name}", name):
            kpi_value(recorded, kpi.formula)
    for key, plots in [("curves", report.curves), *(("splits", s) for s in report.splits.values())]:
        for title, formula in plots.items():
            with trying(f"report.{key}", title):
                recorded.evaluate(formula)
    for title, formula in report.schedules.items():
        with trying("report.schedules", title):
            next(recorded.by_part(formula))
    for title, formula in report.by_building.items():
        with trying("report.by_building", title):
            recorded.by_building(formula)
    known = {*district, *building, *(f"district.{name}" for name in district)}
    for name in record if isinstance(record := case.settings.record, list) else ():
        with trying("record", name):
            if name not in known:
                signal = name.rpartition(".")[2]
                hint = f"write '{signal}', which stores it for all buildings"
                hint = hint if signal in building else suggest(signal, district | building)
                problem = f"there is no signal '{name}' to record; {hint}"
                raise UnknownName(problem, name.removeprefix("district."))
    problems.raise_any()
    if left_out:
        setup.warnings.append(
            f"left out, for lack of another controller's outputs: {', '.join(left_out)}"
        )
