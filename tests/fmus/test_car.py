from datetime import UTC, datetime

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmu_driver import driver_fixture  # noqa: F401

from cosim.clock import Clock
from cosim.inputs.profiles.stays import Stays

START = datetime(2019, 1, 1, tzinfo=UTC)
STEPS = pytest.mark.parametrize(("step_s", "parts"), [(600, 1), (900, 3), (3600, 7), (21600, 4)])


def drive(car, stays, step_s, parts, days=2, **inputs):
    """The integrals of the outputs, for stays of (arrival_h, departure_h, kWh)."""
    arrival_h, departure_h, energy_kwh = np.array(stays, dtype=float).T
    times_s = (START.timestamp() + 3600 * np.array([arrival_h, departure_h])).round().astype(int)
    stays, clock = Stays(*times_s, energy_kwh), Clock(START, step_s, days * 86400 // step_s)
    rows = [
        car.step(step_s / parts, stay_h=float(stay_h), need_kwh=need_kwh, **inputs)
        for stay_h, need_kwh in zip(
            stays.stay_h(clock).astype("f4"), stays.need_kwh(clock), strict=True
        )
        for _ in range(parts)
    ]
    return {name: sum(row[name] for row in rows) * step_s / parts / 3600 for name in rows[0]}


@STEPS
def test_missed_charge_is_counted_and_made_up_in_the_next_stay(driver, step_s, parts):
    car = driver("car", efficiency=0.8)
    total = drive(car, [(6, 8.1, 30), (18, 31, 10)], step_s, parts, power_limit_kw=5)
    missed_kwh = 30 - 5 * 0.8 * 2.1
    assert total["missed_kw"] == pytest.approx(missed_kwh, abs=1e-4)
    assert total["power_kw"] == pytest.approx(40 / 0.8)
    assert total["dimmed_kw"] == pytest.approx((11 - 5) * 10)  # it charges for ten hours
    assert car["carried_kwh"] == car["departure_h"] == 0


@STEPS
def test_no_need_is_lost_or_counted_twice(driver, step_s, parts):
    rng = np.random.default_rng(step_s)
    times_h = np.sort(rng.uniform(0, 30, 40)).reshape(-1, 2)
    stays = [(*own, rng.uniform(0, 9)) for own in times_h] + [(37, 38, 4), (43, 44, 4)]
    car = driver("car", capacity_kwh=20)
    total = drive(car, stays, step_s, parts, charge_set_kw=4.5)
    needed_kwh = sum(stay[2] for stay in stays)
    assert total["needed_kw"] == pytest.approx(needed_kwh)
    assert 0.9 * total["power_kw"] + car["carried_kwh"] == pytest.approx(needed_kwh)


@pytest.mark.parametrize(
    ("phases", "set_kw", "limit_kw", "power_kw"),
    [(3, 2, 99, 0), (3, 2.1, 99, 4.14), (3, 6, 99, 6), (3, 20, 99, 11), (3, 20, 4.2, 4.2),
     (3, 20, 4.14, 4.14), (3, 20, 4.1, 0), (1, 0.7, 99, 1.38), (1, 5, 2, 2)],
)  # fmt: skip
def test_the_least_current_and_the_limit(driver, phases, set_kw, limit_kw, power_kw):
    car = driver("car", phases=phases, stay_h=10, need_kwh=40)
    out = car.step(900, charge_set_kw=set_kw, power_limit_kw=limit_kw)
    assert out["power_kw"] == pytest.approx(power_kw)
    assert out["missing_kwh"] == pytest.approx(40 - 0.9 * power_kw / 4)
    assert out["departure_h"] == 9.75


def test_a_driver_may_change_the_need_and_leave_early(driver):
    car = driver("car", efficiency=1)
    car.step(3600, stay_h=10, need_kwh=30)
    assert car.step(3600, stay_h=9, need_kwh=35)["missing_kwh"] == pytest.approx(13)
    out = car.step(3600, stay_h=0, need_kwh=0)
    assert (out["power_kw"], out["missed_kw"]) == (0, pytest.approx(13))


def test_half_a_phase_is_refused(driver):
    with pytest.raises(FMICallException):
        driver("car", phases=1.5, initialise=False).fmu.exitInitializationMode()


@STEPS
def test_the_timer_charges_what_can_wait_no_longer(driver, step_s, parts):
    idle = drive(driver("car"), [(1, 9, 20)], step_s, parts, charge_set_kw=0)
    timed = drive(driver("car"), [(1, 9, 20)], step_s, parts, charge_set_kw=0, timer_on=1)
    assert idle["missed_kw"] == pytest.approx(20) and timed["missed_kw"] == pytest.approx(
        0, abs=1e-4
    )
    assert timed["power_kw"] == pytest.approx(20 / 0.9, rel=1e-5)
