"""Means over intervals of any length, with gaps, and their values on a run's clock."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.clock import DAY_S, Clock
from cosim.errors import InputError
from cosim.inputs.times.resampling import QUARTER_S, means_between, resample
from cosim.inputs.times.typical_year import repeat_year, same_date_s
from cosim.inputs.times.zones import instant


class Filled(NamedTuple):
    values: int
    seconds: int


@dataclass(frozen=True)
class FileSeries:
    """Interval `n` runs from `edges_s[n]` to `edges_s[n + 1]`, and is NaN in a gap.

    A typical year has the UTC offset of its days. `known` holds a meter's mean rate across its
    gaps. `why_gap` tells, for a column and a time in one of its gaps, the place and the cause.
    """

    name: str
    edges_s: Ints
    step_s: int
    columns: dict[str, Floats]
    typical_offset_s: int | None = None
    known: dict[str, Floats] = field(default_factory=dict)
    why_gap: Callable[[str, int], str] = lambda column, time_s: f"{column} has a gap"
    filled: dict[str, Filled] = field(default_factory=dict)
    place_at: Callable[[int], str] | None = None  # the file and line that hold a time

    @classmethod
    def even(cls, name: str, clock: Clock, columns: dict[str, Floats]) -> "FileSeries":
        return cls(name, edges_s(clock), clock.step_s, columns)

    @cached_property
    def clock(self) -> Clock | None:
        """None unless all intervals are equally long."""
        even = bool(np.all(np.diff(self.edges_s) == self.step_s))
        return Clock(instant(self.edges_s[0]), self.step_s, len(self.edges_s) - 1) if even else None

    @property
    def short_name(self) -> str:
        return ", ".join(PurePath(path).name for path in self.name.split(", "))

    def span(self, step_s: int) -> Clock | None:
        """The whole steps from the first row to the last. A typical year fits any time."""
        if self.typical_offset_s is not None:
            return None
        first, stop = -(-int(self.edges_s[0]) // step_s), int(self.edges_s[-1]) // step_s
        if stop <= first:
            raise InputError(
                f"{self.name}: covers no whole step of {step_s} s; give a longer period"
            )
        return Clock(instant(first * step_s), step_s, stop - first)

    def on(self, clock: Clock, column: str) -> Floats:
        """A gap counts as 0, so ask `gaps_on` first."""
        return self._lay(np.nan_to_num(self.columns[column]), clock)

    def gaps_on(self, clock: Clock, column: str) -> Ints:
        """The ticks that a gap touches."""
        if not (missing := np.isnan(self.columns[column])).any():
            return np.zeros(0, dtype=np.int64)
        return np.flatnonzero(self._lay(1.0 * missing, clock) > 1e-9)

    def explain(self, column: str, clock: Clock, tick: int) -> str:
        """The cause of the gap that touches this tick."""
        time_s = round(clock.time(tick).timestamp())
        if self.typical_offset_s is not None:
            time_s = same_date_s(time_s, int(self.edges_s[0]), self.typical_offset_s)
        gaps = np.flatnonzero(np.isnan(self.columns[column]))
        gap = gaps[
            min(int(np.searchsorted(self.edges_s[gaps + 1], time_s, "right")), len(gaps) - 1)
        ]
        return self.why_gap(column, int(self.edges_s[gap]))

    def _lay(self, values: Floats, clock: Clock) -> Floats:
        source = self.clock
        if self.typical_offset_s is None:
            if source:
                return resample(values, source, clock)
            return means_between(values, self.edges_s, edges_s(clock))
        if source is None:
            step_s = (
                self.step_s if QUARTER_S % self.step_s == 0 and self.step_s >= 60 else QUARTER_S
            )
            source = replace(self, typical_offset_s=None).span(step_s)
            assert source is not None
            source = source.window(0, min(source.steps, 366 * DAY_S // step_s))
            values = means_between(values, self.edges_s, edges_s(source))
        try:
            return repeat_year(values, source, clock, self.typical_offset_s)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None


def edges_s(clock: Clock) -> Ints:
    return round(clock.start.timestamp()) + clock.step_s * np.arange(clock.steps + 1)
