"""Today's code opens what each release wrote, and goes on to that release's own results."""

import json
import re
import shutil
import sqlite3
import subprocess
import sys
import urllib.request
import zipfile
from contextlib import closing
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd
import pytest
import yaml

import cosim

pytestmark = pytest.mark.xdist_group("releases")

COSIM = [sys.executable, "-P", "-m", "cosim"]
STUDIES = ("booster", "building-mass", "heatpump-fleet", "microchp-fleet", "terraced")
RUNS = ("coordinated", "central", "milp", "rules", "ga", "online", "timescale", "own", "fallback")

# The release's pipes had no soil around them. Its resistance is 5 to 6 % of theirs, so the loss
# falls by that, or about 1.3 kW. The water arrives some tenths of a kelvin warmer, which moves the
# flows, and its density and viscosity now follow its temperature. These are shares of a signal's
# peak. All other signals feel only the pump's power, and stay within 0.2 %.
SOIL_SHARE = 0.07
NETWORK = """flow_kg_s heat_kw heat_supply_kw plant_kw pressure_bar primary_return_c pump_bar pump_kw
    return_c source_flow_kg_s supply_c supply_min_c tank_mean_c"""
SHARES = dict.fromkeys(NETWORK.split(), 0.025)
SHARES |= dict.fromkeys(("heat_loss_kw", "pipe_storing_kw"), SOIL_SHARE)
# These controllers read the network, and the least change tips a choice between rod and preheating
# that costs the same. So only the signals above and the KPIs are compared.
ANSWER_TO_THE_NETWORK = ("coordinated", "central")


def expected(name):
    return json.loads(Path("expected", f"{name}.json").read_text())


def assert_exact(now, before):
    pd.testing.assert_frame_equal(now[before.columns], before, check_exact=True, check_freq=False)


def assert_kpis_near(now, before, share, loss_share=SOIL_SHARE):
    for name, value in before.items():
        own = loss_share if name == "heat_loss_mwh" else share
        assert now[name] == pytest.approx(value, rel=own, abs=1e-9), name


def assert_as_released(run, name, steps=None):
    """`steps` are those that the release made itself, if today's code made any."""
    before, now = pd.read_parquet(f"expected/{name}.parquet"), run.timeseries
    if steps is None or "district.heat_loss_kw" not in before:
        assert_exact(now, before)
        assert run.kpis.items() >= expected(name).items()
        return
    assert_exact(now[:steps], before[:steps])
    # The next setpoints follow from the stored states alone, so they show any that was lost.
    assert_exact(now[: steps + 1], before[: steps + 1].filter(like="_set_"))
    assert list(now.index) == list(before.index)
    answers = name in ANSWER_TO_THE_NETWORK
    for column in before:
        signal = column.partition(".")[2]
        if share := SHARES.get(signal, None if answers else 0.002):
            allowed = share * before[column].abs().max() + 1e-9
            close = np.isclose(now[column], before[column], rtol=0, atol=allowed, equal_nan=True)
            assert close.all(), column
    assert_kpis_near(run.kpis, expected(name), 0.05 if answers else 0.01)


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_has_its_scenarios_and_runs(stored, cli, name):
    scenarios = cosim.load_study(f"studies/{name}").scenarios
    assert scenarios == expected("studies")[name]
    # These two plan for minutes before their first step.
    quick = [f"--scenario={s}" for s in scenarios if s not in ("global-milp", "timescale-milp")]
    code, output = cli("check", f"studies/{name}", "--days=1", *quick)
    assert code == 0 and output.count("4 steps ran") == len(quick), output


def test_a_run_folder_opens_whole_and_gives_a_report(stored, cli):
    run = cosim.load_run("whole/coordinated")
    assert_as_released(run, "coordinated")
    assert "pv_kw" in set(run.forecast_scores["signal"])
    assert cli("report", "whole/coordinated", "interrupted/class")[0] == 0
    assert "Heat peak" in Path("whole/coordinated/report.html").read_text()


@pytest.mark.parametrize("name", RUNS)
def test_an_interrupted_run_goes_on_from_its_checkpoint(stored, name):
    study, scenario, keys, steps = expected("interrupted")[name]
    out = Path("interrupted", name)
    assert len(cosim.load_run(out).timeseries) == steps
    run = cosim.run(f"studies/{study}", scenario, out=out, overrides=keys, resume=True)
    assert not [warning for warning in run.info["warnings"] if "started again" in warning]
    assert_as_released(run, name, steps)


def test_a_run_that_was_given_a_class_is_resumed_with_that_class(stored):
    from cosim_controllers.booster_mpc import BoosterMpc

    keys = expected("campaign")["overrides"] | {"controller.use": BoosterMpc}
    out = shutil.copytree("interrupted/class", "class-resumed")
    run = cosim.run("booster", "mpc-naive", out=out, overrides=keys, resume=True)
    assert_as_released(run, "mpc", 21)


