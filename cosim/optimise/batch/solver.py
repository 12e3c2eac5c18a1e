"""Solves many LPs or convex QPs of one sparsity pattern at once."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cosim.arrays import Floats, Ints
from cosim.optimise.batch.library import Kernel
from cosim.optimise.batch.plain import solve_plainly
from cosim.optimise.batch.structure import analyse
from cosim.system.child_process import free_cores

TOLERANCE = 5e-6  # of the objective
# Each variable's distance to its bound times its price at the start, in scaled units.
COLD_GAP, WARM_GAP = 30.0, 3e-3


class BatchSolution(NamedTuple):
    """A row a problem, of NaN where it has no solution. `y` holds the equations' multipliers.

    `iterations` is -1 for a problem that went to PIQP or HiGHS.
    """

    x: Floats
    y: Floats
    iterations: NDArray[np.int32]


class BatchSolver:
    """Minimises `cost x + square x^2 / 2` with `A x = b` and `low <= x <= high`.

    A has this `shape`, and entries at `rows` and `columns`, each place once; an entry with a
    negative row is ignored. `couplings` lists pairs of different variables whose product is in the
    objective too, which must stay convex. No problem's result depends on the others.
    """

    def __init__(
        self, shape: tuple[int, int], rows: Any, columns: Any, couplings: Any = ()
    ) -> None:
        self._shape = height, width = int(shape[0]), int(shape[1])
        self._rows, self._columns = (np.array(own, dtype=np.int64) for own in (rows, columns))
        self._couplings = np.array(couplings, dtype=np.int64).reshape(-1, 2)
        used = self._used = self._rows >= 0
        variables = np.append(self._columns[used], self._couplings)
        cells = self._rows[used] * width + self._columns[used]
        if (self._rows >= height).any() or ((variables < 0) | (variables >= width)).any():
            raise ValueError(f"an entry or a coupling lies outside the shape {self._shape}")
        if len(np.unique(cells)) < len(cells) or not np.diff(self._couplings).all():
            raise ValueError("each entry needs a place of its own, and a coupling two variables")
        structure = analyse(self._shape, self._rows, self._columns, self._couplings)
        self._kernel, self.threads = structure and Kernel(structure), free_cores()

    def __reduce__(self) -> tuple[Any, ...]:
        return BatchSolver, (self._shape, self._rows, self._columns, self._couplings)

    def solve(
        self,
        a: Any,
        b: Any,
        cost: Any,
        square: Any = 0.0,
        low: Any = -np.inf,
        high: Any = np.inf,
        coupling: Any = 0.0,
        offset: Any = 0.0,
        start: tuple[Floats, Floats] | None = None,
        order: Ints | None = None,
    ) -> BatchSolution:
        """Each argument has a row a problem, or one for all. `offset` is the objective's constant.

        `start` holds x and y of similar problems, such as the last plans. Problems that follow
        each other in `order` share a vector, which is quicker if they are alike.
        """
        height, width = self._shape
        given = [
            a,
            b,
            cost,
            square,
            coupling,
            low,
            high,
            np.reshape(offset, (-1, 1)),
            *(start or ()),
        ]
        widths = (
            len(self._rows),
            height,
            width,
            width,
            len(self._couplings),
            width,
            width,
            1,
            width,
            height,
        )
        fields: list[Any] = [_by_row(own, n) for own, n in zip(given, widths, strict=False)]
        count = max(map(len, fields))
        if not {1, count} >= set(map(len, fields)):
            raise ValueError(f"each argument needs one row, or {count}: one a problem")
        if order is None:
            order = np.arange(count)
        elif not np.array_equal(np.sort(order), np.arange(count)):
            raise ValueError(f"order must list each of the {count} problems once")
        order = np.ascontiguousarray(order, dtype=np.int64)
        found = BatchSolution(
            np.empty((count, width)), np.empty((count, height)), np.full(count, -1, dtype=np.int32)
        )
        attempts = [(fields, WARM_GAP)] * bool(start) + [([*fields[:8], None, None], COLD_GAP)]
        for own, gap in attempts if self._kernel else ():
            if len(order) and self._kernel:
                self._kernel.solve(own, order, found, gap, TOLERANCE, self.threads)
                order = order[found.iterations[order] < 0]
        for n in order:
            plain = self._solve_plainly(*(own[n % len(own)] for own in fields[:7]))
            found.x[n], found.y[n] = plain or (np.nan, np.nan)
        return found

    def _solve_plainly(
        self, a: Floats, b: Floats, cost: Floats, square: Floats, coupling: Floats, low: Floats,
        high: Floats,
    ) -> tuple[Floats, Floats] | None:  # fmt: skip
        used, width = self._used, self._shape[1]
        matrix = sparse.csc_matrix((a[used], (self._rows[used], self._columns[used])), self._shape)
        half = sparse.csc_matrix((coupling, tuple(self._couplings.T)), (width, width))
        p = sparse.csc_matrix(half + half.T + sparse.diags(square))
        return solve_plainly(matrix, b, cost, p, low, high)


def _by_row(values: Any, width: int) -> Floats:
    rows = np.atleast_2d(np.asarray(values, dtype=np.float64))
    if rows.shape[1:] != (width,):
        rows = np.broadcast_to(rows, (len(rows), width))
    return np.ascontiguousarray(rows)
