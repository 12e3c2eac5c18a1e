"""The general controllers on districts that no one wrote them for."""

import copy

import numpy as np
import pytest
from auto_districts import BATTERIES, HEAT_PUMPS, run, saving_share, write
from cosim_fmus import fmu_path

import cosim

RULES = {"controller__use": "auto-rules"}
CELL, PUMP, VESSEL = (f"district__devices__{name}" for name in ("cell", "pump", "vessel"))


def total(result, signal):
    return result.timeseries.filter(regex=f"^[abc]\\.{signal}$").sum().sum()


@pytest.fixture
def batteries(tmp_path):
    return write(tmp_path / "batteries", BATTERIES)


@pytest.fixture
def heat_pumps(tmp_path):
    return write(tmp_path / "heat pumps", HEAT_PUMPS)


@pytest.mark.parametrize("district", [BATTERIES, HEAT_PUMPS], ids=["batteries", "heat pumps"])
def test_foresight_gives_nearly_the_saving_of_the_optimum(tmp_path, district):
    result = run(write(tmp_path, district), "run", 2)
    assert 0.95 <= saving_share(result) <= 1 + 1e-6
    assert total(result, "vessel_(unmet|spilled)_kw") < 1e-3 and not result.kpis["plan_fallbacks"]


@pytest.mark.parametrize(
    ("weight", "measure"),
    [
        ("peak", lambda kw: kw.sum(axis=1).max()),
        ("flat", lambda kw: (kw**2).sum()),
        ("ramp", lambda kw: abs(np.diff(kw.sum(axis=1))).sum()),
        ("co2", lambda kw: kw.clip(0).sum()),
    ],
)
def test_each_weight_lowers_its_own_measure(batteries, weight, measure):
    keys = {"controller__options__objective": {weight: 1}, "tariff__import_co2_kg_kwh": 0.4}
    keys |= {f"{CELL}__parameters__initial_kwh": 3, "time__step_s": 1800}
    series = run(batteries, "run", 1, **keys).timeseries
    net_kw, load_kw, pv_kw = (
        series[[f"{name}.{signal}" for name in "abc"]].to_numpy()
        for signal in ("net_kw", "load_kw", "pv_kw")
    )
    assert measure(net_kw) < 0.8 * measure(load_kw - pv_kw)


@pytest.mark.parametrize("use", ["auto-mpc", "auto-rules"])
@pytest.mark.parametrize(
    "keys",
    [
        {"time__step_s": 7200, f"{VESSEL}__parameters__capacity_kwh": "50 * size"},
        {"time__step_s": 1800, "controller__period_s": 3600, "district__buildings": 1},
        {f"{VESSEL}__inputs__fed_kw": "0.9 * pump_heat_kw + 0.1 * pv_kw", "time__step_s": 1800},
        {
            f"{PUMP}__buildings": ["a", "c"],
            f"{VESSEL}__buildings": ["a", "c"],
            "time__step_s": 1800,
        },
    ],
    ids=["long steps", "long period", "a sum", "some buildings"],
)
def test_heat_is_neither_unmet_nor_spilled(heat_pumps, use, keys):
    keys = keys | {f"{VESSEL}__parameters__initial_kwh": "6 * size"}
    result = run(heat_pumps, "run", 0.5, controller__use=use, **keys)
    assert total(result, "pump_heat_kw") > 0 and total(result, "vessel_(unmet|spilled)_kw") < 1e-3


@pytest.mark.parametrize("use", ["auto-mpc", "auto-rules"])
def test_a_device_of_no_size_changes_nothing_for_the_others(batteries, use):
    sizes = {"capacity_kwh": "8 * size * (size > 0.8)", "nominal_kw": "4 * size * (size > 0.8)"}
    keys = {"controller__use": use, "time__step_s": 3600}
    sized = run(batteries, "sized", 1, **keys, **{f"{CELL}__parameters": sizes})
    absent = run(batteries, "absent", 1, **keys, **{f"{CELL}__buildings": ["a", "b"]})
    assert sized.kpis["cost_eur"] == pytest.approx(absent.kpis["cost_eur"], abs=1e-4)
    assert total(sized, "taken_kw") > 1 and not sized.kpis.get("plan_fallbacks")


