"""Turns a Pyomo model into matrices whose numbers follow its mutable parameters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes
from pyomo.repn import generate_standard_repn
from scipy import sparse

from cosim.arrays import Floats

_KNOWN_PARTS = (
    pyo.Var, pyo.Param, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Block, pyo.Set,
    pyo.RangeSet, pyo.SetOf, pyo.Suffix,
)  # fmt: skip
_SYMBOLS = {nodes.ProductExpression: "*", nodes.DivisionExpression: "/", nodes.PowExpression: "**"}


class NotCompilable(Exception):
    """Says what in the model has no matrix form."""


class _Source:
    """Python source for expressions in the parameters `p`: far faster than walking them."""

    def __init__(self) -> None:
        self.parameters: list[Any] = []
        self._index: dict[int, int] = {}

    def __call__(self, node: Any) -> str:
        if not hasattr(node, "is_constant") or node.is_constant():
            return f"({float(pyo.value(node))!r})"
        if node.is_parameter_type() or node.is_variable_type():
            if id(node) not in self._index:
                self._index[id(node)] = len(self.parameters)
                self.parameters.append(node)
            return f"p[{self._index[id(node)]}]"
        if not node.is_expression_type():
            return f"({float(pyo.value(node))!r})"
        terms = [self(argument) for argument in _arguments(node)]
        if node.is_named_expression_type():
            return terms[0]
        if isinstance(node, nodes.SumExpression):
            return f"sum(({','.join(terms)},))" if len(terms) > 4 else f"({'+'.join(terms)})"
        for kind, symbol in _SYMBOLS.items():
            if isinstance(node, kind):
                return f"({terms[0]}{symbol}{terms[1]})"
        if isinstance(node, nodes.NegationExpression):
            return f"(-{terms[0]})"
        if isinstance(node, _CALLS) and node.getname() in _FUNCTIONS:
            return f"{node.getname()}({','.join(terms)})"
        raise NotCompilable(f"a coefficient uses {node.getname()}")


def _arguments(node: Any) -> list[Any]:
    """Pyomo nests a sum of parameters one level a term, which is too deep to recurse into."""
    if not isinstance(node, nodes.SumExpression):
        return list(node.args)
    terms, waiting = [], [node]
    while waiting:
        if isinstance(term := waiting.pop(), nodes.SumExpression):
            waiting += reversed(term.args)
        else:
            terms.append(term)
    return terms


# Pyomo joins a variable's bounds and its domain with min and max.
_CALLS = (nodes.UnaryFunctionExpression, nodes.MinExpression, nodes.MaxExpression)
_FUNCTIONS = {
    "min": min,
    "max": max,
    "abs": abs,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
}


class Vector:
    """Numbers, of which those that depend on parameters are rewritten in place."""

    def __init__(self, entries: Sequence[Any], source: _Source) -> None:
        texts = [source(entry) for entry in entries]
        where = [n for n, text in enumerate(texts) if "p[" in text]
        self.values = np.array(
            [0.0 if "p[" in t else pyo.value(e) for t, e in zip(texts, entries, strict=True)],
            dtype=float,
        )
        self.varies = bool(where)
        self._where = np.array(where, dtype=np.int64)
        # The source holds only what _Source wrote: numbers, indices and operators.
        self._compute: Callable[[list[float]], list[float]] = eval(
            f"lambda p: [{','.join(texts[n] for n in where)}]",
            {**_FUNCTIONS, "inf": math.inf, "nan": math.nan},
        )

    def update(self, parameters: list[float]) -> None:
        if self.varies:
            self.values[self._where] = self._compute(parameters)


class Matrix(Vector):
    def __init__(
        self, entries: dict[tuple[int, int], Any], shape: tuple[int, int], source: _Source
    ) -> None:
        places = sorted(entries, key=lambda place: place[::-1])
        super().__init__([entries[place] for place in places], source)
        starts = np.searchsorted([column for _, column in places], np.arange(shape[1] + 1))
        rows = np.array([row for row, _ in places], dtype=np.int32)
        self.csc = sparse.csc_matrix((self.values, rows, starts), shape=shape)
        self.values = self.csc.data


@dataclass(frozen=True)
class Matrices:
    """Minimise x'Px/2 + c'x + offset with Ax = b, low <= Gx <= high and bounds on x."""

    variables: list[Any]
    parameters: list[Any]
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

    def update(self) -> None:
        values = [parameter._value for parameter in self.parameters]
        if not math.isfinite(sum(values)) and (nan := np.isnan(values)).any():
            raise ValueError(f"the parameter {self.parameters[int(nan.argmax())].name} is NaN")
        for part in vars(self).values():
            if isinstance(part, Vector):
                part.update(values)


def to_matrices(model: Any) -> Matrices:
    for part in model.component_objects(active=True):
        if part.ctype not in _KNOWN_PARTS:
            raise NotCompilable(f"{part.name} is a {part.ctype.__name__}")
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise NotCompilable(f"it has {len(objectives)} active objectives, not one")
    variables = [item for item in model.component_data_objects(pyo.Var) if not item.fixed]
    column = {id(item): n for n, item in enumerate(variables)}
    equal: dict[tuple[int, int], Any] = {}
    unequal: dict[tuple[int, int], Any] = {}
    b: list[Any] = []
    low: list[Any] = []
    high: list[Any] = []
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        lower, body, upper = constraint.to_bounded_expression()
        form = generate_standard_repn(body, compute_values=False, quadratic=False)
        if form.nonlinear_expr is not None:
            raise NotCompilable(f"the constraint {constraint.name} is not linear")
        entries, row = (equal, len(b)) if constraint.equality else (unequal, len(low))
        for variable, weight in zip(form.linear_vars, form.linear_coefs, strict=True):
            entries[row, column[id(variable)]] = weight
        if constraint.equality:
            b.append(upper - form.constant)
        else:
            low.append(-math.inf if lower is None else lower - form.constant)
            high.append(math.inf if upper is None else upper - form.constant)
    sign = float(objectives[0].sense)
    form = generate_standard_repn(objectives[0].expr, compute_values=False, quadratic=True)
    if form.nonlinear_expr is not None:
        raise NotCompilable("the objective is neither linear nor quadratic")
    c: list[Any] = [0.0] * len(variables)
    for variable, weight in zip(form.linear_vars, form.linear_coefs, strict=True):
        c[column[id(variable)]] = sign * weight
    p: dict[tuple[int, int], Any] = {}
    for pair, weight in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
        i, j = (column[id(variable)] for variable in pair)
        for place in ((i, j), (j, i)):
            p[place] = p.get(place, 0.0) + sign * weight
    integer = np.array([item.is_integer() for item in variables])
    if p and integer.any():
        raise NotCompilable("it has both integer variables and a quadratic objective")
    source, size = _Source(), len(variables)
    return Matrices(
        variables,
        source.parameters,
        integer,
        sign,
        Matrix(p, (size, size), source),
        Vector(c, source),
        Vector([sign * form.constant], source),
        Matrix(equal, (len(b), size), source),
        Vector(b, source),
        Matrix(unequal, (len(low), size), source),
        Vector(low, source),
        Vector(high, source),
        Vector([-math.inf if v.lower is None else v.lower for v in variables], source),
        Vector([math.inf if v.upper is None else v.upper for v in variables], source),
    )


def is_convex(p: Any) -> bool:
    diagonal = p.diagonal()
    if (2 * diagonal >= np.ravel(abs(p).sum(axis=0)) * (1 - 1e-12)).all():
        return True
    used = np.flatnonzero(np.diff(p.indptr))
    values: Floats = np.linalg.eigvalsh(p[used][:, used].toarray())
    return bool(values[0] >= -1e-9 * abs(values[-1]))
