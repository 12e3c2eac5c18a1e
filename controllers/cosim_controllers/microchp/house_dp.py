"""One house of Bosman et al., and its exact dynamic programme.

Heat comes in quarters of a period at full output (Table I). So the paper's state (A, B, C) reduces
to the time since the last switch and the quarters in the buffer, and the work is linear in time.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim_controllers.numerics import Floats, compiled

QUARTERS = np.arange(5.0)
SLACK_KWH = 1e-6
OFF, ON = 0, 1
# For each kWh beyond a buffer limit. It outweighs any cost, and still ranks hopeless states.
_BREACH_COST = 1e7


class Schedule(NamedTuple):
    """`breach_kwh` is 0 in every period unless no schedule keeps the buffer's limits."""

    on: NDArray[np.bool_]
    quarters: NDArray[np.int64]
    breach_kwh: Floats


class _Transitions(NamedTuple):
    """The state is a phase of the on/off cycle, and a level in quarters."""

    breach_kwh: Floats  # (period, OFF or ON, level)
    shift: NDArray[np.int64]  # of the level by each period's demand
    quarters: NDArray[np.int64]  # produced in each phase
    run: int  # the number of phases that are on
    first_phase: int
    first_level: int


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
    def _transitions(self) -> _Transitions:
        # Phases 0 to min_run - 1 are on and the others off; the last of each may switch or stay.
        run, phases = self.min_run, self.min_run + self.min_off
        quarters = np.array([1, 3] + [4] * (run - 2) + [2] + [0] * (self.min_off - 1))
        phase = min(self.held, run) - 1 if self.held > 0 else min(run - self.held, phases) - 1
        whole = np.floor((self.unfed_kwh + SLACK_KWH) / self.quarter_kwh).astype(np.int64)
        levels = np.arange(int(self.top_kwh / self.quarter_kwh) + 2) * self.quarter_kwh
        level_kwh = (self.unfed_kwh - whole * self.quarter_kwh)[:, None] + levels
        over, low = level_kwh - self.top_kwh, self.low_kwh - level_kwh
        breach = np.stack(
            [np.maximum(low, over), np.maximum(level_kwh - self.high_kwh, over)], axis=1
        )
        breach[-2, ON] = np.maximum(breach[-2, ON], low[-2])  # the end condition
        breach[-1] = over[-1]
        breach[breach < SLACK_KWH] = 0
        first_level = min(max(whole[0], 0), len(levels) - 1)
        return _Transitions(breach, np.diff(whole), quarters, run, phase, first_level)

    def cheapest(self, cost: Floats) -> Schedule:
        """`cost[period, quarters]` is the cost of producing 0 to 4 quarters in that period."""
        # An empty buffer is a cold house, which is worse than a broken switching rule.
        phases, breach_kwh = _solve(cost, self._transitions, 10 * self.quarter_kwh)
        return Schedule(phases < self.min_run, self._transitions.quarters[phases], breach_kwh)


@compiled
def _solve(
    cost: Floats, transitions: _Transitions, empty_kwh: float
) -> tuple[NDArray[np.int64], Floats]:
    """Each period's phase and breach. `value[t, p, k]` is the cost to go from phase and level."""
    breach, shift, quarters, run, phase, level = transitions
    periods, count, levels = len(shift), len(quarters), breach.shape[2]
    value = np.empty((periods + 1, count, levels))
    phases, breach_kwh = np.empty(periods, np.int64), np.empty(periods)
    for p in range(count):
        for k in range(levels):
            value[periods, p, k] = _BREACH_COST * breach[periods, OFF, k]
    for t in range(periods - 1, -1, -1):
        for p in range(count):
            onward = value[t + 1, (p + 1) % count]
            stay = value[t + 1, p] if p == run - 1 or p == count - 1 else onward
            own, move, limits = (
                cost[t, quarters[p]],
                shift[t] + quarters[p],
                breach[t, int(p < run)],
            )
            row = value[t, p]
            for k in range(levels):
                to, extra = k + move, limits[k]
                if to < 0:
                    to, extra = 0, extra - to * empty_kwh
                elif to >= levels:
                    to = levels - 1
                row[k] = own + _BREACH_COST * extra + min(onward[to], stay[to])
    for t in range(periods):
        after, free = (phase + 1) % count, phase == run - 1 or phase == count - 1
        if not free or value[t, after, level] < value[t, phase, level]:
            phase = after
        phases[t], breach_kwh[t] = phase, breach[t, int(phase < run), level]
        level += shift[t] + quarters[phase]
        if level < 0:
            breach_kwh[t] -= level * empty_kwh
        level = min(max(level, 0), levels - 1)
    breach_kwh[periods - 1] += breach[periods, OFF, level]
    return phases, breach_kwh
