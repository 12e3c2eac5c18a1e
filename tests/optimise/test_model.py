"""Compiled Pyomo models against Pyomo's own route to HiGHS."""

import cloudpickle
import numpy as np
import pyomo.environ as pyo
import pytest
from booster_cases import random_problem
from cosim_controllers.booster.mpc_model import build

import cosim


def plain_objective(model):
    twin = model.clone()
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(twin))
    return pyo.value(next(twin.component_data_objects(pyo.Objective)))


def knapsack(kind):
    """Parameters in every place that can hold one."""
    m = pyo.ConcreteModel()
    m.I = pyo.RangeSet(6)
    m.weight = pyo.Param(m.I, mutable=True, initialize=1.0)
    m.room = pyo.Param(mutable=True, initialize=5.0)
    m.x = pyo.Var(
        m.I, within=pyo.Integers if kind == "milp" else pyo.NonNegativeReals, bounds=(0, m.room)
    )
    m.base = pyo.Var(initialize=1.0)
    m.base.fix()
    m.carried = pyo.Expression(expr=sum(m.weight[i] * m.x[i] for i in m.I))
    m.fits = pyo.Constraint(expr=(m.room / 4, m.carried + m.base, 2 * m.room))
    m.pair = pyo.Constraint(expr=m.x[1] * 2 == m.x[2] + m.x[3])
    worth = sum(pyo.sqrt(m.weight[i]) * i * m.x[i] for i in m.I) + m.room**2
    if kind == "qp":
        worth -= sum(m.weight[i] * m.x[i] ** 2 for i in m.I) + (m.x[1] - m.x[6]) ** 2
    m.worth = pyo.Objective(expr=worth, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("kind", ["lp", "qp", "milp"])
def test_updates_agree_with_the_plain_route(kind):
    model, rng = knapsack(kind), np.random.default_rng(0)
    compiled = cosim.CompiledModel(model, gap=0)
    for _ in range(8):
        model.room = rng.uniform(3, 9)
        model.base.fix(rng.uniform(0, 2))
        solution = compiled.solve(weight=rng.uniform(0.5, 3, 6))
        assert solution.objective == pytest.approx(plain_objective(model), rel=1e-6)
        assert solution.objective == pytest.approx(pyo.value(model.worth), rel=1e-6)
        assert list(solution["x"]) == [x.value for x in model.x.values()]
    assert not compiled.reason and solution.gap < 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_the_booster_mpc_agrees_with_the_plain_route(seed):
    booster, ahead, start_c, _ = random_problem(seed)
    model = build(booster, 96)
    solution = cosim.CompiledModel(model).solve(start_c=start_c, **ahead._asdict())
    assert solution.objective == pytest.approx(plain_objective(model), rel=1e-6)


def test_a_solve_does_not_depend_on_those_before_it():
    booster = random_problem(0)[0]
    used = cosim.CompiledModel(build(booster, 96))
    for seed in range(8):
        _, ahead, start_c, _ = random_problem(seed)
        fresh = cosim.CompiledModel(build(booster, 96))
        plans = [m.solve(start_c=start_c, **ahead._asdict())["rod_kw"] for m in (used, fresh)]
        assert np.array_equal(*plans)


@pytest.mark.parametrize("kind", ["lp", "qp", "milp"])
def test_an_infeasible_solve_raises_and_does_not_harm_the_next(kind):
    compiled = cosim.CompiledModel(knapsack(kind))
    before = compiled.solve(room=5).objective
    with pytest.raises(cosim.RunError, match="no solution"):
        compiled.solve(room=0.1)
    assert compiled.solve(room=5).objective == pytest.approx(before)


def test_a_model_that_cannot_be_compiled_says_why_and_takes_the_plain_route():
    model = knapsack("lp")
    model.odd = pyo.Constraint(expr=model.x[6] <= 2 + pyo.sin(model.room))
    with pytest.warns(UserWarning, match="a coefficient uses sin"):
        compiled = cosim.CompiledModel(model)
    assert compiled.solve(room=4)["x"][5] <= 2 + np.sin(4) + 1e-9
    model.square = pyo.Constraint(expr=model.x[1] ** 2 <= 1)
    with pytest.warns(UserWarning), pytest.raises(cosim.RunError, match="square is not linear"):
        cosim.CompiledModel(model).solve()


def test_another_solver_is_called_through_pyomo():
    model = knapsack("milp")
    solution = cosim.CompiledModel(model, "appsi_highs").solve(weight=range(1, 7))
    assert solution.objective == pytest.approx(plain_objective(model))


def test_mistakes_are_named():
    compiled = cosim.CompiledModel(knapsack("qp"))
    with pytest.raises(cosim.RunError, match="not convex"):
        model = knapsack("qp")
        model.worth.sense = pyo.minimize
        cosim.CompiledModel(model).solve()
    for parameters, cause in [
        ({"rom": 1}, "'room'"),
        ({"weight": [1, 2]}, "6 entries"),
        ({"room": np.nan}, "room is NaN"),
    ]:
        with pytest.raises(ValueError, match=cause):
            compiled.solve(**parameters)


def test_it_survives_a_checkpoint():
    booster, ahead, start_c, _ = random_problem(0)
    compiled = cosim.CompiledModel(build(booster, 96))
    first = compiled.solve(start_c=start_c, **ahead._asdict())
    again = cloudpickle.loads(cloudpickle.dumps(compiled)).solve()
    assert np.array_equal(first["rod_kw"], again["rod_kw"])


def test_an_objective_of_thousands_of_squares_compiles():
    m = pyo.ConcreteModel()
    m.I = pyo.RangeSet(3000)
    m.target, m.x = pyo.Param(m.I, mutable=True, initialize=0.0), pyo.Var(m.I, bounds=(0, 1))
    m.cost = pyo.Objective(expr=sum((m.x[i] - m.target[i]) ** 2 for i in m.I))
    assert cosim.CompiledModel(m).solve(target=3).objective == pytest.approx(3000 * 4)
