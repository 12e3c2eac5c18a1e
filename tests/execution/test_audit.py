"""The audit passes on sound runs, and names a fault that is planted for each of its checks."""

import csv
from datetime import datetime

import cosim_fmus
import numpy as np
import pandapower as pp
import pytest
from small_study import STOP_AT

import cosim
from cosim.district import wiring
from cosim.execution.checkpoint import NAME, pack_state, unpack_state
from cosim.fmi.units import Conversion
from cosim.grid.newton import Newton

QUARTER_DAY = {"time.days": 0.25}


def failures(run):
    found = {f["name"]: f for f in run.info["audit"] if f["verdict"] == "failed"}
    for name, finding in found.items():
        assert f"audit failed, {name}: {finding['message']}" in run.info["warnings"]
        assert finding["residual"] > 0 and finding["place"] and finding["first_time"]
    return found


@pytest.fixture
def miswrite(monkeypatch):
    """Makes the master scale and shift one signal, as a fault in a model would."""

    def plant(wrong, scale=1.0, offset=0.0):
        real = wiring._conversion
        monkeypatch.setattr(
            wiring,
            "_conversion",
            lambda item, variable, signal: (
                Conversion(scale, offset) if signal == wrong else real(item, variable, signal)
            ),
        )

    return plant


@pytest.mark.parametrize(
    ("study", "scenario", "signal", "check"),
    [
        ("booster", "simple", "tank_loss_kw", "heat balance (tank)"),
        ("booster", "simple", "heat_loss_kw", "heat balance (heat_network)"),
        ("booster", "uncoupled", "hot_water_served_kw", "preheating balance (tap)"),
        ("terraced", "rules", "store_loss_kw", "heat balance (store)"),
        ("terraced", "rules", "battery_loss_kw", "energy balance (battery)"),
        ("building-mass", "thermostat", "house_loss_kw", "heat balance (house)"),
        ("microchp-fleet", "priced", "served_kw", "heat balance (buffer)"),
    ],
)
def test_a_flow_that_is_one_per_cent_off_breaks_its_balance_alone(
    tmp_path, miswrite, study, scenario, signal, check
):
    miswrite(signal, 1.01)
    run = cosim.run(study, scenario, out=tmp_path, days=0.75)
    assert list(found := failures(run)) == [check]
    # A recorded value is the mean of a few coupling steps, so the largest of those is not below it.
    columns = run.timeseries.filter(regex=rf"^(?!district).*\.{signal}$")
    largest_kw = (
        (columns if columns.size else run.timeseries[f"district.{signal}"]).to_numpy().max()
    )
    assert 0.999 <= found[check]["residual"] / (largest_kw / 101) < 5


def test_a_tank_whose_cold_water_is_not_the_substations(small):
    run = small.run("simple", QUARTER_DAY | {"district.devices.tank.parameters.cold_c": 12})
    assert list(found := failures(run)) == ["preheating balance (tank)"]
    draw_kg_s = small.profiles.filter(like="hot_water_kg_s")[:24].to_numpy().max()
    assert found["preheating balance (tank)"]["residual"] == pytest.approx(draw_kg_s * 4.186 * 2)


@pytest.mark.parametrize("share", [0.5, 1])
def test_a_tank_and_a_tap_on_one_substation_count_together(small, share):
    draw = {"hot_water_kg_s": f"{share} * hot_water_kg_s"}
    keys = {
        "district.devices.tank.inputs": draw,
        "district.devices.tap": {"model": "tap", "prefix": "tap_", "inputs": draw},
    }
    names = ["preheating balance (tank)", "preheating balance (tap)"]
    assert list(failures(small.run("simple", QUARTER_DAY | keys))) == names * (share == 1)


@pytest.mark.parametrize("connected", [["b02"], ["b01", "b03"]])
def test_buildings_off_the_heat_network_raise_no_alarm(tmp_path, connected):
    keys = {f"district.devices.{name}.buildings": connected for name in ("substation", "tap")}
    run = cosim.run(
        "booster",
        "uncoupled",
        out=tmp_path,
        overrides=QUARTER_DAY | keys | {"district.buildings": 3},
    )
    assert run.kpis["space_heat_mwh"] > 0 and not failures(run)


def test_an_ideal_source_is_listed_as_not_checked(small):
    keys = {"heat_network": None, "grid.plant_kw": 0, "kpis": None, "report": None}
    last = small.run("simple", QUARTER_DAY | keys).info["audit"][-1]
    assert (last["name"], last["verdict"]) == ("supply_c (substation)", "not checked")


def test_inputs_that_lag_a_coupling_step_leave_the_balances_closed(small):
    """The buffer steps before the tank whose rod feeds it, and reads a state."""
    buffer = {
        "model": "buffer", "prefix": "b_",
        "inputs": {"fed_kw": "rod_kw + 0.01 * tank_top_c", "demand_kw": "0.1 * b_level_kwh"},
    }  # fmt: skip
    study = cosim.load_study("booster")
    district = study._data["district"]
    district["devices"] = {"early": buffer} | district["devices"]
    run = cosim.run(
        study, "mpc-perfect", out=small.folder / "out", overrides=small.keys | QUARTER_DAY
    )
    assert next(iter(run.info["study"]["district"]["devices"])) == "early"
    assert run.timeseries["district.rod_kw"].std() > 0.1
    assert not failures(run) and "heat balance (early)" in [f["name"] for f in run.info["audit"]]


