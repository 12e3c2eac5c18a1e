"""Vectors and matrices whose numbers follow a Pyomo model's mutable parameters."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes
from scipy import sparse

_SYMBOLS = {nodes.ProductExpression: "*", nodes.DivisionExpression: "/", nodes.PowExpression: "**"}


class NotCompilable(Exception):
    """Says what in the model has no matrix form."""


class Source:
    """Python source for expressions in the parameters `p`: far faster than walking them."""

    def __init__(self) -> None:
        self.parameters: list[Any] = []
        self._index: dict[int, int] = {}

    def __call__(self, node: Any) -> str:
        if not hasattr(node, "is_constant") or node.is_constant():
            return f"({float(pyo.value(node))!r})"
        if node.is_parameter_type() or node.is_variable_type():
            if not node.is_fixed():
                raise NotCompilable(f"a coefficient uses the variable {node.name}")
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

    def __init__(self, entries: Sequence[Any], source: Source) -> None:
        texts = [source(entry) for entry in entries]
        where = [n for n, text in enumerate(texts) if "p[" in text]
        self.values = np.array(
            [0.0 if "p[" in t else pyo.value(e) for t, e in zip(texts, entries, strict=True)],
            dtype=float,
        )
        self.varies = bool(where)
        self.where, self.texts = np.array(where, dtype=np.int64), [texts[n] for n in where]
        # The source holds only what Source wrote: numbers, indices and operators.
        self._compute: Callable[[list[float]], list[float]] = eval(
            f"lambda p: [{','.join(self.texts)}]",
            {**_FUNCTIONS, "inf": math.inf, "nan": math.nan},
        )

    def update(self, parameters: list[float]) -> None:
        if self.varies:
            self.values[self.where] = self._compute(parameters)


class Matrix(Vector):
    def __init__(
        self, entries: dict[tuple[int, int], Any], shape: tuple[int, int], source: Source
    ) -> None:
        places = sorted(entries, key=lambda place: place[::-1])
        super().__init__([entries[place] for place in places], source)
        starts = np.searchsorted([column for _, column in places], np.arange(shape[1] + 1))
        rows = np.array([row for row, _ in places], dtype=np.int32)
        self.csc = sparse.csc_matrix((self.values, rows, starts), shape=shape)
        self.values = self.csc.data
