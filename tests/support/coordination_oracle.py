"""`coordinated`, with the central optimum worked out beside it on sampled steps."""

from cosim_controllers.booster.admm import objective
from cosim_controllers.booster.central_model import CentralProblem
from cosim_controllers.booster.coordinated import Coordinated


class Watched(Coordinated):
    outputs = (*Coordinated.outputs, "excess")

    def __init__(self, every=23, **options):
        super().__init__(**options)
        self.every, self.turn, self.oracle = every, 0, None

    def solve(self, local, limits, delivered):
        rounds = super().solve(local, limits, delivered)
        self.turn, self.excess = self.turn + 1, -1.0
        if self.turn % self.every == 0:
            self.oracle = self.oracle or CentralProblem(local)
            best = self.oracle.solve(local, limits)[1]
            self.excess = objective(local, limits, self._admm.plans_kw) / best - 1
        return rounds

    def step(self, obs):
        return super().step(obs) | {"excess": self.excess}

    def get_state(self):
        return None


def excesses(run):
    """Of ADMM's objective over the central one, on the sampled steps."""
    series = run.timeseries["district.excess"]
    return series[series != -1]
