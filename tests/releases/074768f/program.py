"""A user's program. It takes the folder for its results, and prints what it finds as JSON."""

import importlib
import json
import sys
from pathlib import Path

import cosim_fmus
import numpy as np
from cosim_controllers.booster_mpc import BoosterMpc
from own import Preheater, Smooth

import cosim

# The entry points of the release.
CLASSES = """
    cosim_controllers.simple:Simple
    cosim_controllers.booster_mpc:BoosterMpc
    cosim_controllers.booster_coordinated:Coordinated
    cosim_controllers.supply_temperature:SupplyTemperature
    cosim_controllers.preheating:Preheating
    cosim_controllers.chp_control:ChpDp
    cosim_controllers.chp_control:ChpIlp
    cosim_controllers.chp_control:ChpFleet
    cosim_controllers.pump_fleet:Reference
    cosim_controllers.pump_milp:GlobalMilp
    cosim_controllers.pump_milp:TimescaleMilp
    cosim_controllers.terrace_rules:Rules
    cosim_controllers.terrace_milp:Milp
    cosim_controllers.terrace_ga:Ga
    cosim_controllers.terrace_guard:SetCheck
    cosim.forecast.forecasters:Perfect
    cosim.forecast.forecasters:Naive
    cosim.forecast.forecasters:LastWeek
    cosim.forecast.adaptive:Adaptive
    cosim.forecast.noisy:Noisy
    cosim.forecast.replay:Replay
    cosim.forecast.pv:PvWeather
    cosim.forecast.rnn:Rnn
"""


class Cautious(BoosterMpc):
    def step(self, obs):
        wanted = super().step(obs)
        return wanted | {"rod_kw": min(wanted["rod_kw"], 0.5 * self.booster.rod_max_kw)}


def main(out):
    found = {"classes": [], "tank": len(cosim_fmus.variables("tank")) > 10}
    for module, name in (path.split(":") for path in CLASSES.split()):
        found["classes"].append(getattr(importlib.import_module(module), name).__name__)
    study = cosim.load_study("booster", {"district.buildings": 2, "time.start": "2019-04-08"})
    uses = {"subclass": Cautious, "path": "cosim_controllers.booster_mpc:BoosterMpc"}
    for name, use in uses.items():
        keys = {"controller.use": use, "forecast.use": Smooth}
        run = cosim.run(study, "mpc-naive", out=out / name, days=1, overrides=keys)
        found[name] = cosim.load_run(run.path).kpis["import_mwh"]
    keys = {"controller.use": Preheater, "district.buildings": 2}
    run = cosim.run("building-mass", "preheating", out=out / "houses", days=0.5, overrides=keys)
    found["houses"] = float(run.timeseries["b01.room_shift_set_k"].mean())
    with cosim.make_env(study, "simple", days=1, setpoints={"rod_kw": (0, 5)}) as env:
        env.reset(seed=1)
        found["reward"] = sum(env.step(np.zeros(2, np.float32))[1] for _ in range(8))
    try:
        cosim.load_study("no such study")
    except cosim.InputError as error:
        found["problems"] = len(error.problems)
    print(json.dumps(found))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
