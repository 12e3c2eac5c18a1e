"""The plain route: any solver through Pyomo's own interface."""

import math
import warnings
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError
from pyomo.opt import TerminationCondition

from cosim.errors import RunError
from cosim.optimise.solvers import Limits

# Pyomo's older interfaces have no common way to give a gap, and some ignore `timelimit`. These are
# the solvers' own options for the gap and the time, by the first word of the interface's name.
_OPTIONS = {
    "cbc": ("ratioGap", "sec"),
    "cplex": ("mipgap", "timelimit"),
    "glpk": ("mipgap", "tmlim"),
    "gurobi": ("mipgap", "TimeLimit"),
    "ipopt": (None, "max_cpu_time"),
    "mosek": ("dparam.mio_tol_rel_gap", "dparam.optimizer_max_time"),
    "scip": ("limits/gap", "limits/time"),
    "xpress": ("mipgap", "maxtime"),
}
_WHOLE_SECONDS = ("tmlim", "maxtime")
_LONGEST_S = 1_000_000  # GLPK counts milliseconds in 32 bits
_STOPPED_EARLY = (TerminationCondition.maxTimeLimit, TerminationCondition.feasible)
# Pyomo's interfaces to HiGHS pass over these without a word.
_NEEDS_TRANSFORMING = ("Disjunction", "LogicalConstraint", "Complementarity", "DerivativeVar")


def solve_with_pyomo(model: Any, name: str, limits: Limits, reason: str) -> tuple[float, float]:
    """Loads the solution into the model, and returns the objective and its bound."""
    solver = pyo.SolverFactory(name)
    if not solver.available(exception_flag=False):
        raise RunError(f"Pyomo finds no solver '{name}'; install it")
    if "highs" in name:
        for part in model.component_objects(active=True):
            if (kind := part.ctype.__name__) in _NEEDS_TRANSFORMING:
                raise RunError(f"{name} would ignore the {kind} {part.name}; transform it first")
    goal = next(model.component_data_objects(pyo.Objective, active=True), None)
    try:
        # Without an objective, Pyomo's newer interfaces put no values in their results.
        load = goal is None
        results = solver.solve(model, load_solutions=load, **_give_limits(solver, name, limits))
    except NoFeasibleSolutionError:
        raise RunError(f"{name} found no solution: no feasible point") from None
    except Exception as error:
        raise RunError(
            f"{reason}, and {name} refuses it too ({error}); name a solver that can handle it"
        ) from error
    condition = results.solver.termination_condition
    if not pyo.check_optimal_termination(results):
        if not (condition in _STOPPED_EARLY and _has_incumbent(model, results)):
            raise RunError(f"{name} found no solution: {condition}")
        results.solver.status = pyo.SolverStatus.ok  # or Pyomo logs a warning at each solve
    if goal is None:
        return 0.0, 0.0
    model.solutions.load_from(results)
    bound = results.problem.lower_bound if goal.is_minimizing() else results.problem.upper_bound
    return pyo.value(goal), math.nan if bound is None else bound


def _has_incumbent(model: Any, results: Any) -> bool:
    """Only branching ends early on a feasible point, and only if it has found one."""
    variables = model.component_data_objects(pyo.Var)
    return (
        any(item.is_integer() and not item.fixed for item in variables)
        and len(results.solution) > 0
        and results.solution(0).status not in ("infeasible", "other", "error")
    )


def _give_limits(solver: Any, name: str, limits: Limits) -> dict[str, Any]:
    """The arguments of `solve` for the limits that the solver's configuration does not take."""
    seconds = min(limits.time_limit_s, _LONGEST_S)
    config: Any = getattr(solver, "config", ())
    gap_key, time_key = _OPTIONS.get(name.removeprefix("appsi_").split("_")[0], (None, None))
    if "time_limit" in config:
        if own := [key for key in ("rel_gap", "mip_gap") if key in config]:
            config[own[0]] = limits.gap
        elif gap_key:
            return {"timelimit": seconds, "options": {gap_key: limits.gap}}
        return {"timelimit": seconds}
    if time_key:
        options = {time_key: math.ceil(seconds) if time_key in _WHOLE_SECONDS else seconds}
        return {"options": options | ({gap_key: limits.gap} if gap_key else {})}
    if limits != Limits():
        warnings.warn(
            f"gap and time_limit_s do not reach {name}, whose options are not known; set them in "
            "the solver's own option file",
            stacklevel=4,
        )
    return {}
