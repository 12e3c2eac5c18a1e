"""A model solved for many buildings at once, against the same model solved for each."""

import cloudpickle
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from booster_cases import random_problem
from cosim_controllers.booster.mpc_model import build

import cosim

K = 5


def store(kind="qp", **room):
    """Parameters in every place that can hold one, and under every operation."""
    m = pyo.ConcreteModel()
    m.K = pyo.RangeSet(K)
    m.price = pyo.Param(m.K, mutable=True, initialize=1.0)
    m.room = pyo.Param(mutable=True, initialize=5.0, **room)
    m.weight = pyo.Param(mutable=True, initialize=1.0)
    domain = pyo.NonNegativeIntegers if kind == "milp" else pyo.NonNegativeReals
    m.x = pyo.Var(m.K, within=domain, bounds=(m.weight - 1.5, m.room))
    m.free, m.base, m.unused = pyo.Var(), pyo.Var(initialize=1.0), pyo.Var(bounds=(2, 3))
    m.base.fix()
    carried = sum(m.price[k] * m.x[k] for k in m.K)
    m.fits = pyo.Constraint(expr=(m.room / 4, carried + m.base, 2 * m.room))
    m.pair = pyo.Constraint(expr=m.x[1] / m.price[1] == m.free + pyo.log(m.room) - m.x[2])
    m.least = pyo.Constraint(expr=m.free >= -abs(m.weight - 3) - pyo.exp(-m.price[2]))
    worth = sum(pyo.sqrt(m.price[k]) * k * m.x[k] + m.price[k] ** 2 for k in m.K) - m.free
    if kind in ("qp", "coupled"):
        worth -= sum(m.weight * (m.x[k] - m.price[k]) ** 2 for k in m.K)
    if kind == "coupled":
        worth -= (m.x[1] + 3 * m.x[3] - m.weight * m.free) ** 2
    m.worth = pyo.Objective(expr=worth, sense=pyo.maximize)
    return m


def draw(seed, count=7):
    rng = np.random.default_rng(seed)
    ranges = {"price": (0.5, 3, (count, K)), "room": (5, 9, count), "weight": (0.2, 2, count)}
    return {name: rng.uniform(*own) for name, own in ranges.items()}


def row(given, n):
    return {name: values[n] for name, values in given.items()}


@pytest.mark.parametrize("kind", ["lp", "qp", "coupled", "milp"])
def test_rows_agree_with_one_solve_each(kind):
    together, alone = (cosim.CompiledModel(store(kind), gap=0) for _ in range(2))
    plans = None
    for seed in range(2 if kind == "milp" else 6):
        given = draw(seed)
        plans = together.solve_batch(plans, **given) if seed % 2 else together.solve(**given)
        assert plans.fallbacks.tolist() == [kind == "milp"] * 7 and not plans.failures
        for n in range(7):
            own = alone.solve(**row(given, n))
            assert plans.objective[n] == pytest.approx(own.objective, rel=1e-5)
            for name in ("x", "free", "base", "unused"):  # the objective is flat at its optimum
                assert plans[name][n] == pytest.approx(own[name], abs=0.03)
    assert together.model.room.value == 5


@pytest.mark.parametrize("solver", ["highs", "appsi_highs"])
def test_a_named_solver_takes_the_rows_one_by_one(solver):
    plans = cosim.CompiledModel(store("lp"), solver).solve(**draw(0, 3))
    batched = cosim.CompiledModel(store("lp")).solve(**draw(0, 3))
    assert plans.fallbacks.all() and plans.objective == pytest.approx(batched.objective, rel=1e-5)


def test_a_row_does_not_depend_on_the_others():
    problem, given = cosim.CompiledModel(store("coupled")), draw(0, 11)
    plans = problem.solve(**given)
    for some in (slice(3, 4), slice(9, 4, -1)):
        fewer = problem.solve_batch(**row(given, some))
        assert np.array_equal(fewer["x"], plans["x"][some])
        assert np.array_equal(fewer.objective, plans.objective[some])


def test_a_start_moves_on_with_the_horizon():
    booster, ahead, start_c, _ = random_problem(0)
    problem = cosim.CompiledModel(build(booster, 95))
    now, then = (
        {name: np.tile(own[k : k + 95], (2, 1)) for name, own in ahead._asdict().items()}
        for k in (0, 1)
    )
    first = problem.solve(start_c=start_c, **now)
    cold = problem.solve(start_c=first["tank_c"][:, 0], **then)
    warm = problem.solve_batch(first, start_c=first["tank_c"][:, 0], **then)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-5)
    assert (warm._start.iterations < cold._start.iterations).all()
    for later, steps in ((first, 0), (warm, 1)):
        x, _ = problem._batch._shift(first._start, later._start.parameters)
        assert np.array_equal(x[:, :94], first["rod_kw"][:, steps : steps + 94])


