"""CPU time of the terraced houses' MILP solves and GA plans, over three days in closed loop."""

import statistics
import tempfile
from time import process_time

from cosim_controllers.terraced.ga import Ga
from cosim_controllers.terraced.milp import Milp

import cosim

seconds = {"milp": [], "ga": []}


def timed(name, function, obs):
    started = process_time()
    result = function(obs)
    seconds[name].append(process_time() - started)
    return result


class TimedMilp(Milp):
    def step(self, obs):
        return timed("milp", super().step, obs)


class TimedGa(Ga):
    def _make_plan(self, obs):
        return timed("ga", super()._make_plan, obs)


if __name__ == "__main__":
    medians = {}
    for name, kind in ("milp", TimedMilp), ("ga", TimedGa):
        keys = {"controller.use": kind, "controller.placement": "inline"}
        with tempfile.TemporaryDirectory() as folder:
            cosim.run("terraced", name, out=folder, days=3, overrides=keys)
        own, medians[name] = seconds[name], statistics.median(seconds[name])
        print(f"{name:5} {len(own):4} plans, median {medians[name]:.3f} s, most {max(own):.2f} s")
    print(f"ga / milp {medians['ga'] / medians['milp']:.0f} x")
