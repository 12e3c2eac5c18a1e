"""Random models under random edits, against Pyomo's own interface to HiGHS on a copy."""

import math
import random

import cloudpickle
import numpy as np
import pyomo.environ as pyo
import pytest

import cosim

REALS = [pyo.Reals, pyo.NonNegativeReals, pyo.NonPositiveReals, pyo.UnitInterval]
INTEGERS = [pyo.Binary, pyo.Integers, pyo.NonNegativeIntegers]


class RandomModel:
    """Each `edit_` method is one thing that a user can do to a model."""

    def __init__(self, seed, kind):
        self.rng, self.kind = random.Random(seed), kind
        self.domains = REALS + INTEGERS * (kind == "milp")
        m = self.m = pyo.ConcreteModel()
        m.p = pyo.Param(range(3), mutable=True, initialize=lambda *_: self.number())
        m.room = pyo.Param(mutable=True)
        m.x = pyo.Var(range(4), bounds=(-4, m.room))
        m.part = pyo.Block()
        m.part.y = pyo.Var(bounds=(-3, 3))
        m.more = pyo.VarList(bounds=(-2, 2))
        m.named = pyo.Expression(expr=m.x[0] - m.part.y)
        m.rules, m.part.rules = pyo.ConstraintList(), pyo.ConstraintList()
        m.goal, m.other = pyo.Objective(expr=self.goal()), pyo.Objective(expr=self.goal())
        m.other.deactivate()
        for _ in range(3):
            self.edit_add_constraint()
            self.edit_domain()

    def number(self):
        return round(self.rng.uniform(-2, 2), 2)

    def pick(self, kind):
        return self.rng.choice(list(self.m.component_data_objects(kind)))

    def linear(self, named=True):
        p = self.m.p[self.rng.randrange(3)]
        weights = [self.number(), p, p * p + 0.5, abs(p) / 2, 1]
        terms = [self.rng.choice(weights) * self.pick(pyo.Var) for _ in range(3)]
        return sum(terms) + (self.m.named if named and self.rng.random() < 0.4 else 0)

    def goal(self):
        if self.kind != "qp":
            return self.linear() + self.linear() + self.m.room
        squares = sum((v - self.number()) ** 2 for v in self.m.component_data_objects(pyo.Var))
        return squares + self.linear() + (self.m.x[0] - self.m.p[0] * self.m.x[1]) ** 2

    def relation(self):
        body, size = self.linear(), abs(self.number())
        ranged = (-size, body, self.m.room)
        return self.rng.choice([body <= size, body >= -size, ranged, ranged, body == size / 4])

    def edit_fix(self):
        variable = self.pick(pyo.Var)
        variable.fix(self.rng.choice([0, 1]), skip_validation=True)

    def edit_fix_all(self):
        for variable in self.m.component_data_objects(pyo.Var):
            variable.fix(0, skip_validation=True)

    def edit_unfix(self):
        self.pick(pyo.Var).unfix()

    def edit_unfix_all(self):
        self.m.unfix_all_vars()

    def edit_lower_bound(self):
        self.pick(pyo.Var).setlb(self.rng.choice([-abs(self.number()), -self.m.room, 0, None]))

    def edit_upper_bound(self):
        self.pick(pyo.Var).setub(self.rng.choice([abs(self.number()), self.m.room, 0, math.inf]))

    def edit_domain(self):
        self.pick(pyo.Var).domain = self.rng.choice(self.domains)

    def edit_parameter(self):
        self.m.p[self.rng.randrange(3)] = self.rng.choice([0, self.number()])

    def edit_add_constraint(self):
        self.rng.choice([self.m.rules, self.m.part.rules]).add(self.relation())

    def edit_replace_constraint(self):
        self.pick(pyo.Constraint).set_value(self.relation())

    def edit_delete_and_add_constraint(self):
        old = self.pick(pyo.Constraint)
        if old.parent_component().is_indexed():
            del old.parent_component()[old.index()]
        self.edit_add_constraint()

    def edit_component(self):
        self.m.del_component("extra")
        if self.rng.random() < 0.7:
            self.m.extra = pyo.Constraint(expr=self.relation())

    def edit_switch(self):
        item = self.rng.choice([self.pick(pyo.Constraint), self.m.rules, self.m.part])
        item.deactivate() if item.active else item.activate()

    def edit_add_variable(self):
        self.m.goal.expr += self.number() * self.m.more.add()

    def edit_named_expression(self):
        self.m.named.set_value(self.linear(named=False))

    def edit_objective(self):
        self.m.goal.set_value(self.goal() * int(self.m.goal.sense))

    def edit_sense(self):
        self.m.goal.sense = -self.m.goal.sense
        if self.kind == "qp":
            self.m.goal.expr *= -1

    def edit_other_objective(self):
        for goal in (self.m.goal, self.m.other):
            goal.deactivate() if goal.active else goal.activate()

    def edit(self):
        getattr(self, self.rng.choice([name for name in dir(self) if name[:5] == "edit_"]))()


def by_pyomo(model):
    """The objective, or None if there is no optimum."""
    twin = model.clone()
    twin.spare = pyo.Var(bounds=(0, 0))  # HiGHS calls a model without variables empty
    twin.uses_spare = pyo.Constraint(expr=twin.spare == 0)
    options = {"mip_rel_gap": 0}
    results = pyo.SolverFactory("highs").solve(twin, load_solutions=False, options=options)
    if not pyo.check_optimal_termination(results):
        return None
    twin.solutions.load_from(results)
    return pyo.value(next(twin.component_data_objects(pyo.Objective, active=True)))


def assert_feasible(model, solution):
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        assert constraint.slack() > -1e-5
    for variable, value in zip(model.x.values(), solution["x"], strict=True):
        if not (variable.fixed or variable.stale):
            assert value == variable.value
            assert variable.lb is None or value > variable.lb - 1e-6
            assert variable.ub is None or value < variable.ub + 1e-6
            assert variable.is_continuous() or value == round(value)


@pytest.mark.parametrize("kind", ["lp", "qp", "milp"])
@pytest.mark.parametrize("seed", range(4))
def test_every_edit_counts_as_it_does_in_pyomo(seed, kind):
    made, solved = RandomModel(seed, kind), 0
    model = made.m
    compiled = cosim.CompiledModel(model, gap=0)
    for turn in range(25):
        made.edit()
        fixed = [(v, v.value) for v in model.component_data_objects(pyo.Var) if v.fixed]
        try:
            solution = compiled.solve(room=made.rng.uniform(2, 5))
        except cosim.RunError:
            assert by_pyomo(model) is None
            continue
        solved += 1
        # HiGHS accepts a MILP's point that is 1e-6 outside a constraint.
        assert solution.objective == pytest.approx(by_pyomo(model), rel=1e-5, abs=1e-4)
        assert_feasible(model, solution)
        assert all(variable.value == value for variable, value in fixed)
        if turn % 4 == 0:
            resumed = cloudpickle.loads(cloudpickle.dumps(compiled)).solve()
            assert np.array_equal(resumed["x"], solution["x"])
    assert solved >= 5 and not compiled.reason
