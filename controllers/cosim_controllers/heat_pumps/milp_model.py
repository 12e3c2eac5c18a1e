"""The peak-minimising MILP of Fink et al. 2015, on blocks of steps (equations 1 to 9)."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from cosim_controllers.heat_pumps.systems import Systems


def build(systems: Systems, lengths: Sequence[int], binary: int) -> Any:
    """The first `binary` blocks are single steps, on or off; in the others, `run` counts steps.

    Unlike the paper's, the levels' floors are parameters: see `milp_planner.floors`. A peak that
    has already been reached, `spent_kw`, costs nothing more.
    """
    m = pyo.ConcreteModel()
    m.C = pyo.RangeSet(0, len(systems.heat_kwh) - 1)
    m.T = pyo.RangeSet(0, len(lengths) - 1)
    heat_kwh, power_kw = systems.heat_kwh.tolist(), systems.power_kw.tolist()

    m.start_kwh = pyo.Param(m.C, mutable=True, initialize=0.0)
    m.demand_kwh = pyo.Param(m.C, m.T, mutable=True, initialize=0.0)
    m.floor_kwh = pyo.Param(m.C, m.T, mutable=True, initialize=0.0)
    m.spent_kw = pyo.Param(mutable=True, initialize=0.0)

    m.run = pyo.Var(  # (3)
        m.C,
        m.T,
        domain=lambda m, c, t: pyo.Binary if t < binary else pyo.Reals,
        bounds=lambda m, c, t: (0, lengths[t]),
    )
    m.level_kwh = pyo.Var(  # at the block's end (2)
        m.C, m.T, bounds=lambda m, c, t: (m.floor_kwh[c, t], float(systems.capacity_kwh[c]))
    )
    m.peak_kw = pyo.Var(bounds=(m.spent_kw, None))

    def charge(m: Any, c: int, t: int) -> Any:  # (1), (7)
        before = m.level_kwh[c, t - 1] if t else m.start_kwh[c]
        return m.level_kwh[c, t] == before + heat_kwh[c] * m.run[c, t] - m.demand_kwh[c, t]

    def peak(m: Any, t: int) -> Any:  # (4)
        return sum(power_kw[c] * m.run[c, t] for c in m.C) <= lengths[t] * m.peak_kw

    m.charge = pyo.Constraint(m.C, m.T, rule=charge)
    m.peak = pyo.Constraint(m.T, rule=peak)
    m.cost = pyo.Objective(expr=m.peak_kw)
    return m
