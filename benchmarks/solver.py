"""The batched solver on the closed-loop problems of `homes`, against PIQP and warm-started HiGHS.

All run on one core, and their times include taking each step's numbers. See docs/performance.md.
"""

import os
import tempfile
import time
from pathlib import Path

import highspy
import numpy as np
import piqp
from scipy import sparse

import cosim
from cosim.optimise.batch.library import instruction_sets

STEPS = 24  # the last of three days, from 18:00


def closed_loop_problems():
    """The solver's pattern, and the arguments of its calls."""
    calls, solve = [], cosim.BatchSolver.solve

    def watched(solver, *problems, **keys):
        calls[:] = [*calls[-STEPS:], (solver, [own.copy() for own in problems], keys)]
        return solve(solver, *problems, **keys)

    cosim.BatchSolver.solve = watched
    with tempfile.TemporaryDirectory() as folder:
        keys = {"time.start": "2019-01-14"}
        cosim.run("homes", "price-adaptive", out=Path(folder, "run"), days=3, overrides=keys)
    cosim.BatchSolver.solve = solve
    return calls[0][0].__reduce__()[1], [call[1:] for call in calls]


def batched(pattern, calls):
    solver = cosim.BatchSolver(*pattern)
    solver.threads = 1
    began = time.process_time()
    found = [solver.solve(*problems, **keys) for problems, keys in calls[1:]]
    seconds = time.process_time() - began
    objectives = [
        (own.x * call[0][2]).sum(axis=1) for own, call in zip(found, calls[1:], strict=True)
    ]
    return seconds, np.array(objectives), sum((own.iterations < 0).sum() for own in found)


def own_problems(pattern, calls, home):
    """One home's problems, without the variables and rows of the devices that it lacks."""
    shape, rows, columns = pattern[:3]
    a, b, cost, _, low, high = (np.array([call[0][n][home] for call in calls]) for n in range(6))
    moves = low.any(axis=0) | high.any(axis=0)
    used = (rows >= 0) & moves[columns]
    places = sparse.csc_matrix((np.flatnonzero(used) + 1.0, (rows[used], columns[used])), shape)
    kept = np.flatnonzero(places.getnnz(axis=1))
    places = places[kept][:, moves].tocsc()
    steps = (
        a[:, places.data.astype(int) - 1],
        b[:, kept],
        cost[:, moves],
        low[:, moves],
        high[:, moves],
    )
    return places, list(zip(*map(np.ascontiguousarray, steps), strict=True))


def by_piqp(matrix, steps):
    solver = piqp.SparseSolver()
    solver.settings.eps_duality_gap_rel, solver.settings.eps_abs = 5e-6, 1e-6  # as ours
    for n, (matrix.data, b, cost, low, high) in enumerate(steps):
        if n:
            solver.update(c=cost, A=matrix, b=b, x_l=low, x_u=high)
        else:
            solver.setup(sparse.csc_matrix((len(cost),) * 2), cost, matrix, b, x_l=low, x_u=high)
        solver.solve()
        yield solver.result.info.primal_obj


def by_highs(matrix, steps):
    """The matrix changes with the weather, so it is passed anew, with the last basis."""
    highs, none, basis = highspy.Highs(), np.zeros(0, dtype=np.int32), None
    highs.setOptionValue("output_flag", False)
    continuous = np.zeros(matrix.shape[1], dtype=np.int32)
    for a, b, cost, low, high in steps:
        highs.passModel(
            len(cost), len(b), len(a), 0, 1, 1, 1, 0.0, cost, low, high, b, b,
            matrix.indptr, matrix.indices, a, none, none, np.zeros(0), continuous,
        )  # fmt: skip
        if basis:
            highs.setBasis(basis)
        highs.run()
        basis = highs.getBasis()
        yield highs.getObjectiveValue()


def one_by_one(solve, homes):
    seconds, objectives = 0.0, []
    for matrix, steps in homes:
        solved = solve(matrix, steps)
        next(solved)  # setting up is not counted
        began = time.process_time()
        objectives.append(list(solved))
        seconds += time.process_time() - began
    return seconds, np.transpose(objectives)


def main():
    pattern, calls = closed_loop_problems()
    homes = [own_problems(pattern, calls, home) for home in range(len(calls[0][0][0]))]
    others = {name: one_by_one(by, homes) for name, by in (("PIQP", by_piqp), ("HiGHS", by_highs))}
    solves, exact = len(homes) * STEPS, others["HiGHS"][1]
    print(f"{solves} problems of up to {pattern[0][1]} variables and {pattern[0][0]} equations")
    for name, (seconds, _) in others.items():
        print(f"{name:8}{1e3 * seconds / solves:7.3f} ms")
    for os.environ["COSIM_INSTRUCTIONS"] in instruction_sets():
        seconds, objectives, plain = batched(pattern, calls)
        ratio = min(own for own, _ in others.values()) / seconds
        name, apart = os.environ["COSIM_INSTRUCTIONS"], abs(objectives / exact - 1).max()
        print(f"{name:8}{1e3 * seconds / solves:7.3f} ms, {ratio:4.1f} times faster;", end=" ")
        print(f"objectives within {apart:.1e}; {plain} left to HiGHS")


if __name__ == "__main__":
    main()
