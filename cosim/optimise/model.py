"""Solves one Pyomo model again and again with new parameters."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from cosim.arrays import Floats
from cosim.errors import InputError, RunError, suggest
from cosim.optimise.matrices import Matrices, NotCompilable, to_matrices
from cosim.optimise.solvers import Highs, Piqp, Result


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
        values: Floats = self._values[self._places[name]]
        return values


Rounding = Callable[[Solution], Mapping[str, Any]]


class CompiledModel:
    """An LP, convex QP or MILP, compiled once to matrices; each solve updates only numbers.

    `solver` is "auto" (PIQP for a QP, else HiGHS), "piqp", "highs", or the name of any other Pyomo
    solver, which takes the plain route. So does a model that cannot be compiled; `reason` says why.
    Later changes count only if they are to mutable parameters or the values of fixed variables.
    """

    def __init__(
        self, model: Any, solver: str = "auto", *, gap: float = 1e-4, time_limit_s: float = 300
    ) -> None:
        self.model, self.reason, self._name = model, "", solver
        self._limits = float(gap), float(time_limit_s)
        self._matrices: Matrices | None = None
        self._plain_solver = "highs" if solver in ("auto", "piqp", "highs") else solver
        if self._plain_solver != "highs":
            self.reason = f"the solver {solver} is called through Pyomo"
        else:
            try:
                self._matrices = to_matrices(model)
            except NotCompilable as cause:
                self.reason = f"the model cannot be compiled, because {cause}"
                warnings.warn(f"{self.reason}; it takes the slower, plain route", stacklevel=2)
        if (m := self._matrices) is not None:
            if solver == "piqp" and m.integer.any():
                raise InputError("PIQP cannot solve a model with integer variables; use highs")
            quadratic = solver == "piqp" or (solver == "auto" and m.p.csc.nnz)
            self._solver = Piqp(m) if quadratic else Highs(m, *self._limits)
        self._parameters = {
            item.name: list(item.values())
            for item in model.component_objects(pyo.Param)
            if item.mutable
        }
        everything = list(model.component_data_objects(pyo.Var))
        self._free = [item for item in everything if not item.fixed]
        self._fixed = [item for item in everything if item.fixed]
        place = {id(item): n for n, item in enumerate(self._free + self._fixed)}
        self._places = {
            item.name: np.array([place[id(entry)] for entry in item.values()], dtype=np.int64)
            for item in model.component_objects(pyo.Var)
        }

    def __reduce__(self) -> tuple[Any, ...]:
        """Solvers cannot be pickled, so a checkpoint keeps the model and compiles it again."""
        gap, time_limit_s = self._limits
        return partial(CompiledModel, gap=gap, time_limit_s=time_limit_s), (self.model, self._name)

    def solve(self, **parameters: Any) -> Solution:
        """Set mutable parameters by name, to a number or an array in index order, and solve.

        The model's variables get the solution too. Raises `RunError` if there is none.
        """
        for name, values in parameters.items():
            self._set(name, values)
        if self._matrices is None:
            objective, bound = self._solve_plainly()
            x = np.array([item.value for item in self._free], dtype=float)
            return self._solution(Result(x, objective, bound), 1.0)
        self._matrices.update()
        return self._keep(self._solver.solve(), self._matrices.sign)

    def solve_rounded(self, rounding: Rounding, /, **parameters: Any) -> Solution:
        """Like `solve`, for a MILP too large to branch on: it starts from its relaxation, rounded.

        `rounding` gets the relaxation's solution, and returns whole values for all the integer
        variables, by name. The plain route has no use for it.
        """
        if self._matrices is None or not isinstance(self._solver, Highs):
            return self.solve(**parameters)
        for name, values in parameters.items():
            self._set(name, values)
        self._matrices.update()
        sign = self._matrices.sign

        def rounded(relaxed: Result) -> Floats:
            x = (solution := self._solution(relaxed, sign))._values.copy()
            for name, values in rounding(solution).items():
                x[self._places[name]] = np.ravel(values)
            return x.round()

        return self._keep(self._solver.solve_rounded(rounded), sign)

    def _keep(self, result: Result, sign: float) -> Solution:
        for variable, value in zip(self._free, result.x.tolist(), strict=True):
            variable._value = value  # Pyomo's checked setter would cost as much as the solve
        return self._solution(result, sign)

    def _solution(self, result: Result, sign: float) -> Solution:
        values = np.append(result.x, [item.value for item in self._fixed])
        return Solution(
            float(sign * result.objective), float(sign * result.bound), values, self._places
        )

    def _set(self, name: str, values: Any) -> None:
        if name not in self._parameters:
            hint = suggest(name, self._parameters)
            raise ValueError(f"the model has no mutable parameter '{name}'; {hint}")
        entries, given = self._parameters[name], np.asarray(values, dtype=float).ravel().tolist()
        if len(given) not in (1, len(entries)):
            raise ValueError(f"{name} has {len(entries)} entries, but got {len(given)} values")
        for entry, value in zip(entries, given * (len(entries) // len(given)), strict=True):
            entry._value = value

    def _solve_plainly(self) -> tuple[float, float]:
        solver = pyo.SolverFactory(self._plain_solver)
        if not solver.available(exception_flag=False):
            raise RunError(f"Pyomo finds no solver '{self._plain_solver}'; install it")
        own = {"options": {"mip_rel_gap": self._limits[0]}, "timelimit": self._limits[1]}
        try:
            results = solver.solve(
                self.model, load_solutions=False, **(own if self._plain_solver == "highs" else {})
            )
        except Exception as error:
            raise RunError(
                f"{self.reason}, and {self._plain_solver} refuses it too ({error}); name a solver "
                "that can handle it"
            ) from error
        if not pyo.check_optimal_termination(results):
            condition = results.solver.termination_condition
            raise RunError(f"{self._plain_solver} found no solution: {condition}")
        self.model.solutions.load_from(results)
        goal = next(self.model.component_data_objects(pyo.Objective, active=True))
        bound = results.problem.lower_bound if goal.is_minimizing() else results.problem.upper_bound
        return pyo.value(goal), math.nan if bound is None else bound
