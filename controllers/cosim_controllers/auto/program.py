"""A plan's variables and equations, and the problems for a solver that they fall into."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import cosim
from cosim_controllers.auto.linear import Linear, Scope, Variable, as_linear
from cosim_controllers.auto.solving import Problems, Start, solve
from cosim_controllers.numerics import Floats

Ints = NDArray[np.int64]
_NO_ROOM = 1e-7  # between the bounds of a variable, which the solver then skips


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
        """Whether an equation of the plant holds variables of buildings, or the reverse."""
        return any(v.scope.central != s.central for s, own in self.equations for v, _ in own.terms)

    def structure(self) -> Hashable:
        return (
            len(self.hours),
            tuple((variable.scope, variable.whole) for variable in self.variables),
            tuple((s, *((v.index, lag) for v, lag in own.terms)) for s, own in self.equations),
        )


class _Table:
    """Items in one flat array: by building, item and stage, and then the plant's by item and stage.

    Every building has every item, which is 0 where it lacks the device.
    """

    def __init__(
        self, present: Sequence[tuple[bool, NDArray[np.bool_]]], buildings: int, stages: int
    ):
        self.central, self.stages = [central for central, _ in present], stages
        self.slots = [self.central[:n].count(central) for n, central in enumerate(self.central)]
        self.shapes = [
            (n, self.central.count(c), stages) for n, c in ((buildings, False), (1, True))
        ]
        self.split = int(np.prod(self.shapes[0]))
        self.size = self.split + int(np.prod(self.shapes[1]))
        own = [~mask for central, mask in present if not central]
        self.absent = np.reshape(own, (-1, buildings)).T.astype(bool)
        self._absent = np.nonzero(self.absent)

    def sides(self, flat: NDArray[Any]) -> list[NDArray[Any]]:
        return [
            flat[: self.split].reshape(self.shapes[0]),
            flat[self.split :].reshape(self.shapes[1]),
        ]

    def fill(self, values: Sequence[Any]) -> Floats:
        sides = self.sides(flat := np.empty(self.size))
        for central, slot, own in zip(self.central, self.slots, values, strict=True):
            sides[central][:, slot] = own
        sides[0][self._absent] = 0
        return flat

    def part(self, flat: NDArray[Any], item: int) -> NDArray[Any]:
        """A view of one item, by building and stage."""
        return self.sides(flat)[self.central[item]][:, self.slots[item]]

    def places(self, item: int, buildings: int) -> Ints:
        """Those of an item, for the plant or the first buildings."""
        _, items, stages = self.shapes[central := self.central[item]]
        first = central * self.split + self.slots[item] * stages
        rows = np.arange(1 if central else buildings)[:, np.newaxis]
        return first + rows * items * stages + np.arange(stages)


class _Batch(NamedTuple):
    """Problems of one pattern, and where their variables, rows and entries are."""

    solver: Any
    problems: int
    columns: slice
    rows: slice
    entries: slice
    whole: Ints
    order: Ints


class Layout:
    """A problem for each building and one for the plant, or one for all if they are linked."""

    def __init__(self, program: Program, buildings: int) -> None:
        def table(present: Sequence[tuple[Scope, Scope]]) -> _Table:
            masks = [(own.central, own.present & other.present) for own, other in present]
            return _Table(masks, buildings, len(program.hours))

        self.columns = table([(v.scope, v.scope) for v in program.variables])
        self.rows = table([(scope, scope) for scope, _ in program.equations])
        terms = [(v.scope, s) for s, own in program.equations for v, _ in own.terms]
        self.entries = table([(s if own.central else own, s) for own, s in terms])
        tables = self.columns, self.rows, self.entries
        if program.linked:
            self.batches = [self._batch(program, 1, buildings, [slice(0, t.size) for t in tables])]
            return
        sides = (
            (buildings, [slice(0, t.split) for t in tables]),
            (1, [slice(t.split, t.size) for t in tables]),
        )
        self.batches = [self._batch(program, n, 1, p) for n, p in sides if p[0].stop > p[0].start]

    def _batch(self, program: Program, count: int, buildings: int, parts: list[slice]) -> _Batch:
        """Its pattern is that of the first `buildings`, as far as they lie within `parts`."""
        (width, first_column), (height, first_row), (size, first_entry) = (
            ((part.stop - part.start) // count, part.start) for part in parts
        )
        rows, columns = np.full(size, -1), np.zeros(size, dtype=np.int64)
        terms = [(n, *key) for n, (_, own) in enumerate(program.equations) for key in own.terms]
        for term, (equation, variable, lag) in enumerate(terms):
            entry = self.entries.places(term, buildings)[:, lag:] - first_entry
            if entry.size and 0 <= entry[0, 0] < size:
                column = self.columns.places(variable.index, buildings) - first_column
                rows[entry] = self.rows.places(equation, buildings)[:, lag:] - first_row
                columns[entry] = column[:, : column.shape[1] - lag]
        firsts = [
            self.columns.places(v.index, buildings)[:, 0] for v in program.variables if v.whole
        ]
        whole = np.concatenate([np.zeros(0, dtype=np.int64), *firsts]) - first_column
        # Buildings with the same devices share a vector, in which the solver skips what they lack.
        absent = self.columns.absent
        order = np.lexsort([*absent.T, absent.sum(axis=1)]) if count > 1 else np.arange(1)
        solver = cosim.BatchSolver((height, width), rows, columns)
        own = whole[(whole >= 0) & (whole < width)]
        return _Batch(solver, count, parts[0], parts[1], parts[2], own, order)


@dataclass(frozen=True)
class Solution:
    """It is NaN for a problem that has no solution. `y` holds the equations' multipliers."""

    layout: Layout
    x: Floats
    y: Floats
    failures: int
    plain_solves: int

    @cached_property
    def _sides(self) -> list[Floats]:
        return self.layout.columns.sides(self.x)

    def value(self, expression: Any, scope: Scope, stages: int | None = None) -> Floats:
        """By building, or for the plant in one row, in all stages or the first ones."""
        own, columns = as_linear(expression), self.layout.columns

        def cut(values: Any) -> Any:
            return values[..., :stages] if getattr(values, "ndim", 0) else values

        result: Floats = np.zeros((len(scope.present), stages or columns.stages)) + cut(
            own.constant
        )
        for (variable, lag), weight in own.terms.items():
            x = self._sides[variable.scope.central][:, columns.slots[variable.index], :stages]
            term = variable.scope.masked(
                cut(weight) * (np.pad(x, ((0, 0), (1, 0)))[:, :-1] if lag else x)
            )
            result += term.sum(axis=0) if scope.central else term
        return result


