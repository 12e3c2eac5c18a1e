"""Turns a Pyomo model into the matrices of an LP, QP or MILP."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from cosim.arrays import Floats
from cosim.optimise.coefficients import Matrix, NotCompilable, Source, Vector

_KNOWN_PARTS = (
    pyo.Var, pyo.Param, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Block, pyo.Set,
    pyo.RangeSet, pyo.SetOf, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck,
)  # fmt: skip


@dataclass
class Matrices:
    """Minimise x'Px/2 + c'x + offset with Ax = b, low <= Gx <= high and bounds on x.

    `variables` are the free ones that the objective or a constraint uses. A fixed one is among the
    `parameters`.
    """

    variables: list[Any]
    columns: dict[int, int]  # by the id of the variable
    parameters: list[Any]
    constraints: list[Any]  # the rows of A, and then those of G
    integer: Any
    sign: float  # -1 where the model maximises
    p: Matrix
    c: Vector
    offset: Vector
    a: Matrix
    b: Vector
    g: Matrix
    low: Vector
    high: Vector
    x_low: Vector
    x_high: Vector
    _checked: bool = False

    def update(self) -> None:
        values, finite = values_of(self.parameters)
        try:
            for part in vars(self).values():
                if isinstance(part, Vector):
                    part.update(values)
        except (ArithmeticError, TypeError, ValueError) as error:
            raise ValueError(
                f"a coefficient cannot be computed from the parameters' values: {error}"
            ) from None
        if not (finite and self._checked):
            self._checked = False
            self._check_numbers()
            self._checked = True

    def take_bounds(self, variable: Any) -> None:
        """For bounds that are plain numbers; `update` writes those that hold a parameter."""
        if (column := self.columns.get(id(variable))) is not None:
            lower, upper = _bounds(variable)
            for part, bound in ((self.x_low, lower), (self.x_high, upper)):
                part.values[column] = pyo.value(bound, exception=False)
            self._checked = False

    def _check_numbers(self) -> None:
        """The solvers do not all notice a NaN, or an infinity in the wrong place."""
        for what, part in (("lower", self.x_low), ("upper", self.x_high)):
            impossible = math.inf if what == "lower" else -math.inf
            if (bad := np.isnan(part.values) | (part.values == impossible)).any():
                name, bound = self.variables[bad.argmax()].name, part.values[bad.argmax()]
                raise ValueError(f"the {what} bound of {name} is {bound}")
        in_objective = (self.p, self.c, self.offset)
        if not all(np.isfinite(part.values).all() for part in in_objective):
            raise ValueError("a number in the objective is infinite or NaN")
        if not (
            all(np.isfinite(part.values).all() for part in (self.a, self.b, self.g))
            and (self.low.values < math.inf).all()
            and (self.high.values > -math.inf).all()
        ):
            raise ValueError("a number in a constraint is NaN, or infinite where it cannot be")


def values_of(parameters: list[Any]) -> tuple[list[float], bool]:
    """Their numbers, and whether all were finite numbers already."""
    values = [parameter._value for parameter in parameters]
    try:
        finite = math.isfinite(sum(values))
    except TypeError:
        finite = False
    return values if finite else [_number(parameter) for parameter in parameters], finite


def _number(item: Any) -> float:
    kind = "fixed variable" if item.is_variable_type() else "parameter"
    if (value := item(exception=False)) is None:
        raise ValueError(f"the {kind} {item.name} has no value; give it one before the solve")
    try:
        number = float(pyo.value(value)) if not isinstance(value, str) else math.nan
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number):
        shown = "NaN" if isinstance(value, float) else f"{value!r:.60}, which is not a number"
        raise ValueError(f"the {kind} {item.name} is {shown}")
    return number


def _bounds(variable: Any) -> tuple[Any, Any]:
    lower, upper = variable.lower, variable.upper
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def to_matrices(model: Any) -> Matrices:
    for part in model.component_objects(active=True):
        if part.ctype not in _KNOWN_PARTS:
            raise NotCompilable(f"{part.name} is a {part.ctype.__name__}")
        if part.ctype is pyo.Suffix and part.import_enabled():
            raise NotCompilable(f"the suffix {part.name} asks the solver for more than values")
    try:
        return _build(model)
    except (RecursionError, SyntaxError, MemoryError):  # the last two from Python's parser
        raise NotCompilable("an expression is nested too deeply") from None


def _objective(model: Any) -> tuple[float, Any]:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise NotCompilable(f"it has {len(objectives)} active objectives, not one")
    sign, goal = (float(objectives[0].sense), objectives[0].expr) if objectives else (1.0, 0.0)
    form = generate_standard_repn(goal, compute_values=False, quadratic=True)
    if form.nonlinear_expr is not None:
        raise NotCompilable("the objective is neither linear nor quadratic")
    return sign, form


def _used_variables(model: Any, forms: list[Any]) -> list[Any]:
    """In the order of their declaration."""
    used = {id(item): item for form in forms for item in form.linear_vars}
    used |= {id(item): item for form in forms for pair in form.quadratic_vars for item in pair}
    declared = (model.model() or model).component_data_objects(pyo.Var)
    variables = [used.pop(id(item)) for item in declared if id(item) in used]
    if used:
        raise NotCompilable(f"the variable {used.popitem()[1].name} is not part of the model")
    for item in variables:
        if not (item.is_continuous() or item.is_integer()):
            raise NotCompilable(f"the domain of {item.name} is no range of reals or integers")
    return variables


def _build(model: Any) -> Matrices:
    rows, constraints = [], list(model.component_data_objects(pyo.Constraint, active=True))
    for constraint in constraints:
        lower, body, upper = constraint.to_bounded_expression()
        form = generate_standard_repn(body, compute_values=False, quadratic=False)
        if form.nonlinear_expr is not None:
            raise NotCompilable(f"the constraint {constraint.name} is not linear")
        rows.append((form, lower, upper, constraint.equality))
    sign, goal = _objective(model)
    variables = _used_variables(model, [goal, *(form for form, *_ in rows)])
    column = {id(item): n for n, item in enumerate(variables)}
    equal: dict[tuple[int, int], Any] = {}
    unequal: dict[tuple[int, int], Any] = {}
    b: list[Any] = []
    low: list[Any] = []
    high: list[Any] = []
    for form, lower, upper, equality in rows:
        entries, row = (equal, len(b)) if equality else (unequal, len(low))
        for variable, weight in zip(form.linear_vars, form.linear_coefs, strict=True):
            entries[row, column[id(variable)]] = weight
        if equality:
            b.append(upper - form.constant)
        else:
            low.append(-math.inf if lower is None else lower - form.constant)
            high.append(math.inf if upper is None else upper - form.constant)
    c: list[Any] = [0.0] * len(variables)
    for variable, weight in zip(goal.linear_vars, goal.linear_coefs, strict=True):
        c[column[id(variable)]] = sign * weight
    p: dict[tuple[int, int], Any] = {}
    for pair, weight in zip(goal.quadratic_vars, goal.quadratic_coefs, strict=True):
        i, j = (column[id(variable)] for variable in pair)
        for place in ((i, j), (j, i)):
            p[place] = p.get(place, 0.0) + sign * weight
    integer = np.array([item.is_integer() for item in variables], dtype=bool)
    if p and integer.any():
        raise NotCompilable("it has both integer variables and a quadratic objective")
    source, size, bounds = Source(), len(variables), [_bounds(item) for item in variables]
    return Matrices(
        variables,
        column,
        source.parameters,
        sorted(constraints, key=lambda constraint: not constraint.equality),
        integer,
        sign,
        Matrix(p, (size, size), source),
        Vector(c, source),
        Vector([sign * goal.constant], source),
        Matrix(equal, (len(b), size), source),
        Vector(b, source),
        Matrix(unequal, (len(low), size), source),
        Vector(low, source),
        Vector(high, source),
        Vector([lower for lower, _ in bounds], source),
        Vector([upper for _, upper in bounds], source),
    )


def is_convex(p: Any) -> bool:
    diagonal = p.diagonal()
    if (2 * diagonal >= np.ravel(abs(p).sum(axis=0)) * (1 - 1e-12)).all():
        return True
    used = np.flatnonzero(np.diff(p.indptr))
    # Scaled to a unit diagonal, so that one large weight cannot hide a small negative one.
    scale = np.sqrt(np.abs(diagonal[used]))
    scale[scale == 0] = 1
    values: Floats = np.linalg.eigvalsh(p[used][:, used].toarray() / np.outer(scale, scale))
    return bool(values[0] >= -1e-9 * abs(values[-1]))
