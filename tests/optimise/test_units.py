"""The same model in other units has the same optimum."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import cosim

LOAD_KW = np.random.default_rng(0).uniform(-3, 4, 24)


def battery(kind, power=1.0, energy=1.0, money=1.0):
    """In units of which a kW, a kWh and a euro have this many."""
    m = pyo.ConcreteModel()
    m.K = pyo.RangeSet(0, 23)
    m.demand = pyo.Param(m.K, mutable=True, initialize=dict(enumerate(power * LOAD_KW)))
    m.start = pyo.Param(mutable=True, initialize=energy, within=pyo.NonNegativeReals)
    m.charge, m.discharge = (pyo.Var(m.K, bounds=(0, 3 * power)) for _ in range(2))
    m.level, m.net = pyo.Var(m.K, bounds=(0, 6 * energy)), pyo.Var(m.K)
    m.bought, m.rules = pyo.Var(m.K, bounds=(0, None)), pyo.ConstraintList()
    if kind == "milp":
        m.on = pyo.Var(m.K, within=pyo.Binary)
    for k in m.K:
        gain = energy / power * (0.9 * m.charge[k] - m.discharge[k] / 0.9)
        m.rules.add(m.level[k] == (m.level[k - 1] if k else m.start) + gain)
        m.rules.add(m.net[k] == m.demand[k] + m.charge[k] - m.discharge[k])
        m.rules.add(m.bought[k] >= m.net[k])
        if kind == "milp":
            m.rules.add(m.charge[k] == 2 * power * m.on[k])
    eur = sum((0.2 + 0.3 * (16 <= k < 21)) * m.bought[k] / power for k in m.K)
    if kind == "qp":
        eur += 0.05 * sum((m.net[k] / power) ** 2 for k in m.K)
    m.cost = pyo.Objective(expr=money * eur)
    return cosim.CompiledModel(m)


@pytest.mark.parametrize("kind", ["lp", "qp", "milp"])
@pytest.mark.parametrize("units", [(1, 1, 1e-7), (1e3, 3.6e6, 1), (1e3, 3.6e6, 1e-3)])
def test_watts_joules_and_millions_give_the_same_optimum(kind, units):
    best = battery(kind).solve().objective
    assert battery(kind, *units).solve().objective / units[2] == pytest.approx(best, rel=2e-4)


def test_a_nan_fails_only_its_own_row():
    with pytest.warns(UserWarning, match="in row 1, start is NaN"):
        found = battery("lp").solve_batch(start=np.array([1, np.nan, 1]))
    best = battery("lp").solve().objective
    np.testing.assert_allclose(found.objective, [best, np.nan, best], rtol=1e-5)


def test_the_same_labels_in_two_orders_are_refused():
    load = pd.DataFrame([LOAD_KW, -LOAD_KW], index=["a", "b"])
    with pytest.raises(ValueError, match="same rows in different orders"):
        battery("lp").solve_batch(demand=load, start=pd.Series({"b": 1.0, "a": 2.0}))
