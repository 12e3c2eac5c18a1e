"""What a model can hold and `solve` can be given: the answer is Pyomo's, or a refusal in words."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import cosim
from cosim.optimise import model as compiled_model


def tank(**start):
    m = pyo.ConcreteModel()
    m.start = pyo.Param(mutable=True, **start)
    m.T, m.u = pyo.Var([0, 1], bounds=(0, 95)), pyo.Var(bounds=(0, 100))
    m.heated = pyo.Constraint(expr=m.T[1] == m.T[0] + m.u)
    m.warm = pyo.Constraint(expr=m.T[1] + m.start >= 55)
    m.cost = pyo.Objective(expr=m.u)
    return m


def follower(*index, **how):
    """Its solution `x` is its parameter `p`."""
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(*index, mutable=True, **how), pyo.Var(*index)
    m.same = pyo.Constraint(m.x.index_set(), rule=lambda m, *i: m.x[i] == m.p[i])
    return cosim.CompiledModel(m)


def test_a_measured_state_and_new_bounds_compile_only_once_more(monkeypatch):
    m, compiled = tank(initialize=0), []
    problem, plain = cosim.CompiledModel(m), compiled_model.to_matrices
    monkeypatch.setattr(compiled_model, "to_matrices", lambda m: compiled.append(m) or plain(m))
    for measured, least in [(40, 0), (50, 1), (50, 7.5)]:
        m.T[0].fix(measured)
        m.u.setlb(least)
        assert problem.solve()["u"][0] == max(55 - measured, least)
        assert m.T[0].value == measured
    assert len(compiled) == 1


@pytest.mark.parametrize("start", [{}, {"default": 50}])
def test_a_parameter_needs_no_value_until_the_solve(start):
    m = tank(**start)
    m.T[0].fix(0)
    problem = cosim.CompiledModel(m)
    if start:
        assert problem.solve()["u"][0] == 5
    else:
        with pytest.raises(ValueError, match="parameter start has no value"):
            problem.solve()
    assert problem.solve(start=40)["u"][0] == 15
    m.T[0].fix(None)
    with pytest.raises(ValueError, match=r"fixed variable T\[0\] has no value"):
        problem.solve()


TABLE = pd.DataFrame([[1, 2, 3], [4, 5, 6]], index=["b", "a"], columns=[3, 1, 2])


@pytest.mark.parametrize(
    "given",
    [
        TABLE.to_numpy(), np.asfortranarray(TABLE), range(1, 7), np.float32(TABLE).reshape(6, 1),
        TABLE.sort_index(), TABLE.T, TABLE.stack().sort_index(), TABLE.reset_index(drop=True),
        dict(sorted(TABLE.stack().items())), dict(enumerate(range(1, 7))).values(),
    ],
)  # fmt: skip
def test_values_reach_their_index(given):
    assert list(follower(["b", "a"], [3, 1, 2]).solve(p=given)["x"]) == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (np.ones((3, 2)), r"shape \(2, 3\), but the array has \(3, 2\)"),
        ([1, 2], "6 entries"),
        ([], "6 entries"),
        ({("c", 1): 1}, "no index"),
        ({("a", 1): [1, 2]}, "one number for each"),
        ("1", "needs a number"),
        (None, "needs a number"),
        (1j, "needs a number"),
        ({1, 2, 3, 4, 5, 6}, "needs a number"),
        ([[1, 2, 3], [4, 5]], "needs a number"),
        (np.ma.masked_equal(range(6), 2), "needs a number"),
        (math.inf, "infinite"),
        (-1, "not in parameter domain"),
    ],
)
def test_values_that_do_not_fit_are_refused(given, cause):
    domain = pyo.NonNegativeReals if "domain" in cause else pyo.Any
    with pytest.raises(ValueError, match=cause):
        follower(["b", "a"], [3, 1, 2], within=domain).solve(p=given)


def test_an_unordered_index_needs_a_mapping():
    problem = follower(pyo.Set(initialize=["a", "b"], ordered=False))
    with pytest.raises(ValueError, match="has no order"):
        problem.solve(p=[1, 2])
    problem.solve(p={"b": 2, "a": 1})
    assert problem.model.x.extract_values() == {"a": 1, "b": 2}


def test_entries_that_the_model_does_not_use_keep_their_place():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(range(3), mutable=True), pyo.Var()
    m.idle = pyo.Var(bounds=(2, 3))
    m.same = pyo.Constraint(expr=m.x == m.p[2] - m.p[1])
    solution = cosim.CompiledModel(m).solve(p=[1, 10, 100])
    assert (solution["x"][0], solution["idle"][0], m.idle.value) == (90, 2, None)


def test_a_block_sees_the_variables_of_its_parent():
    m = tank(initialize=0)
    m.part = pyo.Block()
    m.part.y = pyo.Var()
    m.part.above = pyo.Constraint(expr=m.part.y >= m.u + 1)
    m.part.cost = pyo.Objective(expr=m.part.y)
    problem = cosim.CompiledModel(m.part)
    m.u.setlb(4)
    assert problem.solve().objective == 5


def test_references_and_rows_that_are_always_true_or_false():
    m = tank(initialize=0)
    m.alias = pyo.Reference(m.T[:])
    m.always = pyo.Constraint(expr=pyo.Constraint.Feasible)
    problem = cosim.CompiledModel(m)
    m.alias[0].fix(40)
    assert list(problem.solve()["alias"]) == [40, 55]
    m.never = pyo.Constraint(expr=pyo.Constraint.Infeasible)
    with pytest.raises(cosim.RunError, match="no solution"):
        problem.solve()


def test_duals_come_from_the_plain_route():
    m = tank(initialize=0)
    m.T[0].fix(40)
    problem = cosim.CompiledModel(m)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    with pytest.warns(UserWarning, match="suffix dual"):
        problem.solve()
    assert m.dual[m.warm] == pytest.approx(1)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda m: setattr(m.u, "domain", pyo.Set(initialize=[0, 20, 50])), "domain of u"),
        (lambda m: setattr(m.u, "domain", pyo.RangeSet(0, 100, 10)), "domain of u"),
        (lambda m: setattr(m, "d", Disjunction(expr=[[m.u >= 9], [m.u >= 8]])), "Disjunction d"),
        (lambda m: setattr(m, "second", pyo.Objective(expr=-m.u)), "2 active objectives"),
    ],
)
def test_what_highs_cannot_solve_is_refused(edit, cause):
    problem = cosim.CompiledModel(m := tank(initialize=0))
    edit(m)
    with pytest.warns(UserWarning), pytest.raises(cosim.RunError, match=cause):
        problem.solve()


def test_an_unbounded_milp_has_no_solution():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), within=pyo.NonNegativeIntegers)
    m.near = pyo.Constraint(expr=(-1, 2 * m.x[0] - 3 * m.x[1], 1))
    m.cost = pyo.Objective(expr=-m.x[0] - m.x[1])
    with pytest.raises(cosim.RunError, match="no solution"):
        cosim.CompiledModel(m).solve()


def test_a_rounding_outside_the_bounds_is_not_a_solution():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.Binary)
    m.cost = pyo.Objective(expr=-m.x)
    assert cosim.CompiledModel(m).solve_rounded(lambda relaxed: {"x": 2}).objective == -1


def market_split():
    """Cornuejols and Dawande 1999: easy to satisfy, and hours of branching to prove."""
    w, m = np.random.default_rng(0).integers(0, 100, (5, 40)).tolist(), pyo.ConcreteModel()
    m.x, m.s = pyo.Var(range(40), within=pyo.Binary), pyo.Var(range(5), bounds=(0, None))
    m.split = pyo.ConstraintList()
    for i, row in enumerate(w):
        m.split.add(sum(a * m.x[j] for j, a in enumerate(row)) + m.s[i] == sum(row) // 2)
    m.cost = pyo.Objective(expr=sum(m.s.values()) + 1000)
    return m


@pytest.mark.parametrize("limit", [{"time_limit_s": 0.5}, {"gap": 0.5}])
@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "cbc", "glpk"])
def test_limits_reach_the_solver_and_its_best_point_is_returned(solver, limit):
    if not pyo.SolverFactory(solver).available(exception_flag=False):
        pytest.skip(f"{solver} is not installed")
    m = market_split()
    solution = cosim.CompiledModel(m, solver, **limit).solve()
    assert solution.objective == pytest.approx(pyo.value(m.cost)) and not solution.gap < 1e-4
    assert all(abs(row.slack()) < 1e-4 for row in m.split.values())


@pytest.mark.parametrize("unit", [1, 1e3, 1e-3])
def test_a_qp_in_any_unit_has_its_closed_form_whatever_was_solved_before(unit):
    def build():
        m = pyo.ConcreteModel()
        m.total = pyo.Param(mutable=True)
        m.x = pyo.Var([1, 2, 3], bounds=(0, 9 * unit))
        m.shared = pyo.Constraint(expr=sum(m.x.values()) / unit == m.total)
        m.cost = pyo.Objective(expr=sum(n * (m.x[n] / unit) ** 2 for n in m.x))
        return cosim.CompiledModel(m)

    used = build()
    for total in (11, 2.2, 5.5, 1.1):
        x = used.solve(total=total)["x"]
        assert x / unit == pytest.approx(total * np.array([6, 3, 2]) / 11, rel=1e-6)
        assert np.array_equal(x, build().solve(total=total)["x"])


def test_the_plain_route_gives_values_without_an_objective():
    m = follower(initialize=1).model
    m.x.setub(5)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    with pytest.warns(UserWarning, match="plain route"):
        problem = cosim.CompiledModel(m)
    assert problem.solve(p=4)["x"][0] == 4
    with pytest.raises(cosim.RunError, match="found no solution"):
        problem.solve(p=6)