class Numbers:
    """A program in flat arrays. `prices` turn penalties into costs, for buildings and plant."""

    def __init__(
        self, program: Program, layout: Layout, prices: Sequence[Floats], counted_h: Floats
    ) -> None:
        self.layout, self.hours, variables = layout, counted_h, program.variables
        costs = [v.cost + v.penalty * prices[v.scope.central] for v in variables]
        self.cost = layout.columns.fill([cost * self.hours for cost in costs])
        self.square = np.zeros(layout.columns.size)
        if any(variable.square for variable in variables):
            self.square = layout.columns.fill([v.square * self.hours for v in variables])
        self._low = layout.columns.fill([v.low for v in variables])
        self._high = layout.columns.fill([v.high for v in variables])
        np.copyto(self._high, self._low, where=self._high < self._low + _NO_ROOM)
        self._right = -layout.rows.fill([own.constant for _, own in program.equations])
        weights = [weight for _, own in program.equations for weight in own.terms.values()]
        self._weights = layout.entries.fill(weights)

    def solve(
        self,
        cost: Floats,
        square: Floats,
        start: Start,
        whole: bool = True,
        most_shift: float = 0.0,
    ) -> Solution:
        x, y, failures, plain = np.zeros(len(cost)), np.zeros(len(self._right)), 0, 0
        for solver, count, columns, rows, entries, to_round, order in self.layout.batches:
            by_column = (own[columns] for own in (cost, square, self._low, self._high))
            flat = self._weights[entries], self._right[rows], *by_column
            problems = Problems(*(own.reshape(count, -1) for own in flat))
            own = start and (
                start[0][columns].reshape(count, -1),
                start[1][rows].reshape(count, -1),
            )
            found = solve(
                solver, problems, to_round[: None if whole else 0], own, order, most_shift
            )
            x[columns], y[rows] = found.x.ravel(), found.y.ravel()
            failures += int(np.isnan(found.x[:, 0]).sum())
            plain += int((found.iterations < 0).sum())
        return Solution(self.layout, x, y, failures, plain)
