import math

import numpy as np
import pytest
from fmu_driver import CP, driver_fixture  # noqa: F401
from scipy.linalg import expm


def layers(fmu):
    return np.array([fmu[f"node_{n}_c"] for n in range(1, int(fmu["nodes"]) + 1)])


@pytest.mark.parametrize("seed", range(20))
def test_heat_is_conserved_and_layers_stay_ordered_at_any_draw(driver, seed):
    rng = np.random.default_rng(seed)
    volume_m3 = rng.choice([0.05, 1.0])
    fmu = driver("tank", volume_m3=volume_m3, nodes=seed + 1, blend_cold=seed % 2, band_k=seed % 3)
    for _ in range(200):
        draw, preheated_c = (
            rng.choice([0, 1e-9, 0.02, 0.3, 1000]) * rng.uniform(),
            rng.uniform(10, 60),
        )
        step_s, share, before = rng.choice([10.0, 300.0, 3600.0]), fmu["preheat_share"], layers(fmu)
        out = fmu.step(
            step_s,
            hot_water_kg_s=draw,
            preheated_c=preheated_c,
            rod_set_kw=rng.choice([0, 4, 1000]),
            top_set_c=rng.choice([0, 55]),
            charge_kg_s=rng.choice([0, 0, 0.05]),
        )
        after = layers(fmu)
        storing_kw = (after - before).mean() * volume_m3 * 1000 * CP / step_s
        in_kw = out["rod_kw"] + out["charge_kw"] + draw * share * CP * (preheated_c - 10)
        assert out["tank_storing_kw"] == pytest.approx(storing_kw, abs=1e-8)  # rounding alone
        out_kw = out["hot_water_served_kw"] + out["tank_loss_kw"] + storing_kw
        assert in_kw == pytest.approx(out_kw, rel=1e-10, abs=1e-8)
        wanted_kw = draw * CP * max(40, share * (preheated_c - 10))
        assert out["hot_water_served_kw"] + out["unmet_hot_water_kw"] == pytest.approx(wanted_kw)
        assert np.diff(after, prepend=95).max() <= 1e-9 and after.min() >= 10 - 1e-9
        assert 0 <= out["rod_kw"] <= 10 + 1e-9


def test_a_draw_follows_the_matrix_exponential_of_mixed_layers(driver):
    fmu = driver("tank", insulation_w_mk=0, initial_drop_k=20, tap_set_c=100, preheated_c=15)
    start = layers(fmu)
    fmu.step(900, hot_water_kg_s=0.5)
    moved = (np.eye(6, k=1) - np.eye(6)) * 450 / (1000 / 6)
    assert layers(fmu) == pytest.approx(15 + expm(moved) @ (start - 15))


def test_a_mixed_tank_cools_exponentially(driver):
    fmu, radius_m = driver("tank", nodes=1), math.sqrt(0.5 / math.pi)
    w_k = 2 * math.pi * 0.04 * 2 / math.log(1 + 0.2 / radius_m) + 2 * 0.5 * 0.04 / 0.2
    expected_c = 20 + 38 * math.exp(-w_k * 86400 / (CP * 1e6))
    assert fmu.step(86400)["tank_mean_c"] == pytest.approx(expected_c)


def test_the_rod_stops_at_the_cutout_and_the_thermostat_in_its_band(driver):
    assert driver("tank", rod_set_kw=1000).step(86400)["tank_bottom_c"] == pytest.approx(95)
    fmu = driver("tank", top_set_c=55, initial_c=40)
    out = [fmu.step(900) for _ in range(96)][-1]
    assert out["rod_kw"] == pytest.approx(out["tank_loss_kw"])
    assert out["tank_top_c"] == pytest.approx(56 - out["rod_kw"] / 10)


def test_a_cold_blending_valve_states_its_position_from_the_start(driver):
    assert driver("tank", blend_cold=1, initial_c=90)["preheat_share"] == pytest.approx(0.5)
    assert driver("tank", blend_cold=0, initial_c=90)["preheat_share"] == 1


@pytest.mark.parametrize("control", [{"top_set_c": 55}, {"rod_set_kw": 1.5}])
def test_results_hardly_depend_on_the_step(driver, control):
    draws = np.random.default_rng(0).exponential(0.08, 192) * (np.arange(192) % 3 == 0)
    results = []
    for step_s in (900, 15):
        fmu = driver("tank", **control)
        rows = [fmu.step(step_s, hot_water_kg_s=d) for d in draws.repeat(900 // step_s)]
        ends_c = [row["tank_mean_c"] for row in rows[900 // step_s - 1 :: 900 // step_s]]
        results.append((np.mean([row["rod_kw"] for row in rows]), np.array(ends_c)))
    (coarse_kw, coarse_c), (fine_kw, fine_c) = results
    print(f"rod {coarse_kw / fine_kw - 1:.2%}, mean {abs(coarse_c - fine_c).max():.3f} K")
    assert coarse_kw == pytest.approx(fine_kw, rel=0.005)  # half of what a KPI may move
    assert coarse_c == pytest.approx(fine_c, abs=0.5)  # half the thermostat's band


@pytest.mark.parametrize(("preheated_c", "served_k", "unmet_k"), [(45, 35, 5), (55, 45, 0)])
def test_a_tap_serves_what_arrives(driver, preheated_c, served_k, unmet_k):
    out = driver("tap", hot_water_kg_s=1 / CP, preheated_c=preheated_c).read()
    assert out == pytest.approx({"hot_water_served_kw": served_k, "unmet_hot_water_kw": unmet_k})
