"""One house of Bosman et al., and its exact dynamic programme.

Heat comes in quarters of a period at full output (Table I). So the paper's state (A, B, C) reduces
to the time since the last switch and the quarters in the buffer, and the work is linear in time.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
QUARTERS = np.arange(5.0)
SLACK_KWH = 1e-6
# For each kWh beyond a buffer limit. It outweighs any cost, and still ranks hopeless states.
_BREACH_COST = 1e7


class Schedule(NamedTuple):
    """`breach_kwh` is 0 in every period unless no schedule keeps the buffer's limits."""

    on: NDArray[np.bool_]
    quarters: NDArray[np.int64]
    breach_kwh: Floats


@dataclass(frozen=True)
class House:
    """`held` is the periods since the last switch, negative while off.

    `quarter_kwh` and `quarter_kw` are the heat and the electric power of a quarter of full output.
    """

    name: str
    demand_kwh: Floats
    level_kwh: float
    held: int
    quarter_kwh: float
    quarter_kw: float
    min_run: int
    min_off: int
    low_kwh: float
    high_kwh: float
    top_kwh: float

    @cached_property
    def unfed_kwh(self) -> Floats:
        """The level at the start of each period, and at the end, if nothing is produced."""
        return np.asarray(self.level_kwh - np.append(0.0, np.cumsum(self.demand_kwh)))

    @cached_property
    def _tables(self) -> tuple[Any, ...]:
        # Phases 0 to min_run - 1 are on and the others off; the last of each may switch or stay.
        run, phases = self.min_run, self.min_run + self.min_off
        gives = np.array([1, 3] + [4] * (run - 2) + [2] + [0] * (self.min_off - 1))
        phase = min(self.held, run) - 1 if self.held > 0 else min(run - self.held, phases) - 1
        whole = np.floor((self.unfed_kwh + SLACK_KWH) / self.quarter_kwh).astype(np.int64)
        rungs = np.arange(int(self.top_kwh / self.quarter_kwh) + 2) * self.quarter_kwh
        level = (self.unfed_kwh - whole * self.quarter_kwh)[:, None] + rungs
        over, low = level - self.top_kwh, self.low_kwh - level
        breach = np.stack([np.maximum(low, over), np.maximum(level - self.high_kwh, over)], axis=1)
        breach[-2, 1] = np.maximum(breach[-2, 1], low[-2])  # the end condition
        breach[-1] = over[-1]
        breach[breach < SLACK_KWH] = 0
        return breach, np.diff(whole), gives, run, phase, min(max(whole[0], 0), len(rungs) - 1)

    def cheapest(self, cost: Floats) -> Schedule:
        """`cost[period, quarters]` is the cost of producing 0 to 4 quarters in that period."""
        breach, shift, gives, run, phase, rung = self._tables
        value = np.empty((len(breach), len(gives), breach.shape[2]))
        phases, breach_kwh = np.empty(len(shift), np.int64), np.empty(len(shift))
        # An empty buffer is a cold house, which is worse than a broken switching rule.
        empty_kwh = 10 * self.quarter_kwh
        _solve(cost, breach, shift, gives, run, phase, rung, empty_kwh, value, phases, breach_kwh)
        return Schedule(phases < run, gives[phases], breach_kwh)


@numba.njit(cache=True, error_model="numpy")  # type: ignore[untyped-decorator]
def _solve(
    cost: Floats,
    breach: Floats,
    shift: NDArray[np.int64],
    gives: NDArray[np.int64],
    run: int,
    phase: int,
    rung: int,
    empty_kwh: float,
    value: Floats,
    phases: NDArray[np.int64],
    breach_kwh: Floats,
) -> None:
    """Fills `value[t, p, k]`: the cost to go if period t is spent in phase p, from rung k."""
    periods, count, rungs = len(shift), len(gives), breach.shape[2]
    for p in range(count):
        for k in range(rungs):
            value[periods, p, k] = _BREACH_COST * breach[periods, 0, k]
    for t in range(periods - 1, -1, -1):
        for p in range(count):
            onward = value[t + 1, (p + 1) % count]
            stay = value[t + 1, p] if p == run - 1 or p == count - 1 else onward
            own, move, limits = cost[t, gives[p]], shift[t] + gives[p], breach[t, int(p < run)]
            row = value[t, p]
            for k in range(rungs):
                to, extra = k + move, limits[k]
                if to < 0:
                    to, extra = 0, extra - to * empty_kwh
                elif to >= rungs:
                    to = rungs - 1
                row[k] = own + _BREACH_COST * extra + min(onward[to], stay[to])
    for t in range(periods):
        after, free = (phase + 1) % count, phase == run - 1 or phase == count - 1
        if not free or value[t, after, rung] < value[t, phase, rung]:
            phase = after
        phases[t], breach_kwh[t] = phase, breach[t, int(phase < run), rung]
        rung += shift[t] + gives[phase]
        if rung < 0:
            breach_kwh[t] -= rung * empty_kwh
        rung = min(max(rung, 0), rungs - 1)
    breach_kwh[periods - 1] += breach[periods, 0, rung]
