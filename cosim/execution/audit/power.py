"""Checks the power at the slack against what the buildings, the plant and the net take."""

import math
from collections.abc import Iterator

import numpy as np

from cosim.arrays import Floats
from cosim.clock import format_time
from cosim.execution.audit.findings import Finding, Tally, not_checked
from cosim.execution.setup import Setup
from cosim.grid import signals
from cosim.results.audit import FAILED, PASSED

# runpp's second try leaves up to 1e-5 kW at each of a few thousand buses.
_TOLERANCE_KW = 0.01
_TOLERANCE = 1e-6
_BALANCE, _SOLVED = "power balance", "power flows solved"
_PLACE = "the grid"


class PowerAudit:
    def __init__(self, setup: Setup) -> None:
        self._flow, self._clock, layout = setup.flow, setup.clock, setup.plant.layout
        self._buildings, self._plant = layout.across("net_kw"), layout.slot("plant_kw", None)
        self._checkable = not math.isnan(setup.flow.own_kw)
        self.tallies = {_BALANCE: Tally(), _SOLVED: Tally()}

    def add(self, tick: int, plant_row: Floats, grid_row: Floats) -> None:
        if grid_row[signals.FAILED]:
            return self._count(_SOLVED, tick, 1.0, 0.0)
        taken_kw = np.add.reduce(plant_row[self._buildings]) + plant_row[self._plant]
        import_kw = grid_row[signals.IMPORT]
        residual_kw = abs(import_kw - taken_kw - self._flow.own_kw - grid_row[signals.LOSS])
        if not residual_kw <= min(self.tallies[_BALANCE].largest, _TOLERANCE_KW):
            self._count(_BALANCE, tick, residual_kw, _TOLERANCE_KW + _TOLERANCE * abs(import_kw))

    def _count(self, name: str, tick: int, residual: float, tolerance: float) -> None:
        step_s = self._clock.step_s
        self.tallies[name].add(np.array([[residual]]), tolerance, [_PLACE], tick * step_s, step_s)

    def findings(self) -> Iterator[Finding]:
        if self._checkable:
            advice = "the import is not what the buildings, the plant, the net and its losses take"
            yield self.tallies[_BALANCE].finding(_BALANCE, "kW", self._clock, advice)
        else:
            yield not_checked(_BALANCE, "the net has a DC part, whose converters are not counted")
        unsolved, step_s = self.tallies[_SOLVED], self._clock.step_s
        if not (count := round(unsolved.failed_s / step_s)):
            yield Finding(_SOLVED, PASSED, 0.0, "steps")
            return
        first = self._clock.time(round(unsolved.first_s / step_s))
        message = (
            f"{count} power flows failed, the first at {format_time(first)}; grid KPIs leave "
            "those steps out"
        )
        yield Finding(_SOLVED, FAILED, count, "steps", _PLACE, first.isoformat(), message)
