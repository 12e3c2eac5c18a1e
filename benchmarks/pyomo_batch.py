"""Users' Pyomo QPs in closed loop, with a row a building, against PIQP and warm-started HiGHS.

All run on one core. `CompiledModel` is timed from the parameters to the plan; the other two are
handed finished arrays, and keep a solver for each building. See docs/performance.md.
"""

import os
import re
import tempfile
import time
from pathlib import Path

import highspy
import numpy as np
import piqp
from cosim_controllers.booster.mpc import SIGNALS, BoosterMpc
from cosim_controllers.booster.mpc_model import build
from cosim_controllers.booster.mpc_problem import planning_inputs
from scipy import sparse

import cosim
from cosim.optimise.batch.library import instruction_sets
from cosim.optimise.matrices import to_matrices
from cosim.optimise.parameters import Parameters

STEPS = 24  # of a spring morning, from 06:00
DAYS = 8  # for a larger district, the mornings of as many days stand side by side
HIGHS_BUILDINGS = 3  # it is far slower than PIQP on a QP
GUIDE = Path(__file__).parents[1] / "docs" / "controllers.md"


def run(controller):
    with tempfile.TemporaryDirectory() as out:
        keys = {"controller.use": controller, "controller.placement": "inline"}
        cosim.run("booster", "mpc-perfect", out=out, start="2019-04-08", days=DAYS, overrides=keys)


def guide_problems():
    """The model of the guide's district controller, and the parameters of its solves."""
    blocks, names = re.findall(r"(?s)```python\n(.*?)```", GUIDE.read_text()), {}
    exec(next(block for block in blocks if "solve_batch" in block), names)
    calls, solve = [], cosim.CompiledModel.solve_batch

    def watched(problem, start, **given):
        calls.append((problem.model, {name: np.array(own) for name, own in given.items()}))
        return solve(problem, start, **given)

    cosim.CompiledModel.solve_batch = watched
    run(names["DistrictFlattener"])
    cosim.CompiledModel.solve_batch = solve
    return calls[0][0], [given for _, given in calls]


def booster_problems():
    seen = {}

    class Collector(BoosterMpc):
        def step(self, obs):
            ahead = planning_inputs(self.booster, *(obs.forecast[name] for name in SIGNALS))
            given = {"start_c": obs.sensors["tank_mean_c"], **ahead._asdict()}
            seen.setdefault(obs.time, []).append((self.booster, given))
            return super().step(obs)

    run(Collector)
    steps = list(seen.values())
    booster, names = steps[0][0]
    calls = [{name: np.array([own[name] for _, own in step]) for name in names} for step in steps]
    return build(booster, 96), calls


def mornings(calls, days):
    """Each step's parameters, with a row for each building on each of the last days."""
    by_day = [calls[-96 * day :][23 : 24 + STEPS] for day in range(1, days + 1)]
    return [
        {name: np.concatenate([given[name] for given in step]) for name in step[0]}
        for step in zip(*by_day, strict=True)
    ]


def batched(model, calls, warm):
    problem = cosim.CompiledModel(model)
    plans = [problem.solve_batch(**calls[0])]  # setting up is not counted
    problem._batch.solver.threads = 1
    began = time.process_time()
    for given in calls[1:]:
        plans.append(problem.solve_batch(plans[-1] if warm else None, **given))
    seconds = time.process_time() - began
    objectives = np.array([plan.objective for plan in plans[1:]])
    return seconds / objectives.size, objectives, sum(plan.fallbacks.sum() for plan in plans[1:])


def arrays(m, parameters, calls, building):
    """For each step, the objective's constant and the vectors that vary, by PIQP's names."""
    for given in calls:
        parameters.set({name: own[building] for name, own in given.items()})
        m.update()
        yield m.offset.values[0], {k: v.values.copy() for k, v in vectors(m).items() if v.varies}


