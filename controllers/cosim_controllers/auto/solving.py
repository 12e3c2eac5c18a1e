"""Solves problems that share a pattern: minimise c x + q x^2 / 2 with A x = b, within bounds."""

from typing import Any, NamedTuple

import highspy
import numpy as np
import piqp
from numpy.typing import NDArray
from scipy import sparse

from cosim_controllers.numerics import Floats

_WHOLE = 1e-3  # a relaxed value this near to a whole number is one
_MOST_TRIED = 6  # whole variables of one problem that are tried both ways


class Pattern(NamedTuple):
    """A in compressed columns, and the variables that must be whole."""

    rows: NDArray[np.int64]
    starts: NDArray[np.int64]
    height: int
    whole: NDArray[np.int64]


class Problems(NamedTuple):
    """Each array has a row a problem."""

    a: Floats
    b: Floats
    cost: Floats
    square: Floats
    low: Floats
    high: Floats

    def take(self, rows: Any) -> "Problems":
        return Problems(*(values[rows] for values in self))

    def objective(self, x: Floats) -> Floats:
        """Infinite where there is no solution."""
        return np.nan_to_num(((self.cost + self.square * x / 2) * x).sum(axis=1), nan=np.inf)  # type: ignore[no-any-return]


def solve(pattern: Pattern, problems: Problems, whole: bool = True) -> Floats:
    """A row for each problem, of NaN where it has no solution. It may change the bounds."""
    x = _relaxed(pattern, problems)
    tried = 0
    while whole and len(pattern.whole):
        values = x[:, pattern.whole]
        apart = np.nan_to_num(np.abs(values - values.round()))
        if not (rows := np.flatnonzero(apart.max(axis=1) > _WHOLE)).size:
            x[:, pattern.whole] = values.round()
            break
        if tried < _MOST_TRIED:
            x[rows] = _better_way(pattern, problems, rows, x, apart[rows].argmax(axis=1))
        else:
            # Rounded as a running sum, so that the errors of like devices cancel.
            rounded = np.diff(values[rows].cumsum(axis=1).round(), prepend=0)
            _fix(problems, rows[:, np.newaxis], pattern.whole, rounded)
            x[rows] = _relaxed(pattern, problems.take(rows))
        tried += 1
    return x


def _fix(problems: Problems, rows: Any, columns: Any, values: Floats) -> None:
    values = values.clip(problems.low[rows, columns], problems.high[rows, columns])
    problems.low[rows, columns] = problems.high[rows, columns] = values


def _better_way(pattern: Pattern, problems: Problems, rows: Any, x: Floats, which: Any) -> Floats:
    """Solves with one variable of each problem rounded down and up, and keeps the cheaper."""
    columns, count = pattern.whole[which], len(rows)
    both, value = problems.take(np.tile(rows, 2)), x[rows, columns]
    ways = np.concatenate([np.floor(value), np.ceil(value)])
    _fix(both, np.arange(2 * count), np.tile(columns, 2), ways)
    found = _relaxed(pattern, both)
    better = both.objective(found).reshape(2, count).argmin(axis=0) * count + np.arange(count)
    _fix(problems, rows, columns, ways[better])
    return found[better]  # type: ignore[no-any-return]


def _relaxed(pattern: Pattern, problems: Problems) -> Floats:
    width = problems.cost.shape[1]
    a = sparse.csc_matrix((np.ones(len(pattern.rows)), *pattern[:2]), (pattern.height, width))
    square, x = sparse.identity(width, format="csc"), np.full(problems.cost.shape, np.nan)
    known = np.isfinite(np.hstack(problems[:4])).all(axis=1)
    known &= ~np.isnan(problems.low + np.nan_to_num(problems.high, nan=np.nan)).any(axis=1)
    for n in np.flatnonzero(known):
        own = problems.take(n)
        size = np.abs(own.cost).mean() or 1.0  # the solver's tolerances are partly absolute
        a.data, square.data, solver = own.a, own.square / size, piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-6
        solver.setup(square, own.cost / size, a, own.b, x_l=own.low, x_u=own.high)
        if solver.solve() == piqp.Status.PIQP_SOLVED:
            x[n] = solver.result.x.clip(own.low, own.high)
        elif not own.square.any():
            x[n] = _by_simplex(a, own._replace(cost=own.cost / size))
    return x


def _by_simplex(a: Any, own: Problems) -> Any:
    highs, none = highspy.Highs(), np.zeros(0, dtype=np.int32)
    highs.setOptionValue("output_flag", False)
    highs.passModel(
        a.shape[1], a.shape[0], a.nnz, 0, 1, 1, 1, 0.0, own.cost, own.low, own.high, own.b, own.b,
        a.indptr, a.indices, a.data, none, none, np.zeros(0), np.zeros(a.shape[1], dtype=np.int32),
    )  # fmt: skip
    highs.run()
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getSolution().col_value if solved else np.nan
