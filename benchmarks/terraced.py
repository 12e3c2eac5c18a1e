"""CPU time of the terraced houses' MILP solves and GA plans, over three days in closed loop."""

import statistics
import tempfile
from time import process_time

from cosim_controllers.terrace_ga import Ga
from cosim_controllers.terrace_milp import Milp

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
    for name, kind in ("milp", TimedMilp), ("ga", TimedGa):
        keys = {"controller.use": kind, "controller.placement": "inline"}
        with tempfile.TemporaryDirectory() as folder:
            cosim.run("terraced", name, out=folder, days=3, overrides=keys)
        own = seconds[name]
        print(
            f"{name:5} {len(own):4} plans, median {statistics.median(own):.3f} s, most {max(own):.2f} s"
        )
    print(
        f"ga / milp {statistics.median(seconds['ga']) / statistics.median(seconds['milp']):.0f} x"
    )
