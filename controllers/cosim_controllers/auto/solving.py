"""Solves problems of one pattern, in which a few variables must be whole."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim_controllers.numerics import Floats

_WHOLE = 1e-3  # a relaxed value this near to a whole number is one
_MOST_TRIED = 6  # whole variables of one problem that are tried both ways

Start = tuple[Floats, Floats] | None  # the variables and multipliers of a similar plan


class Problems(NamedTuple):
    """The arguments of `BatchSolver.solve`, with a row a problem."""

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
        values: Floats = ((self.cost + self.square * x / 2) * x).sum(axis=1)
        return np.where(np.isnan(values), np.inf, values)

    def fix(self, rows: Any, columns: Any, values: Floats) -> None:
        values = values.clip(self.low[rows, columns], self.high[rows, columns])
        self.low[rows, columns] = self.high[rows, columns] = values


def solve(
    solver: Any,
    problems: Problems,
    whole: NDArray[np.int64],
    start: Start,
    order: Any,
    most_shift: float,
) -> Any:
    """Solves the relaxation, and then fixes the `whole` variables in its bounds, one by one.

    Within `most_shift` of its own cost, a problem rounds so that the sum over all is kept.
    """
    found, tried = solver.solve(*problems, start=start, order=order), 0
    while len(whole):
        values = found.x[:, whole]
        apart = np.nan_to_num(np.abs(values - values.round()))
        if not (rows := np.flatnonzero(apart.max(axis=1) > _WHOLE)).size:
            found.x[:, whole] = values.round()
            break
        if tried < _MOST_TRIED:
            columns = whole[apart[rows].argmax(axis=1)]
            _round_the_better_way(solver, problems, found, rows, columns, most_shift)
        else:
            # Rounded as a running sum, so that the errors of like devices cancel.
            rounded = np.diff(values[rows].cumsum(axis=1).round(), prepend=0)
            problems.fix(rows[:, np.newaxis], whole, rounded)
            again = solver.solve(*problems.take(rows), start=(found.x[rows], found.y[rows]))
            _keep(found, rows, again, slice(None))
        tried += 1
    return found


def _round_the_better_way(
    solver: Any, problems: Problems, found: Any, rows: Any, columns: Any, most_shift: float
) -> None:
    twice, values = np.tile(rows, 2), found.x[rows, columns]
    both, ways = problems.take(twice), np.concatenate([np.floor(values), np.ceil(values)])
    both.fix(np.arange(len(twice)), np.tile(columns, 2), ways)
    again = solver.solve(*both, start=(found.x[twice], found.y[twice]))
    down, up = both.objective(again.x).reshape(2, -1)
    dearer = np.nan_to_num(up - down)
    ranked = np.concatenate([[-np.inf], np.sort(dearer), [np.inf]])
    count = round((values - np.floor(values)).sum())
    shift = np.clip(np.nan_to_num(ranked[count : count + 2].mean()), -most_shift, most_shift)
    better = (dearer < shift) * len(rows) + np.arange(len(rows))
    problems.fix(rows, columns, ways[better])
    _keep(found, rows, again, better)


def _keep(found: Any, rows: Any, again: Any, chosen: Any) -> None:
    found.x[rows], found.y[rows] = again.x[chosen], again.y[chosen]
    found.iterations[rows] = np.minimum(found.iterations[rows], again.iterations[chosen])
