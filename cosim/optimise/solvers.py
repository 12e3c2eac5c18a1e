"""PIQP and HiGHS on compiled matrices. A result never depends on the solves before it."""

from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Any, NamedTuple

import highspy
import numpy as np
import piqp
from scipy import sparse

from cosim.arrays import Floats
from cosim.errors import RunError
from cosim.optimise.matrices import Matrices, is_convex

_SIMPLEX_VARIABLES = 50_000  # beyond this, the interior-point method is faster


class Result(NamedTuple):
    x: Floats
    objective: float
    bound: float


def _require_convex(m: Matrices) -> None:
    if not is_convex(m.p.csc):
        raise RunError("the objective is not convex; name a solver that can handle that")


class Piqp:
    def __init__(self, matrices: Matrices) -> None:
        m = self._m = matrices
        self._solver: Any = None
        parts = {
            "P": m.p, "c": m.c, "A": m.a, "b": m.b, "G": m.g, "h_l": m.low, "h_u": m.high,
            "x_l": m.x_low, "x_u": m.x_high,
        }  # fmt: skip
        self._all = {key: getattr(part, "csc", part.values) for key, part in parts.items()}

    def solve(self) -> Result:
        m, solved = self._m, piqp.Status.PIQP_SOLVED
        if m.p.varies or self._solver is None:
            _require_convex(m)
        if self._solver is None:
            self._solver = self._new_solver()
        # All numbers, each time: PIQP rescales those it keeps, and their rounding would add up.
        self._solver.update(**self._all)
        solver = self._solver
        if solver.solve() != solved:
            # A persistent solver may fail where a new one, taking more care, does not.
            solver, self._solver = self._new_solver(careful=True), None
            if (status := solver.solve()) != solved:
                raise RunError(f"PIQP found no solution: {status.name}")
        objective = solver.result.info.primal_obj + m.offset.values[0]
        return Result(
            np.clip(solver.result.x, m.x_low.values, m.x_high.values), objective, objective
        )

    def _new_solver(self, careful: bool = False) -> Any:
        solver = piqp.SparseSolver()
        if careful:
            solver.settings.preconditioner_scale_cost = True
            solver.settings.iterative_refinement_always_enabled = True
        solver.setup(**self._all)
        return solver


class Highs:
    def __init__(self, matrices: Matrices, gap: float, time_limit_s: float) -> None:
        self._m = matrices
        self._rows: Any = None
        self._options = {"output_flag": False, "mip_rel_gap": gap, "time_limit": time_limit_s}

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
        with suppress(RunError):
            best = self._result(relaxation, False)._replace(bound=relaxed.objective)
        left_s = self._options["time_limit"] - (monotonic() - started)
        allowed = self._options["mip_rel_gap"]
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
        for name, value in self._options.items():
            highs.setOptionValue(name, value)
        if self._rows is None or m.a.varies or m.g.varies:
            self._rows = sparse.vstack([m.a.csc, m.g.csc], format="csc")
        if m.p.csc.nnz:
            _require_convex(m)
        rows, square = self._rows, sparse.tril(m.p.csc, format="csc")
        integer = is_integer.astype(np.int32)
        highs.passModel(
            rows.shape[1], rows.shape[0], rows.nnz, square.nnz, 1, 1, 1, m.offset.values[0],
            m.c.values, m.x_low.values, m.x_high.values,
            np.concatenate([m.b.values, m.low.values]), np.concatenate([m.b.values, m.high.values]),
            rows.indptr, rows.indices, rows.data, square.indptr, square.indices, square.data,
            integer,
        )  # fmt: skip
        return highs

    def _result(self, highs: Any, branched: bool) -> Result:
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        has_incumbent = branched and info.primal_solution_status == 2
        if status != highspy.HighsModelStatus.kOptimal and not has_incumbent:
            raise RunError(f"HiGHS found no solution: {highs.modelStatusToString(status)}")
        x, objective = np.array(highs.getSolution().col_value), info.objective_function_value
        if not branched:
            return Result(x, objective, objective)
        return Result(np.where(self._m.integer, x.round(), x), objective, info.mip_dual_bound)
