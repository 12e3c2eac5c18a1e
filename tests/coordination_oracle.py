"""`coordinated`, with the central optimum worked out beside it on sampled steps."""

from cosim_controllers.booster_central import Central
from cosim_controllers.booster_coordinated import Coordinated
from cosim_controllers.booster_market import objective


class Watched(Coordinated):
    outputs = (*Coordinated.outputs, "excess")

    def __init__(self, every=23, **options):
        super().__init__(**options)
        self.every, self.turn, self.oracle = every, 0, None

    def agree(self, homes, limits, arrives):
        rounds = super().agree(homes, limits, arrives)
        self.turn, self.excess = self.turn + 1, -1.0
        if self.turn % self.every == 0:
            self.oracle = self.oracle or Central(homes)
            best = self.oracle.solve(homes, limits)[1]
            self.excess = objective(homes, limits, self._talks.plans_kw) / best - 1
        return rounds

    def step(self, obs):
        return super().step(obs) | {"excess": self.excess}

    def get_state(self):
        return None


def excesses(run):
    """Of the agreed objective over the central one, on the sampled steps."""
    series = run.timeseries["district.excess"]
    return series[series != -1]
