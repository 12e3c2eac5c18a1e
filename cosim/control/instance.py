"""One controller: sets it up, calls it, and checks what it returns."""

import copy
import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cosim.control.assignment import Assignment, controller_class
from cosim.control.interface import District, Observation
from cosim.errors import InputError, suggest
from cosim.plugins import user_traceback

_TOLERANCE = 1e-6  # solvers miss a bound by about this much

# A setpoint or output: its name, its building's row (None for the district), its value.
Command = list[tuple[str, int | None, float]]


class Fault(NamedTuple):
    cause: str
    costly: bool = False  # a hang or a crash, which is dear to try again


class Requirements(NamedTuple):
    period_s: int
    horizon_s: int
    outputs: tuple[str, ...]
    notes: tuple[str, ...] = ()


Answer = Command | Fault


class _Refused(Exception):
    pass


class ControllerInstance:
    """A controller that has been set up."""

    def __init__(self, assignment: Assignment) -> None:
        self.assignment = assignment
        self.is_district = isinstance(assignment.site, District)
        try:
            kind = controller_class(assignment.use, assignment.plugin)
            self.controller = kind(**copy.deepcopy(assignment.options))
            period_s = assignment.period_s or self.controller.period_s or assignment.site.step_s
            if period_s % assignment.site.step_s or period_s < 0:
                raise InputError(
                    f"the period of {period_s} s must be a multiple of time.step_s "
                    f"({assignment.site.step_s})"
                )
            site = replace(assignment.site, step_s=int(period_s))
            setattr(self.controller, "district" if self.is_district else "building", site)
            self.controller.setup(site)
            outputs, notes = tuple(self.controller.outputs), _notes(self.controller.notes)
            horizon_s = int(self.controller.horizon_s)
            self.requirements = Requirements(site.step_s, horizon_s, outputs, notes)
        except InputError as error:
            raise InputError(*(f"{assignment.place}: {text}" for text in error.problems)) from None
        except (Exception, SystemExit) as error:
            what = f"{assignment.use} could not be set up for {assignment.site.name}"
            raise InputError(f"{assignment.place}: {what}:\n{user_traceback(error)}") from None
        largest = sys.float_info.max
        self.ranges = {
            name: (max(low, -largest), min(high, largest))
            for name, (low, high) in site.setpoints.items()
        }
        self._row = None if self.is_district else assignment.rows[0]

    def step(self, obs: Observation) -> Command | Fault:
        try:
            answer = self.controller.step(obs)
        except InputError as error:  # the controller's own explanation
            return Fault(str(error))
        except (Exception, SystemExit) as error:
            return Fault(f"it raised an exception\n{user_traceback(error)}")
        try:
            return self.command(answer)
        except _Refused as refusal:
            return Fault(str(refusal))

    def command(self, answer: Any) -> Command:
        if type(answer) is not dict and not isinstance(answer, Mapping):
            raise _Refused(f"step returned {answer!r:.80}, not a dict of setpoints")
        command: Command = []
        for name, value in answer.items():
            if name in self.ranges:
                command.append((name, self._row, _number(name, value, *self.ranges[name])))
            elif name in self.requirements.outputs:
                command.append((name, self._row, _number(name, value)))
            else:
                command += self._for_buildings(name, value)
        return command

    def _for_buildings(self, name: Any, values: Any) -> Command:
        buildings = getattr(self.assignment.site, "buildings", [])
        if not any(name in building.setpoints for building in buildings):
            known = {key for site in [self.assignment.site, *buildings] for key in site.setpoints}
            raise _Refused(f"it returned the unknown signal '{name}'; {suggest(str(name), known)}")
        try:
            values = np.broadcast_to(values, len(buildings)).tolist()
        except ValueError:
            raise _Refused(f"{name} needs one value, or {len(buildings)}: one a building") from None
        return [
            (name, row, _number(f"{site.name}.{name}", value, *site.setpoints[name]))
            for site, row, value in zip(buildings, self.assignment.rows, values, strict=True)
            if name in site.setpoints
        ]


def _notes(notes: Any) -> tuple[str, ...]:
    """A controller may keep anything else under that name."""
    return tuple(n for n in notes if isinstance(n, str)) if isinstance(notes, list | tuple) else ()


def _number(name: str, value: Any, low: float | None = None, high: float = math.inf) -> float:
    """Without `low`, the value is only recorded, and may be NaN."""
    if type(value) is not float:
        try:
            if isinstance(value, str | bytes):
                raise TypeError
            value = float(value)
        except (TypeError, ValueError, OverflowError):
            raise _Refused(f"it returned {value!r:.80} for {name}, which is no number") from None
    if low is None or (low <= value <= high and value != math.inf):
        return float(value)
    if not math.isfinite(value):
        raise _Refused(f"it returned {'NaN' if math.isnan(value) else value} for {name}")
    if low - _TOLERANCE <= value <= high + _TOLERANCE:
        return low if value < low else high
    raise _Refused(f"it returned {name} = {value:g}, outside the range {low:g} to {high:g}")