def test_boiling_water_is_named_with_its_first_time_and_place(small):
    code = """
        class Mine(cosim.Controller):
            def step(self, obs):
                return {"rod_kw": 1000 * (obs.building == "b02")}
    """
    keys = {"controller.use": small.plugin(code), "time.coupling_step_s": 900}
    run = small.run("simple", keys | {"district.devices.tank.parameters.cutout_c": 120})
    [(name, finding)] = failures(run).items()
    top_c = run.timeseries["b02.tank_top_c"]
    # A row holds the state at its start, which the step before it brought about.
    first = top_c.index[np.argmax(top_c > 100) - 1]
    assert (name, finding["place"], finding["unit"]) == ("boiling water (tank)", "b02", "K")
    assert datetime.fromisoformat(finding["first_time"]) == first
    assert finding["residual"] == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize(
    ("inputs", "check"),
    [
        ({"charge_kw": 0, "drawn_kw": 12}, "frozen water (store)"),
        ({"charge_kw": 45, "drawn_kw": 0}, "boiling water (store)"),
    ],
)
def test_a_store_that_freezes_or_boils(small, inputs, check):
    store = {"model": "store", "prefix": "s_", "parameters": inputs | {"demand_kw": 0}}
    assert list(failures(small.run("simple", {"district.plant.store": store}))) == [check]


def test_pipes_that_stand_in_frozen_soil(small):
    keys = {
        "heat_network.parameters": {"soil_mean_c": -20, "initial_supply_c": 0, "supply_set_c": 0},
        "heat_network.setpoints": None,
    }
    found = failures(small.run("simple", QUARTER_DAY | keys))
    assert {"frozen water (heat_network)", "frozen water (substation)"} <= set(found)


def test_heat_that_no_source_supplies(small):
    inputs = {"port_{n}.heat_kw": "0.9 * heat_kw"}
    run = small.run("simple", QUARTER_DAY | {"heat_network.inputs": inputs})
    assert list(failures(run)) == ["heat that the network does not see (heat_network)"]
    inputs = {"port_{n}.heat_kw": "heat_kw + 500"}
    run = small.run("simple", QUARTER_DAY | {"heat_network.inputs": inputs})
    assert list(failures(run)) == ["heat beyond what the water carries (heat_network)"]


def test_a_users_fmu_is_checked_from_outside_only(small, miswrite):
    pump = {"file": str(cosim_fmus.fmu_path("heat_pump")), "prefix": "hp_", "isolate": False}
    given = {"parameters": {"source_c": 5, "inlet_set_c": 0}}
    run = small.run("simple", QUARTER_DAY | {"district.devices.hp": pump | given})
    [finding] = failures(run).values()
    assert "district.devices.hp: 'inlet_c' stayed at 30 in b01, b02" in finding["message"]
    verdicts = {f["name"]: f["verdict"] for f in run.info["audit"]}
    assert verdicts["inside of hp"] == "not checked"

    miswrite("hp_outlet_c", offset=-400)
    given["parameters"]["inlet_c"] = 30
    run = small.run("simple", QUARTER_DAY | {"district.devices.hp": pump | given})
    [(name, finding)] = failures(run).items()
    assert (name, finding["place"]) == ("below absolute zero", "b01.hp_outlet_c")
    assert finding["residual"] == pytest.approx(400 - 30 - 273.15)


def test_inputs_that_never_get_a_value_are_named_by_check_too(small, cli):
    keys = QUARTER_DAY | {
        "district.devices.battery": {"model": "battery", "prefix": "b_"},
        "district.devices.tank.buildings": ["b01"],
        "district.devices.pump": {
            "model": "booster_pump", "prefix": "p_", "inputs": {"tank_c": "tank_top_c"},
        },
    }  # fmt: skip
    [finding] = failures(small.run("mpc-perfect", keys | {"controller.use": None})).values()
    assert "battery: 'request_kw' stayed at 0 in b01, b02" in finding["message"]
    assert "pump: 'tank_c' stayed at 0 in b02;" in finding["message"]
    flags = small.flags(keys | {"controller.use": None})
    code, output = cli("check", "booster", "--scenario=simple", *flags)
    assert code == 0 and finding["message"] in output and "No problem" not in output


def test_a_simulator_that_never_gives_a_value(small):
    code = """
        import mosaik_api_v3
        class Mine(mosaik_api_v3.Simulator):
            def __init__(self):
                box = {"public": True, "params": [], "attrs": ["power"]}
                super().__init__({"type": "event-based", "models": {"Box": box}})
            def create(self, num, model):
                return [{"eid": "box", "type": model}]
            def step(self, time, inputs, max_advance):
                return None
            def get_data(self, outputs):
                return {}
    """
    box = {"use": small.plugin(code), "model": "Box", "outputs": {"power": "box_kw"}}
    [(name, finding)] = failures(small.run("simple", QUARTER_DAY | {"simulators.box": box})).items()
    assert name == "attached simulators" and "power" in finding["message"]


