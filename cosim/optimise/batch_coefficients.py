"""A model's coefficients for many rows of parameters at once.

Each coefficient is a weighted sum of terms. A term is the number 1, a parameter, or an operation on
two such sums. Operations of one kind and depth are done together, so the number of NumPy calls
grows with neither the horizon nor the rows.
"""

import ast
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from cosim.arrays import Floats
from cosim.optimise.coefficients import Vector

Sum = dict[int, float]  # weights by term; term 0 is the number 1
_OPERATIONS: dict[str, Callable[..., Floats]] = {
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
}


class BatchCoefficients:
    def __init__(self, parts: Sequence[Vector], parameters: int) -> None:
        self._parts, self._depths = parts, [0] * (1 + parameters)
        self._groups: dict[tuple[int, str], list[tuple[int, Sequence[Sum]]]] = defaultdict(list)
        sums = [
            self._read(ast.parse(text, mode="eval").body) for part in parts for text in part.texts
        ]
        self._weights, self._steps = self._matrix(sums), []
        for (_, name), group in sorted(self._groups.items()):
            terms, operands = zip(*group, strict=True)
            matrices = [self._matrix(own) for own in zip(*operands, strict=True)]
            self._steps.append((_OPERATIONS[name], np.array(terms), matrices))

    def evaluate(self, parameters: Floats) -> list[Floats]:
        """`parameters` has a column a problem. Each part gets a row a problem, or one for all."""
        count = parameters.shape[1]
        terms = np.empty((len(self._depths), count))
        terms[0], terms[1 : 1 + len(parameters)] = 1.0, parameters
        with np.errstate(all="ignore"):  # a problem with a NaN fails by itself
            for operation, where, operands in self._steps:
                terms[where] = operation(*(weights @ terms for weights in operands))
        varying, first, found = self._weights @ terms, 0, []
        for part in self._parts:
            values = part.values[None].repeat(count if part.varies else 1, axis=0)
            if part.varies:
                values[:, part.where] = varying[first : (first := first + len(part.where))].T
            found.append(values)
        return found

    def _read(self, node: Any) -> Sum:
        """`node` is a piece of what `Source` wrote."""
        if isinstance(node, ast.Constant | ast.Name):  # the names are inf and nan
            return {0: float(ast.unparse(node))}
        if isinstance(node, ast.Subscript):
            return {1 + ast.literal_eval(node.slice): 1.0}
        if isinstance(node, ast.UnaryOp):
            return _times(self._read(node.operand), -1.0)
        if isinstance(node, ast.BinOp):
            name, arguments = type(node.op).__name__, [node.left, node.right]
        else:
            name = node.func.id
            arguments = node.args[0].elts if name == "sum" else node.args
        sums = [self._read(argument) for argument in arguments]
        if name in ("Add", "sum"):
            total: Sum = defaultdict(float)
            for term, weight in (item for own in sums for item in own.items()):
                total[term] += weight
            return total
        for factor, other in (sums, sums[::-1]) if name == "Mult" else ():
            if factor.keys() == {0}:
                return _times(other, factor[0])
        if name in ("min", "max"):
            return reduce(lambda one, other: self._term(name, [one, other]), sums)
        return self._term(name, sums)

    def _term(self, name: str, operands: Sequence[Sum]) -> Sum:
        depth = 1 + max(self._depths[term] for own in operands for term in own)
        self._groups[depth, name].append((term := len(self._depths), operands))
        self._depths.append(depth)
        return {term: 1.0}

    def _matrix(self, sums: Sequence[Sum]) -> Any:
        weights = np.array([weight for own in sums for weight in own.values()])
        terms = np.array([term for own in sums for term in own], dtype=np.int64)
        starts = np.cumsum([0, *map(len, sums)])
        return sparse.csr_array((weights, terms, starts), shape=(len(sums), len(self._depths)))


def _times(weights: Sum, factor: float) -> Sum:
    return {term: weight * factor for term, weight in weights.items()}