def vectors(m):
    return {"c": m.c, "b": m.b, "h_l": m.low, "h_u": m.high, "x_l": m.x_low, "x_u": m.x_high}


def by_piqp(m, steps, as_ours=True):
    solver = piqp.SparseSolver()
    if as_ours:
        solver.settings.eps_duality_gap_rel, solver.settings.eps_abs = 5e-6, 1e-6
    solver.setup(P=m.p.csc, A=m.a.csc, G=m.g.csc, **{k: v.values for k, v in vectors(m).items()})
    for offset, changed in steps:
        solver.update(**changed)
        solved = solver.solve() == piqp.Status.PIQP_SOLVED
        yield solver.result.info.primal_obj + offset if solved else np.nan


def by_highs(m, steps):
    highs, rows = highspy.Highs(), sparse.vstack([m.a.csc, m.g.csc], format="csc")
    square, now = sparse.tril(m.p.csc, format="csc"), {k: v.values for k, v in vectors(m).items()}
    continuous, last = np.zeros(rows.shape[1], dtype=np.int32), None
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("qp_iteration_limit", 5000)
    highs.setOptionValue("qp_allow_hot_start", True)
    for offset, changed in steps:
        now |= changed
        highs.passModel(
            *rows.shape[::-1], rows.nnz, square.nnz, 1, 1, 1, offset, now["c"], now["x_l"],
            now["x_u"], np.append(now["b"], now["h_l"]), np.append(now["b"], now["h_u"]),
            rows.indptr, rows.indices, rows.data, square.indptr, square.indices, square.data,
            continuous,
        )  # fmt: skip
        if last:
            highs.setSolution(last[0])
            highs.setBasis(last[1])
        highs.run()
        last = highs.getSolution(), highs.getBasis()
        yield highs.getObjectiveValue()


def by_compiled_model(model, calls):
    """What the first building's own controller would take."""
    problem = cosim.CompiledModel(model)
    began = time.process_time()
    for given in calls:
        problem.solve(**{name: own[0] for name, own in given.items()})
    return (time.process_time() - began) / len(calls)


def one_by_one(solve, m, buildings):
    seconds = 0.0
    for steps in buildings:
        solved = solve(m, steps)
        next(solved)
        began = time.process_time()
        list(solved)
        seconds += time.process_time() - began
    return seconds / len(buildings) / STEPS


def compare(title, model, calls):
    m, parameters, count = to_matrices(model), Parameters(model), len(next(iter(calls[0].values())))
    buildings = [list(arrays(m, parameters, calls, n)) for n in range(count)]
    exact = np.transpose([list(by_piqp(m, steps, as_ours=False))[1:] for steps in buildings])
    others = {
        "PIQP": one_by_one(by_piqp, m, buildings),
        "HiGHS": one_by_one(by_highs, m, buildings[:HIGHS_BUILDINGS]),
    }
    print(f"{title}: {count} buildings, {len(m.variables)} variables, {STEPS} steps")
    for name, seconds in (others | {"one by one": by_compiled_model(model, calls)}).items():
        print(f"  {name:12}{1e6 * seconds:8.1f} us")
    for os.environ["COSIM_INSTRUCTIONS"] in instruction_sets():
        for start in ("cold", "warm"):
            seconds, objectives, plain = batched(model, calls, start == "warm")
            name = os.environ["COSIM_INSTRUCTIONS"]
            apart = (abs(objectives - exact) / np.maximum(abs(exact), 1)).max()  # some are 0
            print(
                f"  {name:7}{start} {1e6 * seconds:8.1f} us, {min(others.values()) / seconds:4.1f} "
                f"times faster; objectives within {apart:.1e}; {plain} fallbacks"
            )


def main():
    problems = {"The guide's QP": guide_problems(), "The booster's QP": booster_problems()}
    for title, (model, calls) in problems.items():
        for days in (1, DAYS):
            compare(title, model, mornings(calls, days))


if __name__ == "__main__":
    main()
