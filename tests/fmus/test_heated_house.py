import numpy as np
import pytest
from fmu_driver import driver_fixture  # noqa: F401
from scipy.integrate import solve_ivp

STEPS = pytest.mark.parametrize("step_s", [60, 900, 21600])


@STEPS
@pytest.mark.parametrize("seed", range(3))
def test_it_equals_a_numerical_solution(driver, step_s, seed):
    rng = np.random.default_rng(seed)
    loss, link, room, mass = [0.2, 1.5, 2, 12] * rng.uniform(0.3, 3, 4)
    house = driver(
        "heated_house", loss_kw_k=loss, mass_kw_k=link, room_kwh_k=room, mass_kwh_k=mass,
        outdoor_c=-5, ghi_w_m2=100, gains_kw=0.3,
    )  # fmt: skip

    def slopes(_, x, heat_kw):
        lost_kw, passed_kw = loss * (x[0] + 5), link * (x[0] - x[1])
        gain_kw = heat_kw + 0.7 - lost_kw - passed_kw
        return gain_kw / room, passed_kw / mass, lost_kw, max(20 - x[0], 0)

    expected, sums = [20, 20, 0, 0], np.zeros(2)
    for heat_kw in (0, 20):
        expected = solve_ivp(slopes, (0, 6), expected, args=[heat_kw], rtol=1e-10, atol=1e-10).y[
            :, -1
        ]
        for _ in range(21600 // step_s):
            out = house.step(step_s, heat_kw=heat_kw)
            sums += np.array([out["house_loss_kw"], out["discomfort_k"]]) * step_s / 3600
    assert [out["room_c"], out["mass_c"], sums[0]] == pytest.approx(expected[:3], rel=1e-7)
    assert sums[1] == pytest.approx(expected[3], rel=2e-3)  # from straight lines of five minutes
    stored_kwh = room * (out["room_c"] - 20) + mass * (out["mass_c"] - 20)
    assert stored_kwh + sums[0] == pytest.approx(20 * 6 + 0.7 * 12, rel=1e-10)


@pytest.mark.parametrize("step_s", [600, 3600, 86400])
def test_following_its_demand_holds_the_setpoint(driver, step_s):
    house = driver("heated_house", initial_c=17, outdoor_c=-5, gains_kw=0.5, room_set_c=21)
    rooms_c = [
        house.step(step_s, heat_kw=house["demand_kw"])["room_c"] for _ in range(8 * 86400 // step_s)
    ]
    assert max(rooms_c) < 21 + 1e-9
    assert rooms_c[-1] == pytest.approx(21, abs=1e-4)
    assert house["demand_kw"] == pytest.approx(0.18 * 26 - 0.5, abs=1e-3)
    assert house.step(step_s, outdoor_c=30)["demand_kw"] == 0
