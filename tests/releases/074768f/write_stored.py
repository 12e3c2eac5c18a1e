"""Runs under the release, in the folder that it is to fill. `expected/` gets what it computed."""

import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout, suppress
from pathlib import Path

import fmpy
import numpy as np
import program
from cosim.export.command import export_fmu
from cosim.live.operate import operate
from cosim.live.pace import Pace
from cosim.remote.sessions import Sessions
from cosim.remote.wire import write_observation, write_site
from cosim.runner import run_case
from cosim_controllers.booster_mpc import BoosterMpc
from cosim_controllers.terrace_guard import SetCheck

import cosim
from cosim.errors import Problems

STUDIES = ("booster", "building-mass", "heatpump-fleet", "microchp-fleet", "terraced")
SMALL = {"district.buildings": 3, "time.start": "2019-01-21", "time.days": 0.5}
WINTER = {"time.start": "2019-02-04", "time.days": 0.25}
# Name: study, scenario, keys, and the step after which it is interrupted.
INTERRUPTED = {
    "coordinated": ("booster", "coordinated", SMALL | {"controller.options.message_loss": 0.3}, 21),
    "central": (
        "booster",
        "coordinated",
        SMALL | {"controller.options": {"solver": "central", "horizon_h": 4}},
        21,
    ),
    "milp": ("terraced", "milp", WINTER, 31),
    "rules": ("terraced", "rules", WINTER, 31),
    "ga": (
        "terraced",
        "ga",
        WINTER | {"controller.options": {"generations": 3, "replan_h": 3}},
        31,
    ),
    "online": ("microchp-fleet", "online", {"time.days": 0.5}, 53),
    "timescale": (
        "heatpump-fleet",
        "timescale-milp",
        {
            "district.buildings": 4,
            "time.days": 0.125,
            "controller.options": {"replan": 3, "time_limit_s": 600},
        },
        5,
    ),
    "own": ("building-mass", "preheating", SMALL | {"controller.use": "own.py:Preheater"}, 21),
    "fallback": (
        "booster",
        "mpc-naive",
        SMALL
        | {
            "controller.use": "cosim_controllers.booster_mpc:BoosterMpc",
            "controller.buildings.b02.use": "own.py:Integrator",
            "controller.on_error": "fallback",
            "controller.placement": "inline",
            "controller.realism": {"setpoint_delay_s": 1800, "sensor_loss": 0.2},
        },
        21,
    ),
}
CAMPAIGN = {"scenarios": ["uncoupled", "mpc-naive"], "overrides": SMALL, "workers": 1}


def save(name, data):
    Path("expected", f"{name}.json").write_text(json.dumps(data))


def whole_run(name, study, scenario, keys):
    run = cosim.run(study, scenario, out=f"whole/{name}", overrides=keys)
    run.timeseries.to_parquet(f"expected/{name}.parquet")
    save(name, run.kpis)


def interrupted_run(name, study, scenario, keys, steps):
    def stop(done, _):
        if done == steps - 1:
            signal.raise_signal(signal.SIGINT)

    problems = Problems()
    case = cosim.load_study(study)._case(scenario, keys, problems)
    with suppress(KeyboardInterrupt):
        run_case(case, Path("interrupted", name).resolve(), problems, stop)
    assert Path("interrupted", name, "checkpoint.bin").exists()


def live_database():
    _, scenario, keys, steps = INTERRUPTED["coordinated"]
    begun = (cosim.load_study("booster"), scenario, keys | {"time.days": steps / 96})
    with ThreadPoolExecutor(2) as pool:
        sides = [
            pool.submit(operate, *begun, "sqlite:///live.db", Pace(np.inf, 120), print, field)
            for field in (False, True)
        ]
        assert [side.result() for side in sides] == [{"started": 1}] * 2


def exported_fmus():
    uses = {"mpc": BoosterMpc, "integrator": "own.py:Integrator"}
    for name, use in uses.items():
        keys = SMALL | {"controller.use": use}
        export_fmu("controller", Path(f"{name}.fmu"), 2, "booster", "mpc-naive", None, keys)
        whole_run(name, "booster", "mpc-naive", keys)
    export_fmu("grid", Path("grid.fmu"), study="booster", overrides=SMALL)
    solved = fmpy.simulate_fmu("grid.fmu", stop_time=900, start_values={"b01.net_kw": 30.0})
    save("grid", solved["b01.voltage_pu"].tolist())
    # Its state after two steps, and its output in the third.
    folder = fmpy.extract("integrator.fmu", Path("integrator").resolve())
    description = fmpy.read_model_description(folder)
    fmu = fmpy.instantiate_fmu(folder, description)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    for step in range(3):
        Path("integrator.state").write_bytes(fmu.serializeFMUstate(fmu.getFMUstate()))
        fmu.doStep(900 * step, 900)
    rod = [v.valueReference for v in description.modelVariables if v.name == "rod_kw"]
    save("integrator-state", fmu.getReal(rod))


def served_state():
    """What a checkpoint holds of a controller behind `cosim serve-controller`."""
    site = cosim.District(
        "district", {"store.supply_set_c": 26}, {"pump_1_c": (0, 60)}, 60, "UTC", 1, []
    )
    sessions = Sessions(SetCheck, {})
    name = sessions.open({})["session"]
    sessions.call(name, "setup", {"site": write_site(site)})
    cold = {"store_mean_c": 20, "store_top_c": 20, "pump_1_set_c": 0, "pump_1_speed": 0}
    now = cosim.load_run("whole/milp").timeseries.index[0]
    step = write_observation(cosim.Observation(now, "district", cold, {}))
    sessions.call(name, "step", step)
    save("served", {"site": write_site(site), "step": step} | sessions.call(name, "get-state", {}))


def main(installed):
    assert Path(cosim.__file__).is_relative_to(installed)
    Path("expected").mkdir()
    for study in STUDIES:
        line = [sys.executable, "-m", "cosim", "init", study, f"studies/{study}"]
        subprocess.run(line, check=True)
    save("studies", {study: cosim.load_study(study).scenarios for study in STUDIES})
    for name, (study, scenario, keys, steps) in INTERRUPTED.items():
        whole_run(name, f"studies/{study}", scenario, keys)
        interrupted_run(name, f"studies/{study}", scenario, keys, steps)
    save("interrupted", INTERRUPTED)
    interrupted_run("class", "booster", "mpc-naive", SMALL | {"controller.use": BoosterMpc}, 21)
    campaign = cosim.run_campaign("studies/booster", out="campaign", **CAMPAIGN)
    save("campaign", CAMPAIGN | {"kpis": {name: r.kpis for name, r in campaign.runs.items()}})
    live_database()
    exported_fmus()
    served_state()
    with Path("expected/program.json").open("w") as file, redirect_stdout(file):
        program.main(Path("program-before"))


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    main(sys.argv[1])
