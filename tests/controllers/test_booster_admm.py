"""The whole-plan solver and ADMM, against PIQP on the Pyomo statements."""

import numpy as np
import pytest
from booster_cases import random_problem
from cosim_controllers.booster import admm
from cosim_controllers.booster.central_model import CentralProblem
from cosim_controllers.booster.district_limits import DistrictLimits
from cosim_controllers.booster.storage_dispatch import cheapest, relax_bounds
from cosim_controllers.booster.supply_temperature import plan_c
from scipy.optimize import LinearConstraint, minimize


def district(seed, count=4, steps=24):
    """Some tanks start out of range, and the limits cannot always be kept."""
    rng = np.random.default_rng(seed)
    residual_kw, most_kw, bounds = [], [], []
    for n in range(count):
        own, ahead, tank_c, _ = random_problem(100 * seed + n, steps)
        residual_kw.append(ahead.residual_kw)
        most_kw.append([np.full(steps, own.rod_max_kw), ahead.preheat_max_kw])
        bounds.append([ahead.demand_kw.cumsum() + (c - tank_c) * own.tank_kw_k for c in (55, 95)])
    least, most = np.array(bounds).swapaxes(0, 1).copy()
    local = admm.LocalProblems(np.array(residual_kw), np.array(most_kw), least, most, 0.01)
    relax_bounds(least, most, local.most_kw.sum(axis=1))
    high_kw = rng.uniform(-10, 40, (2, steps))
    return local, admm.Limits(high_kw - rng.uniform(5, 60, (2, steps)), high_kw)


@pytest.mark.parametrize("seed", range(20))
def test_a_whole_plan_equals_slsqp(seed):
    rng, (local, _) = np.random.default_rng(seed), district(seed, 1, 10)
    first_cost, rise = rng.normal(0, 20, (1, 2, 10)), rng.uniform(0.5, 5, 2)
    plan = cheapest(first_cost, rise, local.most_kw, local.least_heat, local.most_heat).ravel()
    cost, slope, sums = first_cost.ravel(), rise.repeat(10), np.tile(np.tri(10), 2)
    low, high = local.least_heat[0], local.most_heat[0]
    best = minimize(
        lambda x: (cost @ x + slope @ x**2 / 2, cost + slope * x), np.zeros(20), jac=True,
        method="SLSQP", bounds=[(0, most) for most in local.most_kw.ravel()], tol=1e-12,
        constraints=LinearConstraint(sums, low - 1e-7, high + 1e-7),
    )  # fmt: skip
    np.testing.assert_allclose(plan, best.x, atol=1e-3)


@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize("seed", range(5))
def test_the_buildings_reach_the_central_optimum(seed, loss, monkeypatch):
    monkeypatch.setattr(admm, "TOLERANCE", 0)
    local, limits = district(seed)
    shape = local.most_kw.shape
    state = admm.AdmmState(*np.zeros((3, *shape)), np.zeros(shape[1:]))
    delivered = admm.Delivered(*np.random.default_rng(seed).random((2, 600, shape[0])) >= loss)
    admm.iterate(local, limits, state, delivered)
    best = CentralProblem(local).solve(local, limits)[1]
    assert admm.objective(local, limits, state.plans_kw) == pytest.approx(best, rel=1e-4)


def test_an_error_at_the_transformer_becomes_a_reserve_at_that_time_of_day():
    limits = DistrictLimits(np.array([200.0, np.nan]), np.array([0.0, 1000.0]), 0, 1.5, 900)
    fixed_kw = np.array([100.0, 500.0])
    for turn in range(96):
        limits.announce(fixed_kw, np.zeros(2))
        limits.read(fixed_kw + np.array([40 * (turn == 40), np.nan if turn == 3 else 0]))
    headroom = limits.headroom(np.tile(fixed_kw[:, np.newaxis], 96), np.zeros(96)).most_kw
    near = np.abs(np.arange(96) - 40) <= 8
    np.testing.assert_allclose(headroom, [np.where(near, 40, 100), np.full(96, 400)], atol=0.01)


def limits_after(steps, heat_kw=500.0, given_kw=(np.nan, np.nan)):
    """With records of 150 kW of import and 1000 kW of heat, and forecasts without an error."""
    limits = DistrictLimits(np.array(given_kw), np.array([150.0, 1000.0]), 0, 1.5, 900)
    for step in range(steps):
        fixed_kw = np.array([100.0, 500.0 if step else heat_kw])
        limits.announce(fixed_kw, np.zeros(2))
        limits.read(fixed_kw)
    return limits


def headroom_kw(limits, rods_kw=0):
    return limits.headroom(np.outer([100, 500], np.ones(96)), np.zeros(96), rods_kw).most_kw


def test_hours_that_were_never_seen_are_expected_to_bring_a_new_import_peak():
    power_kw = headroom_kw(limits_after(24))[0]
    assert power_kw[0] == 50 and (power_kw[1:72] < 0).all() and (power_kw[72:] == 50).all()
    assert (headroom_kw(limits_after(96))[0] == 50).all()
    assert (headroom_kw(limits_after(24, given_kw=(150, np.nan)))[0] == 50).all()


@pytest.mark.parametrize(
    ("steps", "heat_kw", "given_kw", "spare_kw"),
    [
        (96, 500, np.nan, 100),
        (96, 970, np.nan, 30),
        (96, 1000, np.nan, 0),
        (97, 1000, np.nan, 100),
        (96, 500, 900, 0),
    ],
)
def test_rods_beyond_their_headroom_get_the_heat_that_the_last_day_left_to_the_record(
    steps, heat_kw, given_kw, spare_kw
):
    limits, beyond = limits_after(steps, heat_kw, (np.nan, given_kw)), np.arange(96) < 8
    power_kw, preheat_kw = headroom_kw(limits, np.where(beyond, 250, 50))
    np.testing.assert_allclose(preheat_kw, 400 + spare_kw * beyond)
    np.testing.assert_allclose(power_kw, [50 - spare_kw / 2] + 95 * [50])


def test_rods_that_are_off_get_no_heat_when_the_load_alone_is_beyond_the_limit():
    power_kw, preheat_kw = headroom_kw(limits_after(96, given_kw=(60, np.nan)))
    assert (power_kw == -40).all() and (preheat_kw == 400).all()


def test_the_pipes_shave_a_peak_by_what_they_hold():
    demand_kw = np.where(np.abs(np.arange(48) - 30.5) < 4, 900.0, 500.0)
    range_c = np.outer([50, 70], np.ones(48))
    supply_c = plan_c(demand_kw, *range_c, 50, 28, 0.3, 700)
    heat_kw = demand_kw + 28 * np.diff(supply_c, prepend=50) + 0.3 * (supply_c - 50)
    # Less the loss of pipes that are 10 K warmer on average while they empty.
    assert heat_kw.max() == pytest.approx(900 - 20 * 28 / 8 + 0.3 * 10, abs=1)
    assert supply_c[:8].max() == pytest.approx(50, abs=1e-6) == supply_c[-1]
