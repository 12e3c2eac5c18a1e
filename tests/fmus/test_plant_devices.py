"""A heat plant's units and store, against closed forms and their own balance."""

from unittest.mock import Mock

import numpy as np
import pytest
from cosim_fmus import catalogue
from fmpy.fmi1 import FMICallException
from fmu_driver import CP, driver_fixture  # noqa: F401

CHP = {
    "nominal_kw": 300, "min_load": 0.5, "efficiency": 0.5, "part_load_factor": 1.2,
    "power_efficiency": 0.4, "power_part_load_factor": 0.75, "fuel_eur_kwh": 0.05,
}  # fmt: skip
HEAT_PUMP = {"nominal_kw": 200, "electric": 1, "carnot_share": 0.5, "part_load_factor": 0.8}
STORE_KWH_K = 100 * CP / 3.6


@pytest.mark.parametrize(
    ("asked_kw", "heat_kw", "fuel_kw", "generated_kw"),
    [(74, 0, 0, 0), (76, 150, 250, 75), (225, 225, 425, 157.5), (999, 300, 600, 240)],
)
def test_a_chp_runs_between_its_least_and_full_load(
    driver, asked_kw, heat_kw, fuel_kw, generated_kw
):
    out = driver("heat_generator", **CHP).step(900, heat_set_kw=asked_kw)
    names = "heat_kw", "fuel_kw", "power_kw", "co2_kg_h", "fuel_eur_h", "starts_1_h"
    expected = heat_kw, fuel_kw, -generated_kw, 0.201 * fuel_kw, 0.05 * fuel_kw, 4 * (heat_kw > 0)
    assert [out[name] for name in names] == pytest.approx(expected)


def test_a_heat_pump_has_its_share_of_carnots_cop(driver):
    out = driver("heat_generator", **HEAT_PUMP).step(900, heat_set_kw=200, source_c=10)
    assert 200 / out["power_kw"] == pytest.approx(0.5 * 353.15 / 70)
    assert out["fuel_kw"] == out["co2_kg_h"] == 0


@pytest.mark.parametrize(
    "values",
    [CHP, HEAT_PUMP, CHP | {"min_load": 1, "part_load_factor": 1, "power_part_load_factor": 1}],
)
def test_the_planner_knows_the_units_as_the_fmu_does(driver, values):
    fmu, rng = driver("heat_generator", **values), np.random.default_rng(1)
    for source_c, way in rng.uniform((-20, 0), (90, 1), (20, 2)):
        # In the place of its variables, the plan gets the weights of full and least load, and `on`.
        device = Mock(parameter=lambda name: np.array(fmu[name]))
        device.ahead.return_value, device.variable.side_effect = source_c, [way, 1 - way, 1]
        catalogue.model_module("heat_generator", "planning").Planning().plan(device)
        given, (eur_h, kg_h) = device.give.call_args.kwargs, device.spend.call_args.args
        out = fmu.step(60, source_c=source_c, heat_set_kw=device.command.call_args.args[1])
        planned = given | {"fuel_eur_h": eur_h, "co2_kg_h": kg_h}
        assert planned == pytest.approx({name: out[name] for name in planned})


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        ("heat_generator", CHP | {"electric": 1}, "burns fuel"),
        ("heat_generator", {"electric": 0.5}, "0 or 1"),
        ("network_store", {"charge_c": 60}, "below charge_c"),
    ],
)
def test_an_impossible_device_is_refused(driver, model, values, message):
    fmu = driver(model, initialise=False, **values)
    with pytest.raises(FMICallException):
        fmu.fmu.exitInitializationMode()
    assert message in "".join(fmu.log)


def test_the_store_gives_what_it_offers_and_then_only_the_units_heat(driver):
    store = driver("network_store", initial_share=1, insulation_w_mk=0)
    usable_kwh, drawn_kw, given_kwh = store["usable_kwh"], 0, 0
    # The thermocline of 20 mixed layers takes a part of the 50 K.
    assert 0.75 < usable_kwh / (50 * STORE_KWH_K) < 0.9
    for _ in range(100):
        out = store.step(300, charge_kw=100, drawn_kw=drawn_kw)
        drawn_kw = min(1100, out["available_kw"])
        given_kwh += (drawn_kw - 100) / 12
    assert given_kwh == pytest.approx(usable_kwh) == (80 - out["mean_c"]) * STORE_KWH_K
    assert (out["available_kw"], out["top_c"]) == pytest.approx((100, 65))


def test_a_full_store_spills(driver):
    store = driver("network_store", initial_share=0, insulation_w_mk=0)
    free_kwh = store["free_kwh"]
    spilled_kwh = sum(store.step(3600, charge_kw=1000)["spilled_kw"] for _ in range(11))
    assert spilled_kwh == pytest.approx(10_000 - free_kwh)
    assert store["bottom_c"] == pytest.approx(65) and store["top_c"] <= 80


@pytest.mark.parametrize("volume_m3", [0.5, 100])
def test_the_stores_books_close_at_any_step_and_return(driver, volume_m3):
    store, rng = driver("network_store", volume_m3=volume_m3), np.random.default_rng(2)
    start_c, drawn_kw, kept_kwh = store["mean_c"], 0, 0
    for step_s, charge_kw, wanted_kw, return_c in rng.uniform(
        (10, 0, 0, 20), (3600, 900, 1000, 60), (300, 4)
    ):
        out = store.step(step_s, charge_kw=charge_kw, drawn_kw=drawn_kw, return_c=return_c)
        drawn_kw = min(wanted_kw, out["available_kw"])
        kept_kwh += (charge_kw - drawn_kw - out["spilled_kw"] - out["loss_kw"]) * step_s / 3600
        assert 0 < out["bottom_c"] <= out["top_c"] <= 80 + 1e-9
    out = store.step(1, charge_kw=0, drawn_kw=drawn_kw)
    kept_kwh -= (out["spilled_kw"] + out["loss_kw"]) / 3600
    assert kept_kwh == pytest.approx((out["mean_c"] - start_c) * volume_m3 * CP / 3.6)
