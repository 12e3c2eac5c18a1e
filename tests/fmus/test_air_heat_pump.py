import cosim_fmus
import numpy as np
import pytest
from cosim_fmus.air_heat_pump.performance import capacity_kw, cop, space_outlet_c, water_outlet_c
from fmu_driver import driver_fixture  # noqa: F401

DEFAULTS = {
    v.name: v.start for v in cosim_fmus.variables("air_heat_pump") if v.causality == "parameter"
}


@pytest.mark.parametrize("seed", range(3))
def test_the_curves_equal_their_twins(driver, seed):
    rng = np.random.default_rng(seed)
    own = {name: value * rng.uniform(0.9, 1.1) for name, value in DEFAULTS.items()}
    own["backup_kw"] = 0
    pump = driver("air_heat_pump", **own)
    outdoor_c, room_c, tank_c, heat_kw = rng.uniform([-35, 15, 10, 0], [35, 25, 60, 3], (50, 4)).T
    seen = []
    for air, room, tank, heat in zip(outdoor_c, room_c, tank_c, heat_kw, strict=True):
        pump.set(outdoor_c=air, space_sink_c=room, water_sink_c=tank, space_set_kw=heat)
        space, water = pump.step(60, water_set_kw=0), pump.step(3600, water_set_kw=1e7)
        seen.append([space["power_kw"], water["water_kw"], water["power_kw"], water["space_kw"]])
    water_c = water_outlet_c(own, tank_c)
    full_kw = capacity_kw(own, outdoor_c, water_c)
    space_kw = heat_kw / cop(own, outdoor_c, space_outlet_c(own, room_c, heat_kw))
    expected = [space_kw, full_kw, full_kw / cop(own, outdoor_c, water_c), 0 * full_kw]
    assert np.transpose(seen) == pytest.approx(np.array(expected), rel=1e-12)


def test_closed_forms():
    assert capacity_kw(DEFAULTS, -7, 35) == 8
    assert space_outlet_c(DEFAULTS, 20, np.array([0, 8 * 0.5**1.3, 8])) == pytest.approx(
        [20, 32.5, 45]
    )
    ideal = DEFAULTS | {"carnot_share": np.array([[1], [0.5]]), "approach_k": 0, "cold_loss_1_k": 0}
    carnot = 308.15 / np.array([35, 25])
    assert cop(ideal, np.array([0, 10]), 35) == pytest.approx(np.array([carnot, carnot / 2]))


def test_hot_water_comes_first_and_the_rod_last(driver):
    pump = driver("air_heat_pump", capacity_outlet_1_k=0, backup_kw=3, outdoor_c=-7)
    for asked, given in [((2, 5), (2, 5, 0)), ((2, 7), (2, 7, 1)), ((9, 7), (9, 2, 3))]:
        out = pump.step(900, water_set_kw=asked[0], space_set_kw=asked[1])
        assert (out["water_kw"], out["space_kw"], out["backup_power_kw"]) == pytest.approx(given)


def test_small_emitters_limit_the_heat(driver):
    pump = driver("air_heat_pump", design_heat_kw=2, emitter_exponent=1, max_outlet_c=70)
    assert pump.step(900, space_set_kw=9)["space_kw"] == pytest.approx(4)


def test_the_limit_is_used_in_full_and_energy_is_conserved(driver):
    pump, dimmed = driver("air_heat_pump"), 0
    for air, space, water, limit in np.random.default_rng(0).uniform(
        [-20, 0, 0, 0], [15, 14, 9, 8], (200, 4)
    ):
        free = pump.step(
            60, outdoor_c=air, space_set_kw=space, water_set_kw=water, power_limit_kw=1e7
        )
        out = pump.step(900, power_limit_kw=limit)
        assert out["power_kw"] == pytest.approx(min(limit, free["power_kw"]))
        assert out["power_kw"] <= limit
        assert out["power_kw"] + out["dimmed_kw"] == pytest.approx(free["power_kw"])
        assert out["power_kw"] + out["ambient_kw"] == pytest.approx(
            out["space_kw"] + out["water_kw"]
        )
        assert out["space_kw"] < 1e-9 or out["water_kw"] == free["water_kw"]
        dimmed += out["dimmed_kw"] > 0
    assert 50 < dimmed < 150
