"""A short use of each dependency, for the lowest versions that pyproject.toml allows."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import fmpy
import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
from gis_files import lines, points, write_layer
from small_study import Small, command
from typer.testing import CliRunner

import cosim
from cosim.cli.commands import app
from cosim.interfaces.live.operate import operate
from cosim.interfaces.live.pace import Pace


@pytest.fixture
def small(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    return Small(tmp_path)


def cli(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def test_help_and_a_mistyped_command():
    assert "--scenario" in cli("run", "--help") and "campaign" in cli("--help")
    assert "Missing argument" in command("run").stderr


def test_a_campaign_and_its_report(small):
    out = small.folder / "out"
    cli("campaign", "booster", "--scenario=simple", *small.flags(), "--out", out)
    cli("report", out)
    assert "simple" in (out / "report.html").read_text(encoding="utf-8")


def test_an_excel_file_gives_what_its_csv_gives(small):
    small.profiles.tz_localize(None).to_excel(file := small.folder / "profiles.xlsx")
    plain = small.run()
    excel = small.run(keys={"profiles.zone": "UTC", "profiles.file": str(file)})
    assert excel.kpis == pytest.approx(plain.kpis, nan_ok=True)


def test_generated_profiles_on_a_saved_pandapower_net(tmp_path):
    net = pp.create_empty_network()
    first, second = pp.create_buses(net, 2, 0.4, name=["feed", "house"])
    pp.create_ext_grid(net, first)
    pp.create_line(net, first, second, 0.1, "NAYY 4x150 SE")
    pp.to_json(net, str(file := tmp_path / "net.json"))
    keys = {"district.buildings": 1, "grid": {"file": str(file), "building_kw": "load_kw - pv_kw"}}
    run = cosim.run("booster", "simple", out=tmp_path / "out", days=1, overrides=keys)
    assert run.timeseries["b01.pv_kw"].max() > 0 and run.kpis["import_peak_kw"] > 0


@pytest.mark.parametrize("scenario", ["milp", "ga"])
def test_the_optimising_controllers(tmp_path, scenario):
    run = cosim.run("terraced", scenario, out=tmp_path / "out", days=1 / 48)
    assert not run.timeseries["district.controller_fallbacks"].any()


@pytest.mark.parametrize("solver", ["piqp", "highs", "appsi_highs"])
def test_a_compiled_model_finds_the_known_optimum(solver):
    model = pyo.ConcreteModel()
    model.need = pyo.Param(mutable=True, initialize=0)
    model.x = pyo.Var([0, 1], bounds=(0, 2))
    model.met = pyo.Constraint(expr=model.x[0] + model.x[1] >= model.need)
    model.cost = pyo.Objective(expr=model.x[0] + 2 * model.x[1])
    solution = cosim.CompiledModel(model, solver=solver).solve(need=3)
    np.testing.assert_allclose(solution["x"], [2, 1], atol=1e-5)


def test_the_batched_solver_is_installed_and_takes_rows():
    model = pyo.ConcreteModel()
    model.aim = pyo.Param(mutable=True, initialize=0)
    model.x = pyo.Var(bounds=(0, 2))
    model.cost = pyo.Objective(expr=(model.x - model.aim) ** 2)
    plans = cosim.CompiledModel(model).solve(aim=[-1, 1, 3])
    np.testing.assert_allclose(plans["x"][:, 0], [0, 1, 2], atol=1e-3)
    assert not plans.fallbacks.any()


def test_pyomo_hands_a_quadratic_model_to_highs():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 2))
    model.cost = pyo.Objective(expr=(model.x - 1) ** 2)
    pyo.SolverFactory("highs").solve(model)
    assert model.x.value == pytest.approx(1, abs=1e-5)


def test_both_sides_of_live_operation(small):
    study, file = cosim.load_study("booster"), small.folder / "live.db"
    keys = small.keys | {"time.days": 0.125, "time.warmup_days": 0}

    def side(field):
        return operate(study, "simple", keys, f"sqlite:///{file}", pace, print, field)

    with ThreadPoolExecutor(2) as pool:
        pace = Pace(np.inf, 60)
        try:
            assert list(pool.map(side, (True, False), timeout=120)) == [{"started": 1}] * 2
        finally:
            pace.stop.set()
    with closing(sqlite3.connect(file)) as link:
        assert pd.read_sql("SELECT * FROM cosim_setpoints", link).time_s.nunique() == 12


def test_exported_fmus_and_a_gymnasium_step(small):
    cli("fmu", "export", "tank", "--fmi=3", "--out", tank := small.folder / "tank.fmu")
    assert fmpy.simulate_fmu(str(tank), stop_time=900)["time"][-1] == 900
    cli("fmu", "export", "grid", "--study=booster", *small.flags(), "--out", small.folder / "g.fmu")
    with cosim.make_env("booster", "simple", overrides=small.keys, reward="-import_kw") as env:
        env.reset()
        assert np.isfinite(env.step(env.action_space.sample())[1])


def test_a_heat_network_from_gis_files(small):
    pipes = write_layer(small.folder / "pipes.gpkg", lines(named=False), "EPSG:3857")
    nodes = write_layer(small.folder / "nodes.shp", points(), "EPSG:4326")
    run = small.run("simple", {"heat_network": {"pipes": pipes, "nodes": nodes}})
    assert run.pipes.length_m[:4].sum() == pytest.approx(1150, rel=1e-3)
    assert (run.path / "pipes.geojson").exists()
