"""The genetic search for a plan, in pymoo. Its operators work on intervals, not on single genes."""

from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.config import Config
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem

from cosim_controllers.terraced import ga_model
from cosim_controllers.terraced.ga_model import BOOSTERS, LEVEL, PUMPS, GaProblem, Genes
from cosim_controllers.terraced.plant import LEVELS_C

Config.warnings["not_compiled"] = False


class _Planning(Problem):  # type: ignore[misc]
    """The plan's `committed` first steps are no part of the search."""

    def __init__(self, model: GaProblem, committed: Genes, steps: int) -> None:
        self.model, self.committed = model, committed
        self.shape = (len(committed), steps - committed.shape[1])
        self.weight, self.allowed_kh = 0.0, 0.0
        super().__init__(n_var=self.shape[0] * self.shape[1], n_obj=1, n_ieq_constr=1)

    def plans(self, x: Any) -> Genes:
        first = np.broadcast_to(self.committed, (len(x), *self.committed.shape))
        return np.concatenate([first, x.reshape(-1, *self.shape)], axis=2).astype(np.int8)

    def _evaluate(self, x: Any, out: dict[str, Any], *_: Any, **__: Any) -> None:
        cost_eur, shortfall_kh = ga_model.evaluate(self.model, self.plans(x))
        out["F"], out["G"] = self.weight * cost_eur, shortfall_kh - self.allowed_kh


def _intervals(random: np.random.Generator, count: int, steps: int, mean: float) -> Any:
    """(count, 1, steps): true during one random interval each."""
    first = random.integers(-1, steps, (count, 1, 1))
    stop = first + random.geometric(1 / mean, (count, 1, 1))
    return (np.arange(steps) >= first) & (np.arange(steps) < stop)


class _SwapInterval(Crossover):  # type: ignore[misc]
    def _do(self, problem: _Planning, x: Any, *_: Any, random_state: Any, **__: Any) -> Any:
        parents = x.reshape(2, -1, *problem.shape)
        swap = _intervals(random_state, x.shape[1], problem.shape[1], 12)
        return np.where(swap, parents[::-1], parents).reshape(x.shape)


class _ChangeInterval(Mutation):  # type: ignore[misc]
    """Over one interval, sets or shifts the level, sets the pumps, or switches some boosters."""

    def _do(self, problem: _Planning, x: Any, *_: Any, random_state: Any, **__: Any) -> Any:
        random, count, (rows, steps) = random_state, len(x), problem.shape
        plans = x.reshape(count, rows, steps)
        new, highest = plans.copy(), len(LEVELS_C) - 1
        shifted = (plans[:, LEVEL] + random.choice([-1, 1], (count, 1))).clip(0, highest)
        fixed = (random.geometric(0.4, (count, 1)) - 1).clip(0, highest)
        new[:, LEVEL] = np.where(random.random((count, 1)) < 0.5, shifted, fixed)
        new[:, PUMPS] = random.integers(0, len(problem.model.pumps) + 1, (count, 1))
        new[:, BOOSTERS:] = random.integers(0, 2, (count, 1, 1))
        kind = random.integers(0, 4, (count, 1))
        chosen = (kind >= BOOSTERS) & (random.random((count, rows)) < random.random((count, 1)))
        chosen[:, :BOOSTERS] = kind == [LEVEL, PUMPS]
        where = chosen[:, :, np.newaxis] & _intervals(random, count, steps, 3)
        return np.where(where, new, plans).reshape(x.shape)


def evolve(
    model: GaProblem, committed: Genes, starts: Genes, size: int, generations: int, seed: int
) -> Genes:
    """From `starts`, first plans that keep the supply temperature, then the cheapest of them."""
    problem = _Planning(model, committed, starts.shape[2])
    x = starts[:, :, committed.shape[1] :].reshape(len(starts), -1)
    x = x[np.arange(size) % len(x)]

    def search(x: Any, until_feasible: bool) -> Any:
        ga = GA(
            size,
            x,
            crossover=_SwapInterval(2, 2),
            mutation=_ChangeInterval(),
            eliminate_duplicates=False,
        )
        ga.setup(problem, termination=("n_gen", generations), seed=seed)
        while ga.has_next():
            ga.next()
            if until_feasible and ga.pop.get("feas").mean() >= 0.5:
                break
        return ga.pop

    # What the committed steps fall short by, no plan can mend.
    safe = np.zeros((1, *problem.shape), dtype=np.int8)
    safe[:, LEVEL], safe[:, PUMPS] = 2, len(model.pumps)
    problem.allowed_kh = ga_model.simulate(model, problem.plans(safe)[0]).shortfall_kh + 1e-3
    feasible = search(x, until_feasible=True)
    problem.weight = 1.0
    return problem.plans(search(feasible.get("X"), until_feasible=False)[:1].get("X"))[0]  # type: ignore[no-any-return]
