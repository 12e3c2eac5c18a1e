"""Sets one side of live operation up, and runs it to the end of the study's period."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from time import time
from typing import Any

from cosim.clock import format_time
from cosim.errors import InputError, Problems
from cosim.execution.setup import Setup, set_up
from cosim.interfaces.live import registration
from cosim.interfaces.live.controller_side import ControllerSide
from cosim.interfaces.live.data_points import DataPoints
from cosim.interfaces.live.database import Database
from cosim.interfaces.live.field_side import FieldSide
from cosim.interfaces.live.journal import Journal
from cosim.interfaces.live.pace import Pace
from cosim.interfaces.live.registration import check_same, settings_of
from cosim.study.load import Case, Study
from cosim.system.interrupts import stop_request
from cosim.system.stop_deadline import stop_deadline

_MAX_AGE_STEPS = 2


def operate(
    study: Study,
    scenario: str | None,
    overrides: Mapping[str, Any],
    address: str,
    pace: Pace,
    say: Callable[[str], None],
    field: bool = False,
    sensors: Sequence[str] = (),
    max_age_s: float | None = None,
) -> dict[str, int]:
    """Gives the count of each kind of event on this side."""
    if max_age_s is not None and not 0 <= max_age_s < math.inf:
        raise InputError(f"--max-age should be 0 or more seconds, but is {max_age_s:g}")

    def case_with(changes: Mapping[str, Any]) -> Case:
        problems = Problems()
        case = study._case(scenario, {**overrides, **changes}, problems)
        problems.raise_any()
        return case

    case = case_with({})
    step_s, side = case.settings.time.step_s, "field" if field else "controller"
    starts_now = not pace.simulated and "time.start" not in overrides
    with ExitStack() as cleanup:
        pace.stop = cleanup.enter_context(stop_request())
        cleanup.enter_context(stop_deadline())
        database = Database(address, pace, say)
        cleanup.callback(database.close)
        registration.create_tables(database)
        run = registration.registered(database)
        while True:
            if not pace.simulated:
                now = datetime.fromtimestamp(time() // step_s * step_s, UTC)
                start = {"time.start": (settings_of(run).time.start if run else now).isoformat()}
                case = case_with({"time.warmup_days": 0} | (start if starts_now else {}))
            if run:
                check_same(database, run, case.settings, pace.simulated)
            setup = _prepare(case, pace, field, run is None, cleanup)
            points = DataPoints(setup, sensors)
            run = registration.register(database, case.settings, pace.simulated)
            # Two sides that start together may have read the clock in different steps.
            if not starts_now or settings_of(run).time.start == case.settings.time.start:
                break
        check_same(database, run, case.settings, pace.simulated)
        journal = Journal(database, side, setup.clock, say)
        age_s = _MAX_AGE_STEPS * step_s if max_age_s is None else max_age_s
        worker = (
            FieldSide(setup, points, database, journal, pace)
            if field
            else ControllerSide(setup, points, database, journal, pace, age_s)
        )
        use = case.settings.forecast.use
        if not (field or pace.simulated) and use in ("perfect", "noisy"):
            say(
                f"warning: forecast.use is {use}, so forecasts are the study's inputs and ignore "
                "the measurements; on a real plant, use adaptive"
            )
        if journal.tick < setup.clock.steps + field:
            journal.note(
                journal.tick,
                "started",
                f"the {side} on {database.name}, with {len(points.sensors)} sensors and "
                f"{len(points.setpoints)} setpoints, until {format_time(setup.clock.end)}",
            )
            worker.run()
        return journal.finish()


def _prepare(case: Case, pace: Pace, field: bool, new: bool, cleanup: ExitStack) -> Setup:
    setup = set_up(case, cleanup, Problems())
    if field and setup.district.external:
        raise InputError(f"{case.source}: --field cannot run attached mosaik simulators")
    if new and not pace.simulated and setup.clock.end.timestamp() <= time():
        raise InputError(
            f"the period ended at {format_time(setup.clock.end)}; leave out --start to begin now, "
            "or give --speed to simulate it"
        )
    return setup
