import math

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmu_driver import CP, driver_fixture  # noqa: F401
from scipy.optimize import brentq

SIZE = {"space_heat_nominal_kw": 50, "hot_water_nominal_kw": 30, "bypass_share": 0}


def log_mean(a, b):
    return (a - b) / math.log(a / b)


def exchanged_kw_k(ua, a, b):
    small, ratio = min(a, b), min(a, b) / max(a, b)
    decay = math.exp(-ua / small * (1 - ratio))
    return small * (1 - decay) / (1 - ratio * decay)


def test_the_design_point_has_the_design_effectiveness(driver):
    fmu = driver("substation", **SIZE)
    assert fmu.step(60, space_heat_kw=50)["primary_return_c"] == pytest.approx(50 - 0.95 * 20)
    out = fmu.step(60, space_heat_kw=0, hot_water_kg_s=30 / CP / 35)
    assert out["primary_return_c"] == pytest.approx(50 - 0.95 * 40)


def test_hot_water_obeys_the_effectiveness_ntu_relation(driver):
    fmu, rng, reached = driver("substation", **SIZE), np.random.default_rng(0), 0
    for draw, supply_c, bar in rng.uniform([0.01, 30, 0.05], [0.8, 90, 3], (300, 3)):
        out = fmu.step(60, hot_water_kg_s=draw, supply_c=supply_c, pressure_bar=bar)
        kw_k = exchanged_kw_k(30 / log_mean(5, 2), draw * CP, out["flow_kg_s"] * CP)
        assert out["preheat_kw"] == pytest.approx(kw_k * (supply_c - 10), rel=1e-8)
        if out["preheated_c"] == pytest.approx(45):
            reached += 1
        else:
            assert out["flow_kg_s"] == pytest.approx(30 / CP / 38 * math.sqrt(bar / 0.5))
    assert 50 < reached < 250


@pytest.mark.parametrize(("demand_kw", "supply_c"), [(10, 50), (40, 50), (55, 65), (20, 42)])
def test_space_heat_obeys_en_442_and_the_effectiveness_ntu_relation(driver, demand_kw, supply_c):
    out = driver("substation", **SIZE).step(60, space_heat_kw=demand_kw, supply_c=supply_c)
    mean_k, ua = log_mean(25, 10) * (demand_kw / 50) ** (1 / 1.3), 50 / log_mean(5, 1)

    def flow_kg_s(radiator_c):
        back_c = brentq(
            lambda c: log_mean(radiator_c - 20, c - 20) - mean_k, 20 + 1e-9, radiator_c - 1e-9
        )
        loop, needed = demand_kw / (radiator_c - back_c), demand_kw / (supply_c - back_c)
        return brentq(lambda m: exchanged_kw_k(ua, loop, m * CP) - needed, 1e-4, 100)

    # The control picks the radiator supply, up to 45 C, that needs least flow; search a grid.
    least = min(map(flow_kg_s, np.linspace(20 + mean_k + 2, min(45, supply_c - 1), 200)))
    assert out["flow_kg_s"] == pytest.approx(least, rel=1e-4)
    assert out["unmet_space_heat_kw"] == 0


@pytest.mark.parametrize("name", ["supply_c", "pressure_bar"])
def test_unmet_heat_falls_steadily_as_supply_or_pressure_rises(driver, name):
    fmu = driver("substation", space_heat_kw=50, **SIZE)
    values = np.linspace(15, 55, 400) if name == "supply_c" else np.linspace(0, 1, 400) ** 2
    unmet = np.array([fmu.step(60, **{name: value})["unmet_space_heat_kw"] for value in values])
    assert (unmet[0], unmet[-1]) == (50, 0)
    assert np.diff(unmet).min() > -1 and np.diff(unmet).max() <= 0


def test_any_input_keeps_the_balance_the_second_law_and_the_cache_right(driver):
    fmu, plain, rng = driver("substation"), driver("substation"), np.random.default_rng(1)
    fresh, inputs = plain.save(), {"space_heat_kw": 0, "supply_c": 50}
    highest = {"space_heat_kw": 150, "hot_water_kg_s": 3, "preheat_share": 1}
    highest |= {"preheat_set_c": 100, "supply_c": 100, "pressure_bar": 5}
    for name in rng.choice(list(highest), 3000):
        inputs[name] = highest[name] * rng.choice([0, 1e-9, *rng.uniform(size=5)])
        out = fmu.step(60, **inputs)
        plain.restore(fresh)
        assert out == plain.step(60, **inputs)
        assert min(out.values()) >= -1e-9
        assert out["heat_kw"] == pytest.approx(out["space_heat_served_kw"] + out["preheat_kw"])
        assert out["primary_return_c"] >= min(10, inputs["supply_c"]) - 1e-6
        assert out["preheated_c"] <= max(10, inputs["supply_c"]) + 1e-6


def test_only_the_bypass_flows_when_the_valves_are_shut(driver):
    out = driver("substation", hot_water_kg_s=0.2, preheat_set_c=0).read()
    assert out["flow_kg_s"] == pytest.approx(0.05 * (50 / 19 + 30 / 38) / CP)
    assert (out["heat_kw"], out["preheated_c"], out["primary_return_c"]) == (0, 10, 50)


def test_an_impossible_design_is_refused(driver):
    fmu = driver("substation", initialise=False, design_preheat_c=50)
    with pytest.raises(FMICallException):
        fmu.fmu.exitInitializationMode()
    assert "design_preheat_c" in fmu.log[-1]
