"""The booster MPC as its paper states it: the readable twin of the exact solver."""

from typing import Any

import pyomo.environ as pyo

from cosim_controllers.booster.mpc_problem import Booster, PlanningInputs


def build(booster: Booster, steps: int) -> Any:
    """Leitner et al. 2020. The preheater's heat stands in for its setpoint (equation 5)."""
    m = pyo.ConcreteModel()
    m.K = pyo.RangeSet(0, steps - 1)

    m.start_c = pyo.Param(mutable=True, initialize=0.0)
    for name in PlanningInputs._fields:
        m.add_component(name, pyo.Param(m.K, mutable=True, initialize=0.0))

    m.rod_kw = pyo.Var(m.K, bounds=(0, booster.rod_max_kw))  # (7)
    m.preheat_kw = pyo.Var(m.K, bounds=lambda m, k: (0, m.preheat_max_kw[k]))  # (8)
    m.tank_c = pyo.Var(m.K)  # at the end of step k
    m.slack_k = pyo.Var(m.K, bounds=(0, None))

    def balance(m: Any, k: int) -> Any:  # (4)
        rise_k = m.tank_c[k] - (m.tank_c[k - 1] if k else m.start_c)
        return booster.tank_kw_k * rise_k == m.rod_kw[k] + m.preheat_kw[k] - m.demand_kw[k]

    m.balance = pyo.Constraint(m.K, rule=balance)
    m.warm = pyo.Constraint(m.K, rule=lambda m, k: m.tank_c[k] + m.slack_k[k] >= booster.min_c)
    m.cool = pyo.Constraint(m.K, rule=lambda m, k: m.tank_c[k] - m.slack_k[k] <= booster.max_c)

    m.cost = pyo.Objective(  # (12)
        expr=sum(
            (m.rod_kw[k] + m.residual_kw[k]) ** 2
            + m.heat_price[k] * m.preheat_kw[k]
            + booster.slack_price * m.slack_k[k]
            for k in m.K
        )
    )
    return m