def test_a_campaign_is_extended_and_loses_no_run(stored, cli):
    given = expected("campaign")
    kpis = given.pop("kpis")
    assert {name: run.kpis for name, run in cosim.Campaign(Path("campaign")).runs.items()} == kpis
    assert cli("report", "campaign")[0] == 0
    before = {name: Path("campaign", name, "run.json").read_bytes() for name in kpis}
    given["scenarios"].append("simple")
    campaign = cosim.run_campaign("studies/booster", out="campaign", **given)
    assert list(campaign.summary["status"]) == ["done"] * 3
    for name, info in before.items():
        # In a repeated run the soil also follows the weather, and is 2 K warmer.
        assert_kpis_near(campaign.runs[name].kpis, kpis[name], 0.025, 2 * SOIL_SHARE)
        # A run whose controller's code has changed is repeated, and the old one is kept.
        replaced = Path("campaign/superseded").glob(f"{name}-*.zip")
        kept = [zipfile.ZipFile(path).read("run.json") for path in replaced]
        assert info in [*kept, Path("campaign", name, "run.json").read_bytes()]


def test_a_live_database_is_continued_by_both_sides(stored):
    study, scenario, keys, steps = expected("interrupted")["coordinated"]
    line = [*COSIM, "live", "booster", f"--scenario={scenario}", "--speed=inf", "--wait=120"]
    line += [f"--set={key}={value}" for key, value in keys.items()]
    with subprocess.Popen([*line, "--field"]) as field:
        try:
            assert subprocess.run(line, timeout=300).returncode == 0 == field.wait(60)
        finally:
            field.kill()
    with closing(sqlite3.connect("live.db")) as link:
        events = link.execute("SELECT kind FROM cosim_events").fetchall()
        rows = pd.read_sql("SELECT * FROM cosim_setpoints", link)
    live = rows.pivot(index="time_s", columns="signal", values="value")
    # The checkpoint of the same step goes on to the same setpoints, bit for bit.
    out = shutil.copytree("interrupted/coordinated", "beside-live")
    direct = cosim.run(f"studies/{study}", scenario, out=out, overrides=keys, resume=True)
    assert_as_released(direct, "coordinated", steps)
    assert events == [("started",)] * 4
    for name in ("b01.rod_kw", "b03.preheat_c", "district.source_c"):
        assert list(live[name]) == list(direct.timeseries[re.sub(r"_(\w+)$", r"_set_\1", name)])


@pytest.mark.parametrize("name", ["mpc", "integrator"])
def test_an_exported_controller_gives_the_same_run(stored, name):
    block = yaml.safe_load(zipfile.ZipFile(f"{name}.fmu").read("documentation/controller.yaml"))
    keys = expected("campaign")["overrides"]
    keys |= {f"controller.{key}": value for key, value in block["controller"].items()}
    run = cosim.run("booster", "mpc-naive", out=f"fmu-{name}", overrides=keys)
    assert_as_released(run, name, 0)


def test_an_exported_controller_takes_back_its_serialised_state(stored):
    description = fmpy.read_model_description("integrator")
    fmu = fmpy.instantiate_fmu(str(stored / "integrator"), description)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    fmu.setFMUstate(fmu.deSerializeFMUstate(Path("integrator.state").read_bytes()))
    fmu.doStep(1800, 900)
    rod = [v.valueReference for v in description.modelVariables if v.name == "rod_kw"]
    assert fmu.getReal(rod) == expected("integrator-state")
    fmu.freeInstance()


def test_an_exported_grid_gives_the_same_voltage(stored):
    solved = fmpy.simulate_fmu("grid.fmu", stop_time=900, start_values={"b01.net_kw": 30.0})
    assert solved["b01.voltage_pu"].tolist() == expected("grid")


def test_a_served_controller_takes_back_its_signed_state(stored):
    saved = expected("served")
    line = [*COSIM, "serve-controller", "set-check", "--port=0"]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def post(path, message):
        headers = {"Content-Type": "application/json"}
        request = urllib.request.Request(url + path, json.dumps(message).encode(), headers)
        with opener.open(request, timeout=60) as reply:
            return json.load(reply)

    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = server.stdout.readline().split()[-1]
            session = "/sessions/" + post("/sessions", {})["session"]
            post(f"{session}/setup", {"site": saved["site"]})
            post(f"{session}/set-state", {"state": saved["state"]})
            # At 28 C, only a guard that was already forcing the pumps goes on doing so.
            saved["step"]["sensors"] |= {"store_mean_c": 28, "store_top_c": 28}
            assert post(f"{session}/step", saved["step"]) == {"values": {"pump_1_c": 30}}
        finally:
            server.terminate()


def test_a_program_written_against_the_release_finds_the_same(stored):
    line = [sys.executable, "program.py", "program-now"]
    output = subprocess.run(line, stdout=subprocess.PIPE, check=True, timeout=600).stdout
    found, before = json.loads(output), expected("program")
    for name in ("subclass", "path", "houses", "reward"):  # they feel the pump's power
        assert found.pop(name) == pytest.approx(before.pop(name), rel=0.002)
    assert found == before
