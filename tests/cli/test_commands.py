import json

import pandas as pd
import pytest
from small_study import command

import cosim

TANK = "district.devices.tank.parameters."


def test_list(cli):
    code, output = cli("list")
    assert code == 0
    assert all(word in output for word in ("booster", "mpc-naive", "simple", "perfect", "tank"))


def test_init_check_run_report(cli, tmp_path):
    study, out = tmp_path / "mine", tmp_path / "out"
    assert cli("init", "booster", study)[0] == 0
    assert cli("init", "booster", study)[0] == 2
    code, output = cli("check", study, "--scenario", "simple")
    assert code == 0 and "1676 MWh" in output and "511.3 MWh" in output and "269.3 MWh" in output
    period = ["--start", "2019-01-14", "--days", 1]
    code, output = cli("run", study / "study.yaml", "--scenario", "simple", *period, "--out", out)
    assert code == 0 and "heat_peak_kw" in output
    run = cosim.load_run(out)
    assert run.kpis == json.loads((out / "kpis.json").read_text())
    assert run.timeseries.index[0] == pd.Timestamp("2019-01-14", tz="UTC")
    assert run.kpis["heat_peak_kw"] == run.timeseries["district.heat_supply_kw"].max()
    assert {"controllers", "plant", "grid", "recorder"} < set(run.info["seconds"])
    assert str(study / "pipes.csv") in run.info["input_hashes"]
    assert cli("report", out)[0] == 0 and (out / "report.html").exists()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"grid.solvr": "fast"}, ["grid.solvr", "did you mean 'solver'"]),
        ({"grid.solver": "quick"}, ["grid.solver", "'pandapower'"]),
        ({TANK + "volume_m3": -1}, ["volume_m3", "-1"]),
        ({TANK + "volume_m3": 0}, ["volume_m3", "is 0"]),
        ({TANK + "volum_m3": 1}, ["did you mean 'volume_m3'"]),
        ({TANK + "volume_m3": "hot_watr_t"}, ["buildings.csv", "'hot_water_t'"]),
        ({TANK + "volume_m3": "__import__('os')"}, ["no function '__import__'"]),
        ({"district.devices.substation.parameters.design_supply_c": 40}, ["must rise"]),
        ({"time.days": 4}, ["profiles.csv is too short", "2019-01-04"]),
        ({"time.start": "01/02/2019"}, ["either way", "2019-01-14"]),
        ({"time.coupling_step_s": 400}, ["must divide"]),
        ({"district.buildings": 3}, ["profiles.csv", "b03.space_heat_kw"]),
        ({"profiles.file": "gone.csv"}, ["gone.csv"]),
        ({"controller.use": "mcp"}, ["controller.use", "mpc"]),
        ({"controller.use": "gone.py:Mine"}, ["no file", "gone.py"]),
        ({"controller.options.solvr": "pyomo"}, ["did you mean 'solver'"]),
        ({"controller.options.min_c": "warm"}, ["options.min_c", "warm"]),
        ({"controller.period_s": 1000}, ["multiple of time.step_s"]),
        ({"forecast.use": "niave"}, ["did you mean 'naive'"]),
        ({"grid.building_kw": "load_kw * rod_kw"}, ["grid.building_kw", "not multiplied"]),
        ({"kpis.mine.formula": "mwh(rood_kw)"}, ["kpis.mine", "'rod_kw'"]),
        ({"kpis.mine.formula": "rod_kw"}, ["kpis.mine", "is a series"]),
    ],
)
def test_bad_input_exits_2_names_its_cause_and_writes_nothing(cli, small, keys, words):
    out = small.folder / "out"
    code, output = cli("run", "booster", "--scenario=mpc-naive", *small.flags(keys), "--out", out)
    assert code == 2 and all(word in output for word in words), output
    assert "Traceback" not in output and not out.exists()


def test_check_lists_every_problem_with_its_line(cli, small):
    cli("init", "booster", small.folder)
    path = small.folder / "study.yaml"
    text = path.read_text().replace("seed:", "sead:").replace("0.5 * hot_water_t / 365", "-2")
    path.write_text(text)
    code, output = cli("check", path, *small.flags({"time.days": 9}))
    lines = {key: text[: text.index(key)].count("\n") + 1 for key in ("sead", "volume_m3")}
    assert code == 2 and len(output.splitlines()) == 3 and "too short" in output
    assert f"line {lines['sead']}: sead" in output
    assert f"line {lines['volume_m3']}: {TANK}volume_m3" in output


@pytest.mark.parametrize("verb", [["run", "--scenario=simple"], ["campaign"]])
def test_an_existing_folder_is_never_overwritten(cli, small, verb):
    (out := small.folder / "out").mkdir()
    (out / "kpis.json").write_text("mine")
    code, output = cli(*verb, "booster", *small.flags(), "--out", out)
    assert code == 2 and "already exists" in output
    assert [path.read_text() for path in out.iterdir()] == ["mine"]


def test_a_newer_format_is_refused_by_name(cli, small):
    run = small.run("simple")
    (run.path / "run.json").write_text(json.dumps(run.info | {"format": 99}))
    (small.folder / "study.yaml").write_text("format: 99")
    for arguments in (["report", run.path], ["check", small.folder]):
        code, output = cli(*arguments)
        assert code == 2 and "upgrade cosim" in output


def test_a_campaign_equals_its_runs(small):
    ended = command("campaign", "booster", *small.flags(), "--out", "all", cwd=small.folder)
    assert ended.returncode == 0, ended.stderr
    summary = pd.read_csv(small.folder / "all/summary.csv", float_precision="round_trip")
    assert list(summary.scenario)[:4] == ["uncoupled", "simple", "mpc-perfect", "mpc-naive"]
    assert set(summary.status) == {"done"} and "booster_share_pv_days" in ended.stdout
    alone = small.run("mpc-naive")
    assert cosim.load_run(small.folder / "all/mpc-naive").timeseries.equals(alone.timeseries)
    assert summary.import_peak_kw[3] == alone.kpis["import_peak_kw"]
