"""The heat pump, store, booster and battery, against closed forms and conservation."""

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmu_driver import CP, driver_fixture  # noqa: F401
from scipy.stats import poisson


def polynomial(k, source_c, outlet_c, speed):
    s, o, n = source_c, outlet_c, speed
    return np.dot(k, [1, s, o, s * o, n, s * n, o * n, s * o * n])


@pytest.mark.parametrize("seed", range(5))
def test_the_pump_meets_both_polynomials_and_heats_its_water(driver, seed):
    rng = np.random.default_rng(seed)
    sizes = np.array([1, 0.05, 0.01, 1e-3, 1, 0.05, 0.01, 1e-3])
    heat, power = sizes * rng.uniform(-1, 1, 8), sizes * rng.uniform(0, 0.3, 8)
    heat[4] += 15
    values = {f"heat_{n}": heat[n] for n in range(8)} | {f"power_{n}": power[n] for n in range(8)}
    source_c, inlet_c = rng.uniform(0, 10), rng.uniform(25, 35)
    out = driver("heat_pump", **values).step(60, source_c=source_c, inlet_c=inlet_c, inlet_set_c=40)
    point = source_c, out["outlet_c"], out["speed"]
    assert out["heat_kw"] == pytest.approx(polynomial(heat, *point))
    assert out["power_kw"] == pytest.approx(polynomial(power, *point))
    assert out["heat_kw"] == pytest.approx(out["flow_kg_s"] * CP * (out["outlet_c"] - inlet_c))


def test_the_pump_modulates_down_to_its_lowest_speed_and_then_stops(driver):
    pump = driver("heat_pump", inlet_set_c=30, inlet_c=30, min_speed=0.4)
    outs = [pump.step(60, inlet_c=c) for c in (29.5, 27, 29, 30.5, 31.1, 29.5, 28.9)]
    assert [out["speed"] for out in outs] == pytest.approx([0, 1, 0.7, 0.4, 0, 0, 0.73])
    assert sum(out["starts_1_h"] for out in outs) / 60 == 2
    assert pump.step(60, inlet_c=-5, inlet_set_c=0)["power_kw"] == 0


def test_a_pump_outside_its_fit_fails_and_says_where(driver):
    pump = driver("heat_pump", power_2=-0.1)
    with pytest.raises(FMICallException):
        pump.step(60, inlet_c=30, inlet_set_c=40)
    assert "add operating points" in pump.log[-1]


@pytest.mark.parametrize("seed", range(5))
def test_the_store_conserves_energy_and_stays_layered(driver, seed):
    rng = np.random.default_rng(seed)
    store, net_kj = driver("store", nodes=int(rng.integers(2, 12))), 0.0
    for _ in range(200):
        step_s, charge_kw, drawn_kw = rng.uniform(1, 900), *rng.uniform(0, [20, 3])
        demand_kw = rng.uniform(0, 20)
        out = store.step(
            step_s, charge_kg_s=0.8, charge_kw=charge_kw, demand_kw=demand_kw, drawn_kw=drawn_kw
        )
        net_kj += (charge_kw - drawn_kw - out["served_kw"] - out["loss_kw"]) * step_s
        assert out["served_kw"] + out["unmet_kw"] == pytest.approx(demand_kw)
        assert out["top_c"] + 1e-9 >= out["mean_c"] >= out["bottom_c"] - 1e-9
    assert 2800 * CP * (out["mean_c"] - 31) == pytest.approx(net_kj, abs=1e-3)


def test_charging_the_store_follows_five_mixed_tanks_in_a_row(driver):
    store = driver("store", initial_c=30, insulation_w_mk=0)
    for step in range(1, 2001):
        out = store.step(2, charge_kg_s=0.7, charge_kw=0.7 * CP * (40 - store["bottom_c"]))
        if step % 500 == 0:
            reached = poisson.sf(4, 0.7 * 2 * step / 560)
            assert out["bottom_c"] == pytest.approx(30 + 10 * reached, abs=0.01)  # Euler's error


def test_a_cold_store_shows_its_shortfall_only_while_heat_is_wanted(driver):
    store = driver("store", initial_c=26, volume_m3=1e5, insulation_w_mk=0)
    assert store.step(60)["shortfall_k"] == 0
    out = store.step(60, demand_kw=9)
    assert (out["shortfall_k"], out["unmet_kw"]) == pytest.approx((3, 3))


def test_the_booster_cycles_and_takes_the_rest_of_its_heat_from_the_source(driver):
    booster = driver("booster_pump")
    outs = [booster.step(60, tank_c=c) for c in (44, 42.9, 44.9, 45, 44)]
    assert [out["on"] for out in outs] == [0, 1, 1, 0, 0]
    assert (outs[1]["power_kw"], outs[1]["source_kw"]) == pytest.approx((3 / 4.3, 3 * 3.3 / 4.3))
    assert booster.step(60, tank_c=20, source_c=9)["on"] == 0
