"""The coordinated problem in one piece: the plain twin of ADMM."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import cosim
from cosim_controllers.booster.admm import HEAT, PENALTY, POWER, Limits, LocalProblems
from cosim_controllers.numerics import Floats


def build(buildings: int, steps: int, heat_price: float) -> Any:
    m = pyo.ConcreteModel()
    m.B, m.K = pyo.RangeSet(0, buildings - 1), pyo.RangeSet(0, steps - 1)
    m.S = pyo.Set(initialize=[POWER, HEAT])
    for index, names in (
        ((m.B, m.K), "residual_kw least_heat most_heat"),
        ((m.B, m.S, m.K), "most_kw"),
        ((m.S, m.K), "low_kw high_kw"),
    ):
        for name in names.split():
            m.add_component(name, pyo.Param(*index, mutable=True, initialize=0.0))

    m.plan_kw = pyo.Var(m.B, m.S, m.K, bounds=lambda m, *i: (0, m.most_kw[i]))
    m.heat = pyo.Var(m.B, m.K, bounds=lambda m, *i: (m.least_heat[i], m.most_heat[i]))
    m.inside_kw = pyo.Var(m.S, m.K, bounds=lambda m, *i: (m.low_kw[i], m.high_kw[i]))
    m.outside_kw = pyo.Var(m.S, m.K)

    def balance(m: Any, b: int, k: int) -> Any:
        return m.heat[b, k] == (m.heat[b, k - 1] if k else 0) + sum(m.plan_kw[b, :, k])

    def total(m: Any, s: int, k: int) -> Any:
        return sum(m.plan_kw[b, s, k] for b in m.B) == m.inside_kw[s, k] + m.outside_kw[s, k]

    m.balance = pyo.Constraint(m.B, m.K, rule=balance)
    m.total = pyo.Constraint(m.S, m.K, rule=total)
    m.cost = pyo.Objective(
        expr=sum(
            (m.plan_kw[b, POWER, k] + m.residual_kw[b, k]) ** 2 + heat_price * m.plan_kw[b, HEAT, k]
            for b in m.B
            for k in m.K
        )
        + sum(PENALTY[s, 0] * m.outside_kw[s, k] ** 2 for s in m.S for k in m.K)
    )
    return m


class CentralProblem:
    def __init__(self, local: LocalProblems) -> None:
        buildings, steps = local.residual_kw.shape
        self._problem = cosim.CompiledModel(build(buildings, steps, local.heat_price))

    def solve(self, local: LocalProblems, limits: Limits) -> tuple[Floats, float]:
        """The plans, and the objective."""
        # An interior-point solver needs some room between a pair of bounds.
        solution = self._problem.solve(
            residual_kw=local.residual_kw,
            least_heat=local.least_heat - 1e-6,
            most_heat=local.most_heat + 1e-6,
            most_kw=local.most_kw,
            low_kw=limits.least_kw,
            high_kw=limits.most_kw,
        )
        plans_kw = solution["plan_kw"].reshape(local.most_kw.shape)
        return np.clip(plans_kw, 0, local.most_kw), solution.objective