@pytest.fixture
def hunting(small):
    """A tap changer whose band of 2 % is narrower than its step of 2.5 %."""
    net = pp.create_empty_network()
    medium, busbar, far = (pp.create_bus(net, kv) for kv in (20, 0.4, 0.4))
    pp.create_ext_grid(net, medium, vm_pu=1.014)
    pp.create_transformer(net, medium, busbar, "0.25 MVA 20/0.4 kV")
    pp.create_line(net, busbar, far, 0.1, "NAYY 4x150 SE")
    pp.create_load(net, far, 0.01)
    pp.create_sgen(net, busbar, 0.004)
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    pp.to_json(net, small.folder / "net.json")
    return {"grid.file": str(small.folder / "net.json"), "time.days": 1 / 16}


def test_a_hunting_step_is_solved_with_its_loads(small, hunting):
    run = small.run("simple", hunting)
    series = run.timeseries.rename(columns=lambda name: name.removeprefix("district."))
    assert run.kpis["powerflow_retries"] >= 3 and not failures(run)
    taken_kw = series.net_kw + series.plant_kw + series.grid_loss_kw - 4
    np.testing.assert_allclose(series.import_kw, taken_kw, atol=1e-4)


def test_the_audit_alone_catches_a_hunting_step_that_drops_its_loads(
    small, hunting, monkeypatch, cli
):
    real = Newton._run

    def without_loads(self, options, control):
        if not control:
            self._set_loads(*np.zeros((2, len(self.buses))))
        return real(self, options, control)

    monkeypatch.setattr(Newton, "_run", without_loads)
    arguments = ["run", "booster", "--scenario=simple", *small.flags(hunting)]
    code, output = cli(*arguments, "--out", small.folder / "lenient")
    assert code == 0 and "1 of 17 checks FAILED" in output
    run = cosim.load_run(small.folder / "lenient")
    series = run.timeseries[run.timeseries["district.powerflow_retried"] > 0]
    [(name, finding)] = failures(run).items()
    dropped_kw = (series["district.net_kw"] + series["district.plant_kw"]).abs().max()
    assert name == "power balance" and finding["residual"] == pytest.approx(dropped_kw, abs=1e-4)
    assert datetime.fromisoformat(finding["first_time"]) == series.index[0]

    code, output = cli(*arguments, "--out", small.folder / "strict", "--strict")
    assert code == 1 and "the audit of simple failed" in output
    assert cosim.load_run(small.folder / "strict").kpis == run.kpis


def test_failed_power_flows_fail_the_audit(small):
    run = small.run("simple", QUARTER_DAY | {"grid.building_kw": "1e5 * (load_kw - 3)"})
    [(name, finding)] = failures(run).items()
    assert name == "power flows solved" and finding["residual"] == run.kpis["powerflow_failures"]


@pytest.mark.parametrize("warmup_days", [0, 1])
def test_a_resumed_run_has_the_audit_of_an_unbroken_one(small, warmup_days):
    code = STOP_AT + (
        """
    class Mine(cosim.Controller):
        def step(self, obs):
            stop_at(obs.time, 9)
            return {"rod_kw": 1000}
    """
    )
    keys = {
        "controller.use": small.plugin(code), "controller.placement": "inline",
        "district.devices.tank.parameters.cutout_c": 120,
        "time.start": "2019-01-02", "time.warmup_days": warmup_days,
    }  # fmt: skip
    whole = small.run("simple", keys)
    assert list(failures(whole)) == ["boiling water (tank)"]

    def stopped():
        (small.folder / "stop").touch()
        with pytest.raises(KeyboardInterrupt):
            small.run("simple", keys)

    def resumed():
        overrides = small.keys | keys
        return cosim.run("booster", "simple", out=small.out, overrides=overrides, resume=True)

    stopped()
    assert resumed().info["audit"] == whole.info["audit"]
    if not warmup_days:
        stopped()
        state = unpack_state((small.out / NAME).read_bytes(), "")
        del state["audit"]
        (small.out / NAME).write_bytes(pack_state(state))
        last = resumed().info["audit"][-1]
        assert (last["name"], last["verdict"]) == (
            "steps before 2019-01-02 09:15 UTC",
            "not checked",
        )


def test_a_campaign_gives_each_runs_verdict(small, cli):
    out, sweep = small.folder / "out", "--sweep=district.devices.tank.parameters.cold_c=10,12"
    arguments = ["campaign", "booster", "--scenario=simple", sweep, "--out", out]
    assert cli(*arguments, *small.flags(QUARTER_DAY))[0] == 0
    rows = csv.DictReader((out / "summary.csv").read_text().splitlines())
    assert [row["audit"] for row in rows] == ["passed", "failed"]
    assert cli(*arguments, *small.flags(QUARTER_DAY), "--strict")[0] == 1
    assert cli("report", out)[0] == 0
    page = (out / "report.html").read_text()
    assert page.index("preheating balance (tank)</b>: first at") < page.index('id="kpis"')
