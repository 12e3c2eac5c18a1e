"""The coupled plant: its fast paths against their twins, its balances and its failures."""

import asyncio
import json
import tempfile
from functools import partial

import numpy as np
import pytest

import cosim
from cosim.simulators.plant import Plant

TANK = "district.devices.tank.parameters."


def test_the_compiled_master_equals_fmpy(small, monkeypatch):
    fast = small.run().timeseries
    monkeypatch.setattr("cosim.execution.setup.Plant", partial(Plant, plain=True))
    assert small.run().timeseries.equals(fast)


def test_the_fast_grid_equals_runpp_in_closed_loop(small):
    fast = small.run(days=0.25).timeseries.filter(like="_pu")
    plain = small.run(keys={"grid.solver": "pandapower"}, days=0.25)
    assert plain.info["grid_solver"]["route"] == "pandapower"
    assert (fast - plain.timeseries[fast.columns]).abs().max().max() < 1e-8


def test_the_pyomo_mpc_gives_the_kpis_of_the_exact_one(small):
    exact, pyomo = (small.run(keys={"controller.options.solver": s}) for s in ("exact", "pyomo"))
    # Steps of equal heat price tie, so the two may preheat at other times and end the day with
    # other heat in store. The tank's layers and losses feel that a little.
    for name in ("import_mwh", "import_peak_kw"):
        assert pyomo.kpis[name] == pytest.approx(exact.kpis[name], rel=5e-3)
    used_kw = [
        (run.timeseries["district.preheat_kw"] - run.timeseries["district.tank_storing_kw"]).mean()
        for run in (exact, pyomo)
    ]
    assert used_kw[1] == pytest.approx(used_kw[0], rel=5e-3)


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [("uncoupled", {}), ("simple", {}), ("mpc-naive", {}), ("simple", {TANK + "blend_cold": 1})],
)
def test_the_heat_balance_closes(small, scenario, keys):
    run = small.run(scenario, keys)
    assert run.kpis["heat_balance_error"] < 1e-9
    served_mwh = run.kpis["space_heat_mwh"] + run.kpis["hot_water_mwh"]
    day = small.profiles[:96]
    demand_kw = day.filter(like="space").sum(axis=1) + day.filter(like="kg").sum(axis=1) * 167.44
    assert served_mwh + run.kpis["unmet_heat_mwh"] == pytest.approx(demand_kw.sum() / 4000)


def test_the_tanks_storing_follows_their_temperature(small):
    run = small.run()
    volume_m3 = json.loads((run.path / "district.json").read_text())["parameters"]["tank.volume_m3"]
    gain_kw = np.diff(run.timeseries["b01.tank_mean_c"]) * volume_m3[0] * 4186 / 900
    assert gain_kw == pytest.approx(run.timeseries["b01.tank_storing_kw"][:-1], abs=1e-6)


@pytest.mark.parametrize("change", [{"supply_set_c": 32}, {"pressure_set_bar": 0.01}])
def test_cold_supply_or_low_pressure_shows_as_unmet_heat(small, change):
    run = small.run("simple", {"heat_network.parameters": change})
    assert run.kpis["unmet_heat_mwh"] > 0.01
    assert "was not met" in run.info["warnings"][0]
    assert run.kpis["heat_balance_error"] < 1e-9


def test_a_stand_still_does_not_break_the_steps_after_it(small):
    frame = small.profiles.copy()
    frame.iloc[10:150] = 0
    small.use_profiles(frame)
    run = small.run("simple", {"district.devices.substation.parameters.bypass_share": 0}, days=2)
    assert run.timeseries["district.source_flow_kg_s"].iloc[100] == 0
    assert np.isfinite(run.timeseries.to_numpy()).all()
    assert run.timeseries["district.return_c"].min() >= 5
    assert run.timeseries["district.unmet_heat_kw"].iloc[170:].max() < 1e-6


def test_kpis_do_not_depend_on_the_sync_step(small):
    coarse = small.run("simple").kpis
    fine = small.run("simple", {"time.step_s": 300}).kpis
    for name in ("heat_supplied_mwh", "heat_loss_mwh", "booster_share", "space_heat_mwh"):
        assert fine[name] == pytest.approx(coarse[name], rel=1e-4)


def test_a_diverged_power_flow_is_counted_and_left_empty(small):
    frame = small.profiles.copy()
    frame.iloc[20, frame.columns.get_loc("b01.load_kw")] = 1e5
    small.use_profiles(frame)
    run = small.run("simple")
    assert run.kpis["powerflow_failures"] == 1 and "power flows failed" in run.info["warnings"][0]
    assert list(np.flatnonzero(run.timeseries["district.voltage_min_pu"].isna())) == [20]


def test_it_runs_inside_an_event_loop_as_in_a_notebook(small):
    async def cell():
        return small.run("simple")

    assert asyncio.run(cell()).kpis == small.run("simple").kpis


def test_a_failed_fmu_is_named_with_its_log_and_leaves_no_folder(small, monkeypatch):
    (scratch := small.folder / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    keys = {"district.devices.tank.inputs.hot_water_kg_s": "hot_water_kg_s - 0.001"}
    with pytest.raises(cosim.RunError, match=r"(?s)UTC, b0\d.tank.*hot_water_kg_s"):
        small.run("simple", keys, days=3)
    failed = cosim.load_run(small.out)
    assert failed.info["status"] == "failed" and failed.kpis == {}
    assert len(failed.timeseries) == failed.info["steps_done"]
    assert not list(scratch.iterdir())
