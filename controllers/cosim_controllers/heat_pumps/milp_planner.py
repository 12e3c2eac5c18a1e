"""Plans on/off converters for the lowest peak: the MILP, its floors and its rounded start."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import cosim
from cosim_controllers.heat_pumps.milp_model import build
from cosim_controllers.heat_pumps.systems import Systems
from cosim_controllers.numerics import Floats, compiled

_ROUNDING_KWH = 1e-9
_MARGINS = 0.002 * 1.4 ** np.arange(16)
_KEEP_RUNNING_STEPS = 4  # of urgency that a running pump gains, which spares starts


class Plan(NamedTuple):
    on: Floats  # (systems, binary steps)
    peak_kw: float
    bound_kw: float


@compiled
def floors(
    start_kwh: Floats, demand_kwh: Floats, heat_kwh: Floats, capacity_kwh: Floats, reserve: float,
    hold: float,
) -> Floats:  # fmt: skip
    """The least level after each step: a reserve, and at the end a level to hold.

    Without the last, each plan would drain the buffers. Both give way to what a pump can reach by
    running whenever its heat fits, so there is always a plan; below 0 is demand that will be unmet.
    Each is raised to a level that whole runs reach, which tightens the relaxation.
    """
    result = np.empty_like(demand_kwh)
    steps = demand_kwh.shape[1]
    for c in range(len(result)):
        level = idle = start_kwh[c]
        for t in range(steps):
            level, idle = level - demand_kwh[c, t], idle - demand_kwh[c, t]
            if level + heat_kwh[c] <= capacity_kwh[c]:
                level += heat_kwh[c]
            share = max(hold, reserve) if t == steps - 1 else reserve
            runs = np.ceil((share * capacity_kwh[c] - idle) / heat_kwh[c])
            result[c, t] = min(level, idle + runs * heat_kwh[c]) - _ROUNDING_KWH
    return result


@compiled
def fill_by_urgency(
    peak_kw: float, steps: int, start_kwh: Floats, demand_kwh: Floats, floor_kwh: Floats,
    heat_kwh: Floats, power_kw: Floats, capacity_kwh: Floats, was_on: Floats,
) -> Floats:  # fmt: skip
    """Fills each step up to `peak_kw`, first with the pumps whose next run is due soonest."""
    systems, horizon = demand_kwh.shape
    needed = np.empty((systems, horizon))  # runs by the end of each step
    for c in range(systems):
        lacking_kwh = np.cumsum(demand_kwh[c]) + floor_kwh[c] - start_kwh[c]
        needed[c] = np.ceil(lacking_kwh / heat_kwh[c])
        for t in range(horizon - 2, -1, -1):
            needed[c, t] = max(needed[c, t], needed[c, t + 1] - 1)
    on, done, due = np.zeros((systems, steps)), np.zeros(systems), np.zeros(systems, np.int64)
    level, running = start_kwh.copy(), was_on.copy()
    for t in range(steps):
        level -= demand_kwh[:, t]
        for c in range(systems):
            while due[c] < horizon and needed[c, due[c]] <= done[c]:
                due[c] += 1
        forced = due <= t
        total_kw = 0.0
        rank = np.where(forced, -np.inf, due - _KEEP_RUNNING_STEPS * running)
        for c in np.argsort(rank, kind="mergesort"):
            fits = level[c] + heat_kwh[c] <= capacity_kwh[c]
            running[c] = fits and (forced[c] or total_kw + power_kw[c] <= peak_kw)
            total_kw += running[c] * power_kw[c]
        on[:, t] = running
        done += running
        level += running * heat_kwh
    return on


class Planner:
    def __init__(
        self, systems: Systems, lengths: Sequence[int], binary: int, reserve: float, hold: float,
        gap: float, time_limit_s: float,
    ) -> None:  # fmt: skip
        self._systems, self._binary, self._reserve, self._hold = systems, binary, reserve, hold
        self._ends = np.cumsum(lengths)
        self._starts = self._ends - lengths
        model = build(systems, lengths, binary)
        self._problem = cosim.CompiledModel(model, gap=gap, time_limit_s=time_limit_s)

    def plan(
        self, start_kwh: Floats, demand_kwh: Floats, was_on: Floats, spent_kw: float = 0.0
    ) -> Plan:
        s, binary, reserve, hold = self._systems, self._binary, self._reserve, self._hold
        floor_kwh = floors(start_kwh, demand_kwh, s.heat_kwh, s.capacity_kwh, reserve, hold)

        def rounding(relaxed: Any) -> dict[str, Floats]:
            run = relaxed["run"].reshape(len(start_kwh), -1)
            # Whole pumps never fill the relaxation's peak exactly, so a little more may be needed.
            for margin in _MARGINS:
                peak_kw = relaxed.objective * (1 + margin)
                run[:, :binary] = fill_by_urgency(
                    peak_kw, binary, start_kwh, demand_kwh, floor_kwh, s.heat_kwh, s.power_kw,
                    s.capacity_kwh, was_on,
                )  # fmt: skip
                if (s.power_kw @ run[:, :binary]).max() <= peak_kw + 1e-9:
                    break
            return {"run": run}

        solution = self._problem.solve_rounded(
            rounding,
            spent_kw=spent_kw,
            start_kwh=start_kwh,
            demand_kwh=np.add.reduceat(demand_kwh, self._starts, axis=1),
            floor_kwh=floor_kwh[:, self._ends - 1],
        )
        on = solution["run"].reshape(len(start_kwh), -1)[:, :binary].round()
        return Plan(on, solution.objective, solution.bound)
