from datetime import UTC, datetime

import cosim_fmus
import numpy as np
import pytest
from cosim_controllers.house_demand import Houses
from fmu_driver import FmuDriver

import cosim

DEFAULTS = {v.name: v.start for v in cosim_fmus.variables("house") if v.causality == "parameter"}
STATES = ("room_c", "floor_c", "inner_wall_c", "outer_wall_c")
CAPACITIES_KJ_K = np.array([3600, 60 * 200, 95 * 150, 95 * 150])


def steady_kw(room_c, outdoor_c, air_m3_h=70):
    """The default house as resistances in series and in parallel."""
    outdoor_w_k = 95 / 5.17 + 75 / 5.14 + 24 * 1.4 + air_m3_h * 0.335
    return (outdoor_w_k * (room_c - outdoor_c) + 60 / 5.34 * (room_c - 10)) / 1000


def weather(rng, steps):
    return {
        "outdoor_c": rng.uniform(-20, 15, steps),
        "room_set_c": rng.choice([16.0, 18, 21], steps // 10).repeat(10),
        "gains_kw": rng.uniform(0, 2, steps),
        "ventilation_m3_h": rng.uniform(0, 300, steps),
    }


@pytest.mark.parametrize("step_s", [600, 86400])
def test_it_holds_the_setpoint_with_the_steady_loss(step_s):
    with FmuDriver("house", mean_room_c=20, recovery=0.75) as house:
        house.set(gains_kw=0.4, ventilation_m3_h=200)
        first = house.step(step_s, outdoor_c=-10)
        assert first["space_heat_kw"] == pytest.approx(steady_kw(20, -10, 120) - 0.4)
        house.step(60 * 86400, outdoor_c=5)
        last = house.step(step_s)
        assert last["space_heat_kw"] == pytest.approx(steady_kw(20, 5, 120) - 0.4)
        assert (last["room_c"], last["discomfort_k"]) == pytest.approx((20, 0))


def test_it_warms_up_at_the_given_speed_without_discomfort():
    with FmuDriver("house", mean_room_c=18, warmup_k_h=2) as house:
        house.step(900, room_set_c=18)
        seen = [house.step(900, room_set_c=20) for _ in range(5)]
        assert [s["room_c"] for s in seen] == pytest.approx([18.5, 19, 19.5, 20, 20])
        assert [s["discomfort_k"] for s in seen] == pytest.approx([0] * 5)


def test_above_the_setpoint_it_cools_as_the_matrix_exponential():
    from scipy.linalg import expm

    # Room, floor, inner leaf, outer leaf, outdoors, crawl space.
    links_w_k = {(0, 1): 60 / 0.17, (0, 2): 95 / 0.13, (2, 3): 95 / 5, (3, 4): 95 / 0.04}
    links_w_k |= {(1, 5): 60 / 5.17, (0, 4): 75 / 5.14 + 24 * 1.4 + 70 * 0.335}
    rates = np.zeros((6, 6))
    for (a, b), w_k in links_w_k.items():
        rates[[a, b, a, b], [b, a, a, b]] += np.array([1, 1, -1, -1]) * w_k / 1000
    rates /= np.append(CAPACITIES_KJ_K, [np.inf, np.inf])[:, None]
    with FmuDriver("house", mean_room_c=20) as house:
        house.step(900, outdoor_c=-10)
        exact_c = expm(rates * 6 * 3600) @ [*(house[name] for name in STATES), -10, 10]
        assert house.step(6 * 3600, room_set_c=10)["space_heat_kw"] == 0
        assert exact_c[0] < 18
        # Backward Euler lags by about half a step, in which the room cools by 0.03 K.
        assert [house[name] for name in STATES] == pytest.approx(exact_c[:4], abs=0.03)


def test_too_small_a_heater_and_a_lowered_setpoint_are_discomfort():
    for values in ({"max_heat_kw": steady_kw(17, 0)}, {"room_shift_k": -3}):
        with FmuDriver("house", **values) as house:
            house.step(100 * 86400)
            last = house.step(900)
            assert (last["room_c"], last["discomfort_k"]) == pytest.approx((17, 3))


@pytest.mark.parametrize("step_s", [60, 900, 86400])
def test_energy_is_conserved_when_heat_goes_missing(step_s):
    rng = np.random.default_rng(step_s)
    inputs = weather(rng, 100)
    with FmuDriver("house") as house:
        out = house.step(step_s)
        for step in range(100):
            now = {name: values[step] for name, values in inputs.items()}
            missing_kw, before = rng.uniform() * out["space_heat_kw"], out
            out = house.step(step_s, missing_kw=missing_kw, **now)
            rise_kw = CAPACITIES_KJ_K @ [out[name] - before[name] for name in STATES] / step_s
            net_kw = out["space_heat_kw"] - missing_kw + now["gains_kw"] - out["house_loss_kw"]
            assert [net_kw, out["house_storing_kw"]] == pytest.approx([rise_kw] * 2, abs=1e-9)
            assert -20 < out["room_c"] < 40


def test_without_any_delivery_it_cools_to_its_surroundings():
    with FmuDriver("house") as house:
        for _ in range(5000):
            out = house.step(900, outdoor_c=10, missing_kw=house["space_heat_kw"] * (_ > 0))
        # room_c still holds the last step's heat, which is a quarter of an hour's warming up.
        assert out["room_c"] == pytest.approx(10.25, abs=0.25)
        assert out["discomfort_k"] > 9.5


@pytest.mark.parametrize("step_s", [360, 900, 3600])
@pytest.mark.parametrize("first", [0, 25])
def test_the_controllers_twin_gives_the_same_demand(step_s, first):
    rng = np.random.default_rng(step_s)
    inputs = weather(rng, 100)
    own = {name: value * rng.uniform(0.7, 1.3) for name, value in DEFAULTS.items()}
    own |= {"recovery": 0.4, "max_heat_kw": 5}
    demand_kw = []
    with FmuDriver("house", **own) as house:
        for step in range(100):
            missing_kw = 1.5 * (step == first > 0)
            if step == first:
                sensors = house.read() | {"space_unmet_kw": missing_kw}
            now = {name: values[step] for name, values in inputs.items()}
            demand_kw.append(house.step(step_s, missing_kw=missing_kw, **now)["space_heat_kw"])
    parameters = {f"house.{name}": value for name, value in own.items()}
    building = cosim.Building("b01", parameters, {}, step_s, "UTC", 0)
    houses = Houses(cosim.District("district", {}, {}, step_s, "UTC", 0, [building]))
    forecast = {name: values[None, first:] for name, values in inputs.items()}
    forecast["outdoor_c"] = inputs["outdoor_c"][first:]
    sensors = {name: np.array([value]) for name, value in sensors.items()}
    obs = cosim.Observation(datetime(2019, 1, 1, tzinfo=UTC), "district", sensors, forecast)
    assert {0, 5} <= set(demand_kw)
    assert houses.demand_kw(obs)[0] == pytest.approx(demand_kw[first:], abs=1e-9)
