"""What a check of the audit found, and the tally from which that is told."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from cosim.arrays import Floats
from cosim.clock import Clock, format_time
from cosim.results.audit import FAILED, NOT_CHECKED, PASSED


@dataclass(frozen=True)
class Finding:
    """An entry of `run.info["audit"]`. `residual` is the largest of the run."""

    name: str
    verdict: str
    residual: float | None = None
    unit: str = ""
    place: str | None = None
    first_time: str | None = None
    message: str = ""


def not_checked(name: str, reason: str) -> Finding:
    return Finding(name, NOT_CHECKED, message=reason)


@dataclass
class Tally:
    """The residuals of one check so far. Times are seconds since the clock's start."""

    largest: float = 0.0
    failed_s: float = 0.0
    first_s: float = 0.0
    first_place: str = ""
    first_residual: float = 0.0

    def add(
        self,
        residuals: Floats,
        tolerance: Floats | float,
        places: Sequence[str],
        start_s: float,
        step_s: float,
    ) -> None:
        """`residuals` has a row for each place and a column for each step. NaN is a failure."""
        self.largest = float(np.fmax.reduce(residuals, axis=None, initial=self.largest))
        self.largest = min(self.largest, np.finfo(float).max)  # JSON has no infinity
        if (good := residuals <= tolerance).all():
            return
        steps = np.flatnonzero(~good.all(axis=0))
        if not self.failed_s:
            place = int(np.argmin(good[:, steps[0]]))
            self.first_s, self.first_place = start_s + int(steps[0]) * step_s, places[place]
            self.first_residual = float(residuals[place, steps[0]])
        self.failed_s += len(steps) * step_s

    def finding(self, name: str, unit: str, clock: Clock, advice: str = "") -> Finding:
        if not self.failed_s:
            return Finding(name, PASSED, self.largest, unit)
        first = clock.start + timedelta(seconds=self.first_s)
        message = (
            f"first at {format_time(first)} in {self.first_place}, by {self.first_residual:.3g} "
            f"{unit}; by up to {self.largest:.3g} {unit}, for {self.failed_s / 3600:.4g} h in all"
        )
        message += f"; {advice}" * bool(advice)
        place, time = self.first_place, first.isoformat()
        return Finding(name, FAILED, self.largest, unit, place, time, message)
