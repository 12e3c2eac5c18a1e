"""Hands a compiled model to the batched solver, with a row of parameters for each problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from cosim.arrays import Floats, Ints
from cosim.optimise.batch.solver import BatchSolver
from cosim.optimise.batch_coefficients import BatchCoefficients
from cosim.optimise.matrices import Matrices, is_convex, values_of
from cosim.optimise.parameters import Rows
from cosim.optimise.warm_start import Shift, Start


class BatchRoute:
    """Each inequality becomes `G x - slack = 0`, and its slack takes the bounds."""

    def __init__(self, matrices: Matrices) -> None:
        m = self._m = matrices
        parts = (m.a, m.g, m.b, m.c, m.p, m.x_low, m.low, m.x_high, m.high, m.offset)
        self._coefficients = BatchCoefficients(parts, len(m.parameters))
        a, g, p = (part.csc.tocoo() for part in (m.a, m.g, m.p))
        (equations, size), slacks = a.shape, np.arange(g.shape[0])
        self._diagonal, self._above = np.flatnonzero(p.row == p.col), np.flatnonzero(p.row < p.col)
        self._squared, self._pairs = p.row[self._diagonal], np.array([p.row, p.col])[:, self._above]
        self._shape = equations + len(slacks), size + len(slacks)
        self.solver = BatchSolver(
            self._shape,
            np.concatenate([a.row, equations + g.row, equations + slacks]),
            np.concatenate([a.col, g.col, size + slacks]),
            self._pairs.T,
        )
        # Times |P|'s entries, this gives by how much each diagonal one exceeds its column's others.
        signs = np.where(p.row == p.col, 1.0, -1.0)
        self._dominance = sparse.csr_array((signs, (p.col, np.arange(p.nnz))), shape=(size, p.nnz))
        self._shift = Shift(m)
        self._known_convex: set[bytes] = set()
        self._layout: tuple[Any, list[tuple[Ints, Ints]], Ints] | None = None

    def solve(
        self, rows: Mapping[str, Rows], count: int, start: Start | None
    ) -> tuple[Start, Floats]:
        """The solutions and their objectives, which are NaN where a problem has none."""
        parts = self._coefficients.evaluate(parameters := self._parameters(rows, count))
        a, g, b, c, p, x_low, low, x_high, high, offset = parts
        none = np.zeros((1, low.shape[1]))
        cost = np.zeros((count, self._shape[1]))
        cost[:, : c.shape[1]] = c
        usable = self._convex(p) & np.isfinite(offset[:, 0])
        if not usable.all():
            cost[np.broadcast_to(~usable, count)] = np.nan  # every solver gives up on it at once
        square, coupling = np.zeros((len(p), self._shape[1])), p.take(self._above, axis=1)
        square[:, self._squared] = p[:, self._diagonal]
        # Problems that share a vector all wait for the slowest, so the like ones go together.
        order = start.iterations.argsort() if start else None
        shifted = self._shift(start, parameters.T) if start else None
        found = self.solver.solve(
            _join(a, g, none - 1), _join(b, none), cost, square, _join(x_low, low),
            _join(x_high, high), coupling, offset, shifted, order,
        )  # fmt: skip
        x, (one, other) = found.x, self._pairs
        objective = (x * (cost + 0.5 * square * x)).sum(axis=1)
        if len(one):
            objective += (coupling * x.take(one, axis=1) * x.take(other, axis=1)).sum(axis=1)
        return Start(x, found.y, parameters.T, found.iterations), objective + offset[:, 0]

    def _parameters(self, rows: Mapping[str, Rows], count: int) -> Floats:
        """A column a problem. Parameters without rows have the model's own values in each."""
        every = self._m.parameters
        key = [(name, len(own.entries)) for name, own in rows.items()]
        if self._layout is None or self._layout[0] != key:
            place, given = {id(item): n for n, item in enumerate(every)}, []
            for own in rows.values():
                places = np.array([place.pop(id(item), -1) for item in own.entries], dtype=np.int64)
                given.append((places[places >= 0], np.flatnonzero(places >= 0)))
            self._layout = key, given, np.array(list(place.values()), dtype=np.int64)
        _, given, shared = self._layout
        values = np.empty((len(every), count))
        values[shared] = np.array(values_of([every[n] for n in shared.tolist()])[0])[:, None]
        for own, (places, used) in zip(rows.values(), given, strict=True):
            values[places] = own.values.T[used]
        return values

    def _convex(self, p: Floats) -> Any:
        """By row. Only a P that is neither diagonally dominant nor the last one is factorised."""
        convex: Any = (p[:, self._diagonal] >= 0).all(axis=1) & np.isfinite(p).all(axis=1)
        if len(self._above):
            doubtful = convex & (self._dominance @ np.abs(p).T < 0).any(axis=0)
            known, self._known_convex, matrix = self._known_convex, set(), self._m.p.csc.copy()
            for n in np.flatnonzero(doubtful):
                matrix.data, key = p[n], p[n].tobytes()
                convex[n] = key in known or key in self._known_convex or is_convex(matrix)
                if convex[n]:
                    self._known_convex.add(key)
        return convex


def _join(*parts: Floats) -> Floats:
    joined = np.empty((max(map(len, parts)), sum(part.shape[1] for part in parts)))
    first = 0
    for part in parts:
        joined[:, first : (first := first + part.shape[1])] = part
    return joined