def test_two_batteries_on_one_meter_act_as_one_under_the_rules(tmp_path):
    district = copy.deepcopy(BATTERIES)
    district["district"]["devices"]["more"] = {
        "model": "battery",
        "prefix": "more_",
        "parameters": {"capacity_kwh": "1 * size", "nominal_kw": "4 * size"},
        "setpoints": {"more_kw": "request_kw"},
    }
    district["grid"]["building_kw"] += " + more_charge_kw - more_discharge_kw"
    keys = RULES | {f"{CELL}__parameters__capacity_kwh": "1 * size"}
    two = run(write(tmp_path, district), "two", 1, **keys)
    keys[f"{CELL}__parameters__capacity_kwh"] = "2 * size"
    one = run(write(tmp_path, BATTERIES), "one", 1, **keys)
    assert total(two, "more_charge_kw") > 1
    assert two.timeseries["a.net_kw"].values == pytest.approx(one.timeseries["a.net_kw"], abs=1e-6)


def test_buildings_under_another_controller_change_nothing_for_the_rest(batteries):
    keys = {"time__step_s": 3600}
    everyone = run(batteries, "all", 1, **keys).timeseries
    some = run(batteries, "some", 1, controller__buildings__a={"use": "auto-rules"}, **keys)
    assert some.timeseries["c.net_kw"].values == pytest.approx(everyone["c.net_kw"], abs=1e-3)
    assert some.timeseries["a.net_kw"].values != pytest.approx(everyone["a.net_kw"], abs=1e-3)


def test_a_plant_is_planned_for_the_sum_of_the_buildings(tmp_path):
    district = copy.deepcopy(HEAT_PUMPS)
    pump, vessel = district["district"].pop("devices").values()
    pump["parameters"]["nominal_kw"] = 20
    vessel["parameters"] = {"capacity_kwh": 80, "initial_kwh": 30}
    vessel["inputs"]["demand_kw"] = "warmth_kw + 0.5 * b.warmth_kw"
    district["district"]["plant"] = {"vessel": vessel, "pump": pump}
    district["grid"] = {"building_kw": "load_kw - pv_kw", "plant_kw": "pump_power_kw"}
    study = write(tmp_path, district)
    for use in "auto-mpc", "auto-rules":
        series = run(study, use, 0.5, controller__use=use).timeseries
        assert series["district.pump_on"].any() and series["district.vessel_unmet_kw"].max() < 1e-3


@pytest.mark.parametrize("use", ["auto-mpc", "auto-rules"])
@pytest.mark.parametrize("central", ["pump", "vessel"])
def test_heat_may_pass_between_the_plant_and_the_buildings(tmp_path, use, central):
    district = copy.deepcopy(HEAT_PUMPS)
    devices = district["district"]["devices"]
    district["district"]["plant"] = {central: (device := devices.pop(central))}
    if central == "pump":
        device["parameters"]["nominal_kw"] = 16
        devices["vessel"]["inputs"]["fed_kw"] = "0.33 * pump_heat_kw"
        district["grid"] = {"building_kw": "load_kw - pv_kw", "plant_kw": "pump_power_kw"}
    else:
        device["parameters"] = {"capacity_kwh": 80, "initial_kwh": 20}
    series = run(write(tmp_path, district), "run", 0.5, controller__use=use).timeseries
    assert series["district.pump_heat_kw"].mean() > 2
    assert series["district.vessel_unmet_kw"].max() < 1e-3


