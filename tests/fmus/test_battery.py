import numpy as np
import pytest
import yaml
from fmpy.fmi1 import FMICallException
from fmu_driver import driver_fixture  # noqa: F401

import cosim

CURVES = {
    "load_1": 0.2, "load_2": 0.4, "load_3": 0.6, "load_4": 0.9,
    "factor_1": 0.8, "factor_2": 0.9, "factor_4": 0.7,
    "taper_from": 0.6, "full_charge_factor": 0.2, "full_discharge_factor": 0.5,
}  # fmt: skip


def test_a_full_cycle_of_the_battery_returns_its_efficiency_squared(driver):
    battery = driver("battery", efficiency=0.9)
    taken = [battery.step(1000, request_kw=-8)["charge_kw"] for _ in range(12)]
    assert (max(taken), battery["level_kwh"]) == pytest.approx((5, 10))
    given = [battery.step(1000, request_kw=8)["discharge_kw"] for _ in range(12)]
    assert sum(given) / sum(taken) == pytest.approx(0.81)


def test_the_battery_conserves_energy_within_its_bounds(driver):
    rng, battery, net_kwh = np.random.default_rng(0), driver("battery"), 0.0
    for request_kw, step_h in rng.uniform([-9, 0.01], [9, 2], (300, 2)):
        out = battery.step(step_h * 3600, request_kw=request_kw)
        net_kwh += (out["charge_kw"] - out["discharge_kw"] - out["loss_kw"]) * step_h
        assert 0 <= out["level_kwh"] <= 10
        assert out["level_kwh"] == pytest.approx(net_kwh, abs=1e-9)


@pytest.mark.parametrize(
    ("power_kw", "factor"), [(0.5, 0.8), (1.5, 0.85), (2.5, 0.95), (3, 1), (4, 0.8), (5, 0.7)]
)
def test_the_efficiency_follows_its_curve_each_way(driver, power_kw, factor):
    battery = driver("battery", initial_kwh=3, **CURVES)
    stored_kw = battery.step(600, request_kw=-power_kw)["storing_kw"]
    taken_kw = -battery.step(600, request_kw=power_kw)["storing_kw"]
    assert [stored_kw / power_kw, power_kw / taken_kw] == pytest.approx([0.95 * factor] * 2)


def test_a_tapered_charge_nears_the_exponential(driver):
    battery = driver("battery", initial_kwh=8, efficiency=1, full_charge_factor=0)
    for _ in range(360):
        battery.step(4, request_kw=-9)
    # The 2 kWh that are missing decay at 5 kW / 2 kWh, for 0.4 h.
    assert 10 - battery["level_kwh"] == pytest.approx(2 / np.e, rel=0.002)


def test_discharging_has_its_own_taper(driver):
    battery = driver("battery", initial_kwh=8, **CURVES)
    assert battery.step(60, request_kw=9)["discharge_kw"] == pytest.approx(3.75)


def test_only_charge_that_would_have_fitted_counts_as_dimmed(driver):
    battery = driver("battery", initial_kwh=5, efficiency=1, power_limit_kw=2)
    steps = [battery.step(3600, request_kw=kw) for kw in (-4, -4, -4, 5)]
    assert [out["charge_kw"] for out in steps] == pytest.approx([2, 2, 1, 0])
    assert [out["dimmed_kw"] for out in steps] == pytest.approx([2, 1, 0, 0])
    assert steps[-1]["discharge_kw"] == pytest.approx(5)


def test_with_curves_and_a_limit_it_conserves_energy_within_its_bounds(driver):
    rng, battery, net_kwh = np.random.default_rng(0), driver("battery", **CURVES), 0.0
    for request_kw, limit_kw, step_h in rng.uniform([-9, 0, 0.01], [5, 7, 2], (300, 3)):
        out = battery.step(step_h * 3600, request_kw=request_kw, power_limit_kw=limit_kw)
        net_kwh += (out["charge_kw"] - out["discharge_kw"] - out["loss_kw"]) * step_h
        assert 0 <= out["level_kwh"] <= 10 and out["charge_kw"] <= limit_kw + 1e-9
        assert out["level_kwh"] == pytest.approx(net_kwh, abs=1e-9)


def test_points_out_of_order_are_refused(driver):
    battery = driver("battery", initialise=False, load_2=0.05)
    with pytest.raises(FMICallException):
        battery.fmu.exitInitializationMode()
    assert "must rise" in battery.log[-1]


def test_a_study_that_renames_the_first_releases_outputs_still_runs(small):
    former = ("level_kwh", "charge_kw", "discharge_kw", "loss_kw", "storing_kw")
    keys = {
        f"district.devices.{name}": {
            "model": "battery",
            "parameters": {"request_kw": -5, "power_limit_kw": limit_kw},
            "outputs": {output: f"{name}_{output}" for output in former},
        }
        for name, limit_kw in (("one", 4), ("two", 2))
    }
    first = small.run("simple", keys | {"time.days": 0.125}).timeseries.iloc[0]
    assert [first["b01.dimmed_kw"], first["b01.two_dimmed_kw"]] == pytest.approx([1, 3])


def test_the_plan_leaves_the_taper_in_time_for_a_dear_hour(tmp_path):
    full = {"initial_kwh": 10, "full_discharge_factor": 0.2}
    battery = {"model": "battery", "parameters": full, "setpoints": {"asked_kw": "request_kw"}}
    price = {"schedule": {"base": 0.01, "from_1_h": 3, "to_1_h": 4, "add_1": 1}}
    study = {
        "time": {"days": 0.25, "step_s": 3600},
        "tariff": {"import_eur_kwh": price},
        "district": {"devices": {"battery": battery}},
        "grid": {"building_kw": "5 + charge_kw - discharge_kw"},
        "controller": "auto-mpc",
    }
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    series = cosim.run(tmp_path / "study.yaml", out=tmp_path / "run").timeseries
    assert series["b01.discharge_kw"].iloc[3] == pytest.approx(5, abs=0.01)
