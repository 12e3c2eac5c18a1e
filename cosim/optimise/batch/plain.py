"""One problem of a batch by PIQP or HiGHS: the compiled solver's twin and its fallback."""

from typing import Any

import numpy as np
from scipy import sparse

from cosim.arrays import Floats

NO_BOUND = 1e19


def solve_plainly(
    a: Any, b: Floats, cost: Floats, p: Any, low: Floats, high: Floats
) -> tuple[Floats, Floats] | None:
    """The variables and the rows' multipliers. `p` is the whole symmetric matrix."""
    numbers = np.concatenate([a.data, b, cost, p.data])
    if not (np.isfinite(numbers).all() and (low <= high).all()):
        return None
    low, high = np.where(low > -NO_BOUND, low, -np.inf), np.where(high < NO_BOUND, high, np.inf)
    # An interior point needs room between the bounds, so fixed variables are taken out.
    free = low < high
    x = np.where(free, 0.0, low)
    b, cost = b - a @ x, (cost + p @ x)[free]
    a, p = sparse.csc_matrix(a[:, free]), sparse.csc_matrix(p[:, free][free])
    if not free.any():
        return (x, np.zeros(len(b))) if (np.abs(b) <= 1e-7).all() else None
    size = np.abs(np.append(cost, p.data)).mean() or 1.0  # the tolerances are partly absolute
    for solver in (_piqp, _highs) if p.count_nonzero() else (_highs,):
        if found := solver(a, b, cost / size, p / size, low[free], high[free]):
            x[free] = found[0].clip(low[free], high[free])
            return x, found[1] * size
    return None


def _piqp(a: Any, b: Floats, cost: Floats, p: Any, low: Floats, high: Floats) -> Any:
    import piqp

    solver = piqp.SparseSolver()
    solver.setup(p, cost, a, b, x_l=low, x_u=high)
    return solver.solve() == piqp.Status.PIQP_SOLVED and (solver.result.x, -solver.result.y)


def _highs(a: Any, b: Floats, cost: Floats, p: Any, low: Floats, high: Floats) -> Any:
    import highspy

    highs, half = highspy.Highs(), sparse.tril(p, format="csc")
    half.eliminate_zeros()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("qp_iteration_limit", 100 * (len(cost) + len(b)))
    highs.passModel(
        len(cost), len(b), a.nnz, half.nnz, 1, 1, 1, 0.0, cost, low, high, b, b,
        a.indptr, a.indices, a.data, half.indptr, half.indices, half.data,
        np.zeros(len(cost), dtype=np.int32),
    )  # fmt: skip
    highs.run()
    found, solved = highs.getSolution(), highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return solved and (np.array(found.col_value), np.array(found.row_dual))
