"""The fleet ILP of Bosman et al., section III, with start and stop variables for Table I."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import cosim
from cosim_controllers.microchp.fleet_problem import Fleet, Plan
from cosim_controllers.microchp.house_dp import SLACK_KWH, Schedule


def build(fleet: Fleet) -> Any:
    m, periods = pyo.ConcreteModel(), len(fleet.upper_kw)
    m.H, m.T = pyo.RangeSet(0, len(fleet.houses) - 1), pyo.RangeSet(0, periods - 1)
    m.on = pyo.Var(m.H, m.T, within=pyo.Binary)
    m.start = pyo.Var(m.H, m.T, within=pyo.Binary)
    m.stop = pyo.Var(m.H, m.T, within=pyo.Binary)
    m.quarters = pyo.Var(m.H, m.T, bounds=(0, 4))
    m.after_kwh = pyo.Var(m.H, m.T, bounds=lambda _, i, t: (0, fleet.houses[i].top_kwh))
    m.rules = pyo.ConstraintList()
    add = m.rules.add

    # Before the horizon there is one switch that matters: the last.
    def start(i: int, t: int) -> Any:
        return m.start[i, t] if t >= 0 else int(t == -fleet.houses[i].held)

    def stop(i: int, t: int) -> Any:
        return m.stop[i, t] if t >= 0 else int(t == fleet.houses[i].held)

    for i, house in enumerate(fleet.houses):
        for t in m.T:
            on, was_on = m.on[i, t], m.on[i, t - 1] if t else int(house.held > 0)
            level_kwh = m.after_kwh[i, t - 1] if t else house.level_kwh
            add(on - was_on == start(i, t) - stop(i, t))
            add(sum(start(i, t - r) for r in range(house.min_run)) <= on)  # (1), (2)
            add(sum(stop(i, t - r) for r in range(house.min_off)) <= 1 - on)  # (3)
            add(m.quarters[i, t] == 4 * on - 3 * start(i, t) - start(i, t - 1) + 2 * stop(i, t))
            fed_kwh = house.quarter_kwh * m.quarters[i, t]
            add(m.after_kwh[i, t] == level_kwh + fed_kwh - house.demand_kwh[t])  # (6), (7)
            add(house.low_kwh * (1 - on) <= level_kwh + SLACK_KWH)  # (8)
            add(level_kwh + (house.top_kwh - house.high_kwh) * on <= house.top_kwh + SLACK_KWH)
        add(m.after_kwh[i, periods - 2] >= house.low_kwh - SLACK_KWH)
    for t in m.T:
        power_kw = sum(fleet.quarter_kw[i] * m.quarters[i, t] for i in m.H)
        add((fleet.lower_kw[t], power_kw, fleet.upper_kw[t]))  # (11)
    m.cost = pyo.Objective(expr=sum(fleet.cost[i, t] * m.quarters[i, t] for i, t in m.H * m.T))
    return m


def solve(fleet: Fleet, gap: float, time_limit_s: float, solver: str = "auto") -> Plan:
    """Raises `cosim.RunError` if the solver finds no schedule."""
    found = cosim.CompiledModel(build(fleet), solver, gap=gap, time_limit_s=time_limit_s).solve()
    on, quarters = (
        found[name].round().astype(np.int64).reshape(fleet.cost.shape)
        for name in ("on", "quarters")
    )
    schedules = [Schedule(x > 0, q, np.zeros(len(q))) for x, q in zip(on, quarters, strict=True)]
    return Plan(schedules, fleet.cost_of(schedules), found.bound)