def test_a_checkpoint_keeps_the_start():
    problem = cosim.CompiledModel(store())
    state = problem, problem.solve(**draw(0))
    resumed = cloudpickle.loads(cloudpickle.dumps(state))
    plans = [own.solve_batch(last, **draw(1))["x"] for own, last in (state, resumed)]
    assert np.array_equal(*plans) and not np.array_equal(plans[0], problem.solve(**draw(1))["x"])


@pytest.mark.parametrize("kind", ["qp", "coupled"])
@pytest.mark.parametrize(
    ("name", "value", "cause"), [("room", 0.1, "no solution"), ("weight", -1, "not convex")]
)
def test_a_row_without_a_solution_leaves_the_others_theirs(kind, name, value, cause):
    problem, given = cosim.CompiledModel(store(kind)), draw(0)
    sound = problem.solve(**given)
    given[name][2] = value
    with pytest.warns(UserWarning, match=f"1 of 7 rows .* row 2, .*{cause}"):
        plans = problem.solve(**given)
    assert list(plans.failures) == np.flatnonzero(plans.fallbacks).tolist() == [2]
    assert np.isnan(plans["x"][2]).all() and np.isnan(plans.objective[2])
    assert np.array_equal(np.delete(plans["x"], 2, 0), np.delete(sound["x"], 2, 0))
    assert problem.solve_batch(plans, **draw(0)).objective == pytest.approx(sound.objective, 1e-5)


def test_shared_values_edits_and_labels_count():
    problem, given = cosim.CompiledModel(m := store()), draw(0, K)
    given["price"] = given["price"][0]  # along the index, though there are as many buildings
    problem.solve(**given)
    for edit in (lambda: m.base.fix(2), lambda: m.free.setub(-0.5), lambda: m.x[4].fix(1)):
        edit()
        own = cosim.CompiledModel(m.clone()).solve(**row(given, 3) | {"price": given["price"]})
        assert problem.solve(**given).objective[3] == pytest.approx(own.objective, rel=1e-5)
    plain = problem.solve(**(given := draw(1)))
    given["price"] = pd.DataFrame(given["price"], columns=range(1, K + 1)).iloc[:, ::-1]
    assert np.array_equal(problem.solve(**given)["x"], plain["x"])
    with pytest.warns(UserWarning, match="price, weight had a row a building"):
        problem.solve(room=given["room"])


def test_an_array_that_fits_the_whole_parameter_has_no_rows():
    m = pyo.ConcreteModel()
    m.B, m.K = pyo.RangeSet(2), pyo.RangeSet(3)
    m.aim = pyo.Param(m.B, m.K, mutable=True, initialize=0.0)
    m.x = pyo.Var(m.B, m.K)
    m.cost = pyo.Objective(expr=sum((m.x[i] - m.aim[i]) ** 2 + 1 for i in m.x))
    problem, aims = cosim.CompiledModel(m), np.arange(12.0).reshape(2, 2, 3)
    for whole in (aims[0], aims[:1]):
        assert problem.solve(aim=whole)["x"] == pytest.approx(np.arange(6), abs=1e-6)
    assert problem.solve(aim=aims)["x"] == pytest.approx(aims.reshape(2, 6), abs=0.01)
    with pytest.raises(ValueError, match="order of the index"):
        problem.solve(aim=aims.transpose(0, 2, 1))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"room": [5, 6], "weight": [1, 1, 1]}, "room has 2, weight has 3"),
        ({"room": [5] * K, "price": np.ones((K, 1))}, "may be a row a building or the whole"),
        ({"room": [5, 6], "price": [1, 2]}, r"has the shape \(buildings, 5\)"),
        ({"price": [[1] * K, [0] * K]}, "in row 1, a coefficient cannot be computed"),
        ({"room": [5, -1]}, "room is -1.0 in row 1, which is not in PositiveReals"),
    ],
)
def test_mistakes_are_named(given, cause):
    with pytest.raises(ValueError, match=cause):
        cosim.CompiledModel(store(within=pyo.PositiveReals)).solve(**given)
