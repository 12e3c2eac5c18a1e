"""Solves one Pyomo model again and again with new parameters."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.staleflag import StaleFlagManager

from cosim.arrays import Floats
from cosim.errors import InputError, RunError
from cosim.optimise.batch_route import BatchRoute
from cosim.optimise.coefficients import NotCompilable
from cosim.optimise.edits import Snapshot
from cosim.optimise.matrices import Matrices, to_matrices
from cosim.optimise.parameters import Parameters, Rows, one_row
from cosim.optimise.pyomo_route import solve_with_pyomo
from cosim.optimise.solution import Solutions, pick
from cosim.optimise.solvers import Highs, Limits, Piqp, Result, choose_solver

_OWN_SOLVERS = ("auto", "piqp", "highs")


@dataclass(frozen=True)
class Solution:
    """`solution["name"]` is a variable's values as a flat array, in the order of its index."""

    objective: float
    bound: float
    _values: Floats
    _places: Mapping[str, Any]

    @property
    def gap(self) -> float:
        return abs(self.objective - self.bound) / max(abs(self.objective), 1e-9)

    def __getitem__(self, name: str) -> Floats:
        return pick(self._values, self._places, name)


Rounding = Callable[[Solution], Mapping[str, Any]]


class CompiledModel:
    """An LP, convex QP or MILP, compiled to matrices; each solve updates only numbers.

    `solver` is "auto" (PIQP for a QP, else HiGHS), "piqp", "highs", or the name of any other Pyomo
    solver, which takes the plain route. So does a model that cannot be compiled; `reason` says why.
    Every later edit of the model counts. New values of mutable parameters, of fixed variables and
    of bounds are cheap, and any other edit compiles the model again.
    """

    def __init__(
        self, model: Any, solver: str = "auto", *, gap: float = 1e-4, time_limit_s: float = 300
    ) -> None:
        self.model, self.reason, self._name = model, "", solver
        self._limits = Limits(float(gap), float(time_limit_s))
        for name, limit in self._limits._asdict().items():
            if not limit >= 0:
                raise InputError(f"{name} must be at least 0, but is {limit}")
        self._had_rows: set[str] = set()
        self._compile()

    def __reduce__(self) -> tuple[Any, ...]:
        """Solvers cannot be pickled, so a checkpoint keeps the model and compiles it again."""
        return partial(CompiledModel, **self._limits._asdict()), (self.model, self._name)

    def solve(self, /, **parameters: Any) -> Any:
        """Set mutable parameters by name, and solve.

        Each takes a number, an array in index order, or a mapping or pandas object by index.
        The model's variables get the solution too. Raises `RunError` if there is none.
        Returns a `Solution`, or as `solve_batch` if a parameter has a row for each of several
        buildings.
        """
        if rows := self._update(parameters):
            return self._solve_rows(rows, None)
        self._update_matrices()
        return self._solve()

    def solve_batch(self, start: Solutions | None = None, /, **parameters: Any) -> Solutions:
        """Solve for all buildings at once. The solution has rows even if there is only one.

        A parameter that differs between buildings has a first axis over them, and its rows hold
        for this call only. `start` is an earlier solution to start from. A building without a
        solution gets NaN and a warning. The model's variables do not get the solution.
        """
        if not isinstance(start, Solutions | None):
            raise ValueError("the start must be a solution with a row a building, or None")
        return self._solve_rows(self._update(parameters), start)

    def solve_rounded(self, rounding: Rounding, /, **parameters: Any) -> Solution:
        """Like `solve`, for a MILP too large to branch on: it starts from its relaxation, rounded.

        `rounding` gets the relaxation's solution, and returns whole values for all the integer
        variables, by name. The plain route has no use for it.
        """
        if rows := self._update(parameters):
            raise ValueError(f"solve_rounded takes one building, but {min(rows)} has several rows")
        self._update_matrices()
        m = self._matrices
        if m is None or not (isinstance(self._solver, Highs) and m.integer.any()):
            return self._solve()

        def rounded(relaxed: Result) -> Floats:
            x = (solution := self._solution(relaxed, m.sign))._values.copy()
            for name, values in rounding(solution).items():
                size = solution[name].size
                if np.size(values) not in (1, size):
                    raise ValueError(
                        f"{name} has {size} entries, but the rounding gave {np.size(values)}"
                    )
                x[self._places[name]] = np.ravel(values)
            return x.round()

        return self._keep(self._solver.solve_rounded(rounded), m.sign)

    def _compile(self) -> None:
        model, name, m, reason = self.model, self._name, None, ""
        self._snapshot: Snapshot | None = None  # until the end, so that a failure here recurs
        if not (isinstance(model, BlockData) and model.parent_component().is_constructed()):
            raise InputError(
                "CompiledModel needs a ConcreteModel or one of its blocks; an AbstractModel gives "
                "one with create_instance()"
            )
        if name not in _OWN_SOLVERS:
            reason = f"the solver {name} is called through Pyomo"
        else:
            try:
                m = to_matrices(model)
            except NotCompilable as cause:
                reason = f"the model cannot be compiled, because {cause}"
                if reason != self.reason:
                    warnings.warn(f"{reason}; it takes the slower, plain route", stacklevel=3)
        self._matrices, self.reason, self._parameters = m, reason, Parameters(model)
        if m is not None:
            self._solver = choose_solver(m, name, self._limits)
        self._batch: BatchRoute | None = None
        self._solved = m.variables if m else []
        place = dict(m.columns) if m else {}
        self._others = [v for v in model.component_data_objects(pyo.Var) if id(v) not in place]
        place |= {id(item): n for n, item in enumerate(self._others, start=len(place))}
        self._places = {
            item.name: np.array([place[id(entry)] for entry in item.values()], dtype=np.int64)
            for item in model.component_objects(pyo.Var)
        }
        self._snapshot = Snapshot(model)

    def _update(self, parameters: Mapping[str, Any]) -> dict[str, Rows]:
        """Sets the parameters that have one value for all, and returns the others."""
        rebounded = self._snapshot.new_bounds(self.model) if self._snapshot else None
        if rebounded is None:
            self._compile()
        elif self._matrices:
            for variable in rebounded:
                self._matrices.take_bounds(variable)
        rows = self._parameters.rows(parameters)
        self._parameters.set({name: own for name, own in parameters.items() if name not in rows})
        if missing := self._had_rows - parameters.keys():
            warnings.warn(
                f"{', '.join(sorted(missing))} had a row a building in the last solve, and now has "
                "the model's own value; give the rows at every solve",
                stacklevel=3,
            )
        self._had_rows = set(rows)
        return rows

    def _update_matrices(self) -> None:
        if self._matrices:
            self._matrices.update()

    def _solve_rows(self, rows: Mapping[str, Rows], start: Solutions | None) -> Solutions:
        count, m = max((len(own.values) for own in rows.values()), default=1), self._matrices
        if start and len(start.objective) != count:
            raise ValueError(f"the start has {len(start.objective)} rows, but needs {count}")
        size, found, failures = len(self._solved), None, {}
        values, objective = np.empty((count, size + len(self._others))), np.full(count, np.nan)
        if m and size and self._name == "auto" and not m.integer.any():
            self._batch = self._batch or BatchRoute(m)
            found, objective = self._batch.solve(rows, count, start._start if start else None)
            values[:, :size], values[:, size:] = found.x[:, :size], self._other_values()
            objective *= m.sign
        bound, left = objective.copy(), ~np.isfinite(objective)
        # The one-by-one route also says why a row has no solution.
        for n in np.flatnonzero(left).tolist():
            if unknown := [name for name, own in rows.items() if np.isnan(own.values[n]).any()]:
                values[n], failures[n] = np.nan, f"{unknown[0]} is NaN"
                continue
            try:
                with one_row(rows, n):
                    self._update_matrices()
                    own = self._solution(self._solver.solve(), m.sign) if m else self._solve()
                values[n], objective[n], bound[n] = own._values, own.objective, own.bound
            except RunError as error:
                values[n], failures[n] = np.nan, str(error)
            except ValueError as error:
                raise ValueError(f"in row {n}, {error}") from None
        if failures:
            warnings.warn(
                f"{len(failures)} of {count} rows have no solution and hold NaN; in row "
                f"{min(failures)}, {failures[min(failures)]}",
                stacklevel=3,
            )
        fallbacks = left | (found.iterations < 0) if found else left
        return Solutions(objective, bound, fallbacks, failures, values, self._places, found)

    def _solve(self) -> Solution:
        if self._matrices:
            try:
                result: Result | None = self._solver.solve()
            except RunError:
                if (result := self._rescaled(self._matrices)) is None:
                    raise
            assert result is not None
            return self._keep(result, self._matrices.sign)
        name = "highs" if self._name in _OWN_SOLVERS else self._name
        objective, bound = solve_with_pyomo(self.model, name, self._limits, self.reason)
        return self._solution(Result(np.empty(0), objective, bound), 1.0)

    def _rescaled(self, m: Matrices) -> Result | None:
        """PIQP gives up on some QPs in units such as joules, which the batched solver scales."""
        if self._name != "auto" or not isinstance(self._solver, Piqp):
            return None
        self._batch = self._batch or BatchRoute(m)
        found, [objective] = self._batch.solve({}, 1, None)
        x = found.x[0, : len(m.variables)]
        return Result(x, objective, objective) if np.isfinite(objective) else None

    def _keep(self, result: Result, sign: float) -> Solution:
        StaleFlagManager.mark_all_as_stale()
        fresh = StaleFlagManager.get_flag(0)
        for variable, value in zip(self._solved, result.x.tolist(), strict=True):
            # Pyomo's checked setter would cost as much as the solve.
            variable._value, variable._stale = value, fresh
        StaleFlagManager.mark_all_as_stale(delayed=True)
        return self._solution(result, sign)

    def _solution(self, result: Result, sign: float) -> Solution:
        values = np.append(result.x, self._other_values())
        return Solution(
            float(sign * result.objective), float(sign * result.bound), values, self._places
        )

    def _other_values(self) -> list[float]:
        return [_nearest_zero(v) if v._value is None else v._value for v in self._others]


def _nearest_zero(variable: Any) -> float:
    """Pyomo leaves a variable that nothing uses without a value; any within its bounds is right."""
    lower, upper = (pyo.value(bound, exception=False) for bound in (variable.lower, variable.upper))
    value = 0.0 if lower is None else max(lower, 0.0)
    return float(value if upper is None else min(upper, value))
