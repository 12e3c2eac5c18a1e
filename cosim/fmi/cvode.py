"""FMPy's CVode, one accepted step at a time, and never past the time that it is to reach."""

from collections.abc import Callable
from ctypes import byref, c_double, c_void_p
from typing import Any

import numpy as np
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import fmi2Discard
from fmpy.sundials import CVodeSolver, cvode
from fmpy.sundials.libraries import sundials_cvode
from fmpy.sundials.nvector_serial import NV_DATA_S

from cosim.fmi.archive import Archive
from cosim.fmi.model_exchange import StepFailure

MAX_RETRIES = 12  # of one solver step, each a quarter as long
_ONE_STEP = 2  # CV_ONE_STEP
_JUST_BELOW_ZERO = -1e-100

_set_stop_time = sundials_cvode.CVodeSetStopTime
_set_stop_time.argtypes = [c_void_p, c_double]


class Solver(CVodeSolver):  # type: ignore[misc]
    def __init__(self, fmu: Any, archive: Archive, time_s: float, step_s: float) -> None:
        self._error: Exception | None = None
        self._discarded: str | None = None
        self._time_s = time_s
        super().__init__(
            nx=archive.description.numberOfContinuousStates,
            nz=archive.description.numberOfEventIndicators,
            get_x=fmu.getContinuousStates,
            set_x=fmu.setContinuousStates,
            get_dx=fmu.getContinuousStateDerivatives if archive.fmi3 else fmu.getDerivatives,
            get_z=fmu.getEventIndicators,
            get_nominals=fmu.getNominalsOfContinuousStates,
            set_time=fmu.setTime,
            input=None,
            startTime=time_s,
            maxStep=step_s,
            relativeTolerance=archive.tolerance,
        )
        self._states = np.ctypeslib.as_array(self.px, (self.nx,))
        self._on_zero: list[int] | None = None

    def restart(self, time_s: float) -> None:
        """From the FMU's states and nominal values, which an event may have changed."""
        self._time_s, self._on_zero = time_s, None
        self.reset(time_s)
        self.npabstol[self.npabstol <= 0] = self.reltol
        cvode.CVodeSVtolerances(self.cvode_mem, self.reltol, self.abstol)  # CVode keeps a copy

    def one_step(self, target_s: float) -> tuple[float, bool]:
        """The time reached, where the FMU then is, and whether an indicator changed sign."""
        accepted, reached = self._states.copy(), c_double()
        for _ in range(MAX_RETRIES):
            self._discarded = None
            _set_stop_time(self.cvode_mem, target_s)
            flag = cvode.CVode(self.cvode_mem, target_s, self.x, byref(reached), _ONE_STEP)
            if flag >= 0 and not self._guarded(self._go_to, reached.value, self.px):
                self._time_s = reached.value
                return reached.value, flag == cvode.CV_ROOT_RETURN
            if self._error:
                raise self._error
            if not self._discarded:
                break
            # CVode shortens its own step for derivatives, but gives up on any other refusal.
            self._states[:] = accepted
            cvode.CVodeReInit(self.cvode_mem, self._time_s, self.x)
            target_s = self._time_s + (target_s - self._time_s) / 4
        cause = self._discarded or (self.error_info or ["CVode failed"])[-1]
        raise StepFailure(f"the solver cannot get past the FMU's time {self._time_s:g} s: {cause}")

    def f(self, time_s: float, states: Any, derivatives: Any, _: Any) -> int:
        return self._guarded(self._derivatives, time_s, NV_DATA_S(states), NV_DATA_S(derivatives))

    def g(self, time_s: float, states: Any, indicators: Any, _: Any) -> int:
        return self._guarded(self._indicators, time_s, NV_DATA_S(states), indicators)

    def _go_to(self, time_s: float, states: Any) -> None:
        self.set_time(time_s)
        if not self.discrete:
            self.set_x(states, self.nx)

    def _derivatives(self, time_s: float, states: Any, derivatives: Any) -> None:
        if self.discrete:  # CVode needs a state, so FMPy adds one
            derivatives[0] = 0.0
            return
        self._go_to(time_s, states)
        self.get_dx(derivatives, self.nx)
        if not np.isfinite(derivatives[: self.nx]).all():
            raise FloatingPointError

    def _indicators(self, time_s: float, states: Any, indicators: Any) -> None:
        self._go_to(time_s, states)
        self.get_z(indicators, self.nz)
        # CVode ignores an indicator that starts at 0. For FMI, its rise from there is an event.
        if self._on_zero is None:
            self._on_zero = [n for n in range(self.nz) if indicators[n] == 0]
        for n in self._on_zero:
            indicators[n] = indicators[n] or _JUST_BELOW_ZERO

    def _guarded(self, function: Callable[..., None], *arguments: Any) -> int:
        """CVode's status: 1 asks for a shorter step. An exception cannot pass through CVode."""
        try:
            if self._error is None:
                function(*arguments)
                return 0
        except FloatingPointError:
            self._discarded = "a derivative is not finite"
        except Exception as error:
            if isinstance(error, FMICallException) and error.status == fmi2Discard:
                self._discarded = f"{error.function} discards even the shortest step"
            else:
                self._error = error
        return -1 if self._error else 1
