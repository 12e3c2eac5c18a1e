"""Advances a model-exchange FMU from one accepted solver step or event to the next."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from cosim.fmi.archive import Archive

if TYPE_CHECKING:
    from cosim.fmi.cvode import Solver

MAX_EVENTS = 100_000  # in one step, or iterations of one event
MAX_SOLVER_STEPS = 100_000  # between two events
_EDGE = 1e-6  # an event in this last share of a step is at its end, for all the solver can tell


class StepFailure(Exception):
    """The FMU cannot be advanced."""


def check_end(time_s: float, stop_s: float) -> None:
    """For an FMU that asks to end the simulation, which it may do when the run ends anyway."""
    if not time_s >= stop_s * (1 - 1e-12):
        raise StepFailure(f"it asked to end the simulation at its time {time_s:g} s")


class Integrator:
    def __init__(self, fmu: Any, archive: Archive, stop_s: float, inputs_first: bool) -> None:
        """Takes over an FMU that has just left initialisation, and so is in event mode."""
        self._fmu, self._archive = fmu, archive
        self._stop_s, self._inputs_first = stop_s, inputs_first
        self._solver: Solver | None = None
        self._time_s = 0.0
        self.next_event_s = math.inf
        self._settle()

    def restore(self, next_event_s: float) -> None:
        self.next_event_s, self._time_s = next_event_s, 0.0  # the next step tells the time

    def event(self, set_inputs: Callable[[], None] = lambda: None) -> bool:
        """False if the FMU has ended with the run."""
        self._fmu.enterEventMode()
        set_inputs()
        return self._settle()

    def _settle(self) -> bool:
        """From event mode back to continuous time."""
        fmu = self._fmu
        update = fmu.updateDiscreteStates if self._archive.fmi3 else fmu.newDiscreteStates
        for _ in range(MAX_EVENTS):
            again, terminate, _, _, timed, time_s = update()
            if terminate:
                check_end(self._time_s, self._stop_s)
                return False
            if not again:
                self.next_event_s = time_s if timed else math.inf
                fmu.enterContinuousTimeMode()
                return True
        raise StepFailure("an event does not settle")

    def step(
        self, time_s: float, step_s: float, final: bool, before_last_event: Callable[[], None]
    ) -> None:
        end_s = time_s + step_s
        near_s = max(1e-12, 1e-14 * end_s)
        self._time_s = max(self._time_s, time_s)  # rounding must not turn the FMU's time back
        for _ in range(MAX_EVENTS):
            target_s, asked = min(end_s, self.next_event_s), False
            if target_s - self._time_s > near_s:
                asked = self._integrate(target_s, step_s, final)
            left_s = end_s - self._time_s
            due = self.next_event_s - self._time_s <= near_s
            if asked or (due and not (self._inputs_first and left_s <= near_s)):
                if left_s <= _EDGE * step_s:
                    before_last_event()
                if due and self.next_event_s > self._time_s:  # by rounding
                    self._time_s = self.next_event_s
                    self._fmu.setTime(min(self._time_s, self._stop_s))
                if not self.event():
                    return
            if left_s <= near_s:
                return
        raise StepFailure(f"it had more than {MAX_EVENTS} events in one step")

    def _integrate(self, target_s: float, step_s: float, final: bool) -> bool:
        """Stops early at a state event or a step event, and says whether there is one."""
        if self._solver is None:
            from cosim.fmi.cvode import Solver

            self._solver = Solver(self._fmu, self._archive, self._time_s, step_s)
        # Inputs jump between steps, and a restored run must not depend on the solver's past.
        self._solver.restart(self._time_s)
        for _ in range(MAX_SOLVER_STEPS):
            self._time_s, crossed = self._solver.one_step(target_s)
            asked = False
            if self._archive.interface.needsCompletedIntegratorStep:
                asked, terminate = self._fmu.completedIntegratorStep(final)
                if terminate:
                    check_end(self._time_s, self._stop_s)
            if crossed or asked or self._time_s >= target_s:
                return bool(crossed or asked)
        raise StepFailure(
            f"the solver made {MAX_SOLVER_STEPS} steps and only reached {self._time_s:g} s; try a "
            "shorter time.coupling_step_s"
        )