def test_a_battery_of_the_plant_lowers_the_districts_bill(tmp_path):
    district = copy.deepcopy(BATTERIES)
    district["district"]["plant"] = district["district"].pop("devices")
    district["district"]["plant"]["cell"]["parameters"] = {"capacity_kwh": 20, "nominal_kw": 10}
    district["grid"] = {
        "building_kw": "load_kw - pv_kw",
        "plant_kw": "taken_kw - cell_discharge_kw",
    }
    study = write(tmp_path, district)
    mpc, rules = (
        run(study, use, 3, controller__use=use, time__step_s=3600)
        for use in ("auto-mpc", "auto-rules")
    )
    assert mpc.kpis["cost_eur"] < rules.kpis["cost_eur"]


@pytest.mark.parametrize("use", ["auto-mpc", "auto-rules"])
def test_a_users_fmus_join_with_a_few_keys(heat_pumps, use):
    keys = {"controller__use": use, "time__step_s": 1800}
    shipped = run(heat_pumps, "shipped", 0.5, **keys)
    store = {"level": "level_kwh", "capacity_kwh": "capacity_kwh"}
    pump = {"heat": "heat_kw", "power": "power_kw", "setpoint": "on_set", "heat_kw": "nominal_kw"}
    for key, model, use, options in [
        (PUMP, "converter", "converter", pump | {"cop": "cop", "full": 1, "on_off": True}),
        (VESSEL, "buffer", "store", store | {"fed": "fed_kw", "drawn": "demand_kw"}),
    ]:
        keys |= {f"{key}__model": None, f"{key}__file": str(fmu_path(model))}
        keys[f"{key}__planning"] = {"use": use, "options": options}
    own = run(heat_pumps, "own", 0.5, **keys)
    assert own.kpis["cost_eur"] == pytest.approx(shipped.kpis["cost_eur"], rel=1e-3)
    assert total(own, "pump_on") == total(shipped, "pump_on") > 0


@pytest.mark.parametrize("use", ["auto-mpc", "auto-rules"])
def test_a_users_battery_is_a_store_with_a_power(batteries, use):
    keys = {"controller__use": use, "time__step_s": 3600, f"{CELL}__parameters__efficiency": 1}
    keys["grid__building_kw"] = "load_kw - pv_kw + cell_storing_kw"
    options = {"level": "level_kwh", "capacity_kwh": "capacity_kwh", "power": "storing_kw"}
    options |= {"setpoint": "-request_kw", "charge_kw": "nominal_kw", "discharge_kw": "nominal_kw"}
    shipped = run(batteries, "shipped", 1, **keys)
    keys |= {f"{CELL}__model": None, f"{CELL}__file": str(fmu_path("battery"))}
    own = run(
        batteries, "own", 1, **keys, **{f"{CELL}__planning": {"use": "store", "options": options}}
    )
    assert own.kpis["cost_eur"] == pytest.approx(shipped.kpis["cost_eur"], abs=0.01)
    assert total(own, "taken_kw") > 1


STOPPING = """
import signal
from pathlib import Path

from cosim_controllers.auto.mpc import AutoMpc


class Mine(AutoMpc):
    def step(self, obs):
        if obs.time.hour == 20 and (note := Path(__file__).with_name("stop")).exists():
            note.unlink()
            signal.raise_signal(signal.SIGINT)
        return super().step(obs)
"""


def test_an_interrupted_run_resumes_bit_for_bit(batteries):
    (batteries.parent / "mine.py").write_text(STOPPING)
    options = {"objective": {"cost": 1, "peak": 0.5}, "limits": {"import_kw": 2}}
    keys = {"controller": {"use": "mine.py:Mine", "options": options}}
    keys |= {"forecast.use": "naive", "time.step_s": 3600}
    whole = cosim.run(batteries, out=batteries.parent / "whole", days=1.25, overrides=keys)
    (batteries.parent / "stop").touch()
    arguments = {"out": batteries.parent / "parts", "days": 1.25, "overrides": keys}
    with pytest.raises(KeyboardInterrupt):
        cosim.run(batteries, **arguments)
    assert cosim.run(batteries, resume=True, **arguments).timeseries.equals(whole.timeseries)
