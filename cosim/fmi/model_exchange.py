"""Integrates a model-exchange FMU with FMPy's CVode, from event to event."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from cosim.fmi.archive import Archive

TOLERANCE = 1e-6
MAX_EVENTS = 100_000  # in one step, or iterations of one event


class StepFailure(Exception):
    """The FMU cannot be advanced."""


class Integrator:
    def __init__(self, fmu: Any, archive: Archive) -> None:
        """Takes over an FMU that has just left initialisation, and so is in event mode."""
        self._fmu, self._archive = fmu, archive
        self._solver: Any = None
        self._error: Exception | None = None
        self.next_event_s = math.inf
        self.settle()

    def settle(self) -> None:
        """From event mode back to continuous time."""
        fmu = self._fmu
        update = fmu.updateDiscreteStates if self._archive.fmi3 else fmu.newDiscreteStates
        for _ in range(MAX_EVENTS):
            again, terminate, _, _, timed, time_s = update()
            if terminate:
                raise StepFailure("it asked to end the simulation")
            if not again:
                self.next_event_s = time_s if timed else math.inf
                fmu.enterContinuousTimeMode()
                return
        raise StepFailure("an event does not settle")

    def step(self, time_s: float, step_s: float) -> None:
        fmu, end_s = self._fmu, time_s + step_s
        solver = self._solver = self._solver or self._make_solver(time_s, step_s)
        near_s = max(1e-12, 1e-14 * end_s)
        for _ in range(MAX_EVENTS):
            # Inputs jump between steps, and a restored run must not depend on the solver's past.
            solver.reset(time_s)
            target_s, crossed = min(end_s, self.next_event_s), False
            if target_s - time_s > near_s:
                try:
                    crossed, _, target_s = solver.step(time_s, target_s)
                except RuntimeError as error:
                    raise self._error or StepFailure(str(error)) from None
                if self._error:
                    raise self._error
            time_s = max(time_s, target_s)
            fmu.setTime(time_s)
            asked = False
            if self._archive.interface.needsCompletedIntegratorStep:
                asked, terminate = fmu.completedIntegratorStep()
                if terminate:
                    raise StepFailure("it asked to end the simulation")
            if crossed or asked or self.next_event_s - time_s <= near_s:
                fmu.enterEventMode()
                self.settle()
            if end_s - time_s <= near_s:
                return
        raise StepFailure(f"it had more than {MAX_EVENTS} events in one step")

    def _guarded(self, function: Callable[..., Any]) -> Callable[..., None]:
        """An exception cannot pass through CVode, so it is kept for after the call."""

        def call(*arguments: Any) -> None:
            try:
                if self._error is None:
                    function(*arguments)
            except Exception as error:
                self._error = error

        return call

    def _make_solver(self, time_s: float, step_s: float) -> Any:
        from fmpy.sundials import CVodeSolver

        fmu, description = self._fmu, self._archive.description
        fmi3 = self._archive.fmi3
        derivatives = fmu.getContinuousStateDerivatives if fmi3 else fmu.getDerivatives
        return CVodeSolver(
            nx=description.numberOfContinuousStates,
            nz=description.numberOfEventIndicators,
            get_x=fmu.getContinuousStates,
            set_x=self._guarded(fmu.setContinuousStates),
            get_dx=self._guarded(derivatives),
            get_z=self._guarded(fmu.getEventIndicators),
            get_nominals=fmu.getNominalsOfContinuousStates,
            set_time=self._guarded(fmu.setTime),
            input=SimpleNamespace(apply=lambda _: None),
            startTime=time_s,
            maxStep=step_s,
            relativeTolerance=float(
                getattr(description.defaultExperiment, "tolerance", None) or TOLERANCE
            ),
            maxNumSteps=100_000,
        )
