"""A plan's variables and equations, and the problems for a solver that they fall into."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim_controllers.auto.linear import Linear, Scope, Variable, as_linear
from cosim_controllers.auto.solving import Pattern, Problems, solve
from cosim_controllers.numerics import Floats

Ints = NDArray[np.int64]


class Program:
    """Minimises the variables' costs, with each equation at 0."""

    def __init__(self, hours: Floats) -> None:
        self.hours = hours
        self.variables: list[Variable] = []
        self.equations: list[tuple[Scope, Linear]] = []

    def variable(self, scope: Scope, low: Any, high: Any, **costs: Any) -> Linear:
        self.variables.append(variable := Variable(len(self.variables), scope, low, high, **costs))
        return Linear({(variable, 0): 1.0})

    def equation(self, scope: Scope, expression: Linear) -> None:
        self.equations.append((scope, expression))

    def add_cost(self, expression: Any, field: str = "cost") -> None:
        for (variable, lag), weight in as_linear(expression).terms.items():
            if lag:
                raise TypeError("a cost cannot look back a stage")
            setattr(variable, field, getattr(variable, field) + weight)

    @property
    def linked(self) -> bool:
        """Whether an equation of the plant holds variables of buildings."""
        central = (own for scope, own in self.equations if scope.central)
        return any(not variable.scope.central for own in central for variable, _ in own.terms)

    def structure(self) -> Hashable:
        return (
            len(self.hours),
            tuple((variable.scope, variable.whole) for variable in self.variables),
            tuple((s, *((v.index, lag) for v, lag in own.terms)) for s, own in self.equations),
        )


class _Batch(NamedTuple):
    """Problems of one pattern, a row each, as places in the flat arrays."""

    pattern: Pattern
    columns: Ints
    rows: Ints
    entries: Ints
    sites: Ints | None  # the building of each problem, unless there is one for all


def _starts(scopes: Sequence[Scope], stages: int) -> list[int]:
    return np.cumsum([0, *(len(scope.present) * stages for scope in scopes)]).tolist()  # type: ignore[no-any-return]


