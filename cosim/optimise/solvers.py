"""PIQP and HiGHS on compiled matrices. A result never depends on the solves before it."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from time import monotonic
from typing import Any, NamedTuple

import highspy
import numpy as np
import piqp
from scipy import sparse

from cosim.arrays import Floats
from cosim.errors import InputError, RunError
from cosim.optimise.matrices import Matrices, is_convex

_SIMPLEX_VARIABLES = 50_000  # beyond this, the interior-point method is faster
_TINY_COST = 1e-3
_FEASIBLE = 1e-7  # HiGHS's own tolerance


class Limits(NamedTuple):
    gap: float = 1e-4
    time_limit_s: float = 300


class Result(NamedTuple):
    x: Floats
    objective: float
    bound: float


def _objective_scale(m: Matrices) -> float:
    """A power of two that lifts a tiny objective above the solvers' absolute tolerances."""
    largest = max(np.abs(own).max(initial=0.0) for own in (m.c.values, m.p.values))
    return 2.0 ** -math.frexp(largest)[1] if 1e-200 < largest < _TINY_COST else 1.0


def _require_convex(m: Matrices) -> None:
    if not is_convex(m.p.csc):
        raise RunError("the objective is not convex; name a solver that can handle that")


class NoVariables:
    """With every variable fixed there is nothing to solve, and neither solver checks the rows."""

    def __init__(self, matrices: Matrices) -> None:
        self._m = matrices

    def solve(self) -> Result:
        m = self._m
        missed = np.concatenate([abs(m.b.values), m.low.values, -m.high.values])
        if (missed > _FEASIBLE).any():
            raise RunError("there is no solution: the fixed variables break a constraint")
        return Result(np.empty(0), m.offset.values[0], m.offset.values[0])


class Piqp:
    def __init__(self, matrices: Matrices) -> None:
        m = self._m = matrices
        self._checked = False
        parts = {
            "P": m.p, "c": m.c, "A": m.a, "b": m.b, "G": m.g, "h_l": m.low, "h_u": m.high,
            "x_l": m.x_low, "x_u": m.x_high,
        }  # fmt: skip
        self._all = {key: getattr(part, "csc", part.values) for key, part in parts.items()}

    def solve(self) -> Result:
        m = self._m
        if m.p.varies or not self._checked:
            _require_convex(m)
        self._checked = True
        scale, data = _objective_scale(m), self._all
        if scale != 1:
            data = data | {"P": scale * m.p.csc, "c": scale * m.c.values}
        for solver in self._attempts(data):
            if (status := solver.solve()) == piqp.Status.PIQP_SOLVED:
                result = solver.result
                objective = result.info.primal_obj / scale + m.offset.values[0]
                x = np.minimum(np.maximum(result.x, m.x_low.values), m.x_high.values)
                return Result(x, objective, objective)
        raise RunError(f"PIQP found no solution: {status.name}")

    def _attempts(self, data: dict[str, Any]) -> Iterator[Any]:
        """No solver is kept, since `update` undoes its last scaling with a rounding error.

        That would make a resumed run differ from an unbroken one.
        """
        solver = self._new_solver(data)
        solver.update(**data)  # scales once more, to the same bits as in stored runs
        yield solver
        yield self._new_solver(
            data, preconditioner_scale_cost=True, iterative_refinement_always_enabled=True
        )

    def _new_solver(self, data: dict[str, Any], **settings: Any) -> Any:
        solver = piqp.SparseSolver()
        for name, value in settings.items():
            setattr(solver.settings, name, value)
        solver.setup(**data)
        return solver


class Highs:
    def __init__(self, matrices: Matrices, limits: Limits) -> None:
        self._m, self._limits = matrices, limits
        self._rows: Any = None

    def solve(self) -> Result:
        return self._result(self._load(self._m.integer), self._m.integer.any())

    def solve_rounded(self, rounding: Callable[[Result], Floats]) -> Result:
        """Branches only if the relaxation, rounded, is not within the gap of its own bound."""
        started, m = monotonic(), self._m
        relaxation = self._load(np.zeros_like(m.integer))
        if len(m.variables) > _SIMPLEX_VARIABLES:
            relaxation.setOptionValue("solver", "ipm")
            relaxation.setOptionValue("run_crossover", "off")
        relaxed = self._result(relaxation, False)
        where = np.flatnonzero(m.integer).astype(np.int32)
        values = rounding(relaxed)[where]
        relaxation.changeColsBounds(len(where), where, values, values)
        relaxation.setOptionValue("solver", "simplex")
        best = None
        # The rounded values have replaced their variables' own bounds.
        if ((m.x_low.values[where] <= values) & (values <= m.x_high.values[where])).all():
            with suppress(RunError):
                best = self._result(relaxation, False)._replace(bound=relaxed.objective)
        left_s, allowed = self._limits.time_limit_s - (monotonic() - started), self._limits.gap
        if best and (left_s <= 0 or best.objective - best.bound <= allowed * abs(best.objective)):
            return best
        highs = self._load(m.integer)
        highs.setOptionValue("time_limit", max(left_s, 1.0))
        if best:
            highs.setSolution(len(best.x), np.arange(len(best.x), dtype=np.int32), best.x)
        found = self._result(highs, True)
        return found._replace(bound=max(found.bound, relaxed.objective))

    def _load(self, is_integer: Any) -> Any:
        m, highs = self._m, highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("mip_rel_gap", self._limits.gap)
        highs.setOptionValue("time_limit", self._limits.time_limit_s)
        if self._rows is None or m.a.varies or m.g.varies:
            self._rows = sparse.vstack([m.a.csc, m.g.csc], format="csc")
        if m.p.csc.nnz:
            _require_convex(m)
        rows, square = self._rows, sparse.tril(m.p.csc, format="csc")
        integer = is_integer.astype(np.int32)
        scale = self._scale = _objective_scale(m)
        status = highs.passModel(
            rows.shape[1], rows.shape[0], rows.nnz, square.nnz, 1, 1, 1, scale * m.offset.values[0],
            scale * m.c.values, m.x_low.values, m.x_high.values,
            np.concatenate([m.b.values, m.low.values]), np.concatenate([m.b.values, m.high.values]),
            rows.indptr, rows.indices, rows.data, square.indptr, square.indices,
            scale * square.data, integer,
        )  # fmt: skip
        if status == highspy.HighsStatus.kError:
            raise RunError("HiGHS refuses the model, since a number in it is too large; rescale it")
        return highs

    def _result(self, highs: Any, branched: bool) -> Result:
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        # An unbounded MILP has a feasible point too.
        timed_out = status == highspy.HighsModelStatus.kTimeLimit
        has_incumbent = branched and timed_out and info.primal_solution_status == 2
        if status != highspy.HighsModelStatus.kOptimal and not has_incumbent:
            raise RunError(f"HiGHS found no solution: {highs.modelStatusToString(status)}")
        x, objective = (
            np.array(highs.getSolution().col_value),
            info.objective_function_value / self._scale,
        )
        if not branched:
            return Result(x, objective, objective)
        return Result(
            np.where(self._m.integer, x.round(), x), objective, info.mip_dual_bound / self._scale
        )


def choose_solver(m: Matrices, name: str, limits: Limits) -> Highs | Piqp | NoVariables:
    if not m.variables:
        return NoVariables(m)
    if name == "piqp" and m.integer.any():
        raise InputError("PIQP cannot solve a model with integer variables; use highs")
    return Piqp(m) if name == "piqp" or (name == "auto" and m.p.csc.nnz) else Highs(m, limits)