class Layout:
    """Where a program's numbers stand in flat arrays: by variable, then building, then stage."""

    def __init__(self, program: Program, buildings: int) -> None:
        self.structure, self.stages = program.structure(), len(program.hours)
        self.columns = _starts([variable.scope for variable in program.variables], self.stages)
        self.rows = _starts([scope for scope, _ in program.equations], self.stages)
        scopes = [variable.scope for _, own in program.equations for variable, _ in own.terms]
        self.entries = _starts(scopes, self.stages)
        everyone = np.arange(buildings)
        if program.linked:
            self.batches = [self._batch(program, everyone, plant=True)]
            return
        self.batches = []
        own = [v.scope.present for v in program.variables if not v.scope.central]
        kinds, kind = np.unique(np.reshape(own, (-1, buildings)), axis=1, return_inverse=True)
        for number in np.flatnonzero(kinds.any(axis=0)):
            sites = everyone[kind.ravel() == number]
            pattern, *places, _ = self._batch(program, sites[:1], plant=False)
            further = (sites - sites[0])[:, np.newaxis] * self.stages
            self.batches.append(_Batch(pattern, *(p + further for p in places), sites))  # type: ignore[call-arg,arg-type]
        if any(variable.scope.central for variable in program.variables):
            self.batches.append(self._batch(program, everyone[:0], plant=True))

    def _batch(self, program: Program, sites: Ints, plant: bool) -> _Batch:
        """One problem, of these buildings and perhaps the plant."""

        def places(scope: Scope, among: Ints = sites) -> Ints:
            own = np.arange(int(plant)) if scope.central else among[scope.present[among]]
            return own[:, np.newaxis] * self.stages + np.arange(self.stages)

        variables = program.variables
        columns = np.concatenate(
            [(self.columns[v.index] + places(v.scope)).ravel() for v in variables]
        )
        whole = [self.columns[v.index] + places(v.scope)[:, 0] for v in variables if v.whole]
        rows, cells, starts = [columns[:0]], [np.zeros((3, 0), dtype=np.int64)], iter(self.entries)
        for (scope, expression), first in zip(program.equations, self.rows, strict=False):
            rows.append((first + places(scope)).ravel())
            among = sites[: len(sites) * plant] if scope.central else sites[scope.present[sites]]
            for (variable, lag), start in zip(expression.terms, starts, strict=False):
                own = places(variable.scope, among)[:, lag:].ravel()
                row = first + (own % self.stages if scope.central else own)
                cells.append(np.array([row, self.columns[variable.index] + own - lag, start + own]))
        row, column, entries = np.hstack(cells)
        order, all_rows = np.lexsort((row, column)), np.concatenate(rows)
        pattern = Pattern(
            np.searchsorted(all_rows, row[order]),
            np.searchsorted(column[order], np.append(columns, columns[-1] + 1)),
            len(all_rows),
            np.searchsorted(columns, np.concatenate([columns[:0], *whole])),
        )
        return _Batch(pattern, *(p[np.newaxis] for p in (columns, all_rows, entries[order])), None)  # type: ignore[call-arg,arg-type]

    def part(self, flat: Floats, variable: Variable) -> Floats:
        """A view of one variable's values, by building and stage."""
        start, stop = self.columns[variable.index : variable.index + 2]
        return flat[start:stop].reshape(-1, self.stages)

    def flat(self, starts: Sequence[int], values: Sequence[Any]) -> Floats:
        flat = np.empty((starts[-1] // self.stages, self.stages))
        for start, stop, own in zip(starts, starts[1:], values, strict=False):
            flat[start // self.stages : stop // self.stages] = own
        return flat.ravel()


@dataclass(frozen=True)
class Solution:
    """It is NaN for a problem that has no solution."""

    layout: Layout
    x: Floats
    failures: int

    def value(self, expression: Any, scope: Scope) -> Floats:
        """By building, or for the plant in one row, and stage."""
        own = as_linear(expression)
        result = np.zeros((len(scope.present), self.layout.stages)) + own.constant
        for (variable, lag), weight in own.terms.items():
            x = self.layout.part(self.x, variable)
            term = variable.scope.masked(
                weight * (np.pad(x, ((0, 0), (1, 0)))[:, :-1] if lag else x)
            )
            result += term.sum(axis=0) if scope.central else term
        return result  # type: ignore[no-any-return]


class Numbers:
    """A program in flat arrays. `prices` turn penalties into costs, for buildings and plant."""

    def __init__(self, program: Program, layout: Layout, prices: tuple[Any, Any]) -> None:
        self.layout, self.hours, variables = layout, program.hours, program.variables
        costs = [v.cost + v.penalty * prices[v.scope.central] for v in variables]
        self.cost = layout.flat(layout.columns, costs)
        self.square = layout.flat(layout.columns, [v.square for v in variables])
        self._low = layout.flat(layout.columns, [v.low for v in variables])
        self._high = np.maximum(layout.flat(layout.columns, [v.high for v in variables]), self._low)
        self._right = -layout.flat(layout.rows, [own.constant for _, own in program.equations])
        weights = [weight for _, own in program.equations for weight in own.terms.values()]
        self._weights = layout.flat(layout.entries, weights)

    def solve(self, cost: Floats, square: Floats, whole: bool = True) -> Solution:
        x, failures = np.zeros(len(cost)), 0
        cost, square = (
            (c.reshape(-1, len(self.hours)) * self.hours).ravel() for c in (cost, square)
        )
        for pattern, columns, rows, entries, _ in self.layout.batches:
            problems = Problems(
                self._weights[entries], self._right[rows], cost[columns], square[columns],
                self._low[columns], self._high[columns],
            )  # fmt: skip
            x[columns] = found = solve(pattern, problems, whole)
            failures += int(np.isnan(found[:, 0]).sum())
        return Solution(self.layout, x, failures)
