"""The DP, the ILP and the fleet planner against brute force on the paper's rules."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from chp_cases import paper_fleet, paper_house, shares
from cosim_controllers.microchp.fleet_problem import Fleet, band_conflict, house_conflict
from cosim_controllers.microchp.fleet_search import plan_fleet
from cosim_controllers.microchp.house_dp import QUARTERS, House
from cosim_controllers.microchp.ilp_model import solve

import cosim

PERIODS = 10
ROUNDING = 1e-6  # the solver's tolerance; costs are of order 1


def random_house(rng):
    return House(
        "b",
        rng.uniform(0, 0.7, PERIODS),
        rng.uniform(0.5, 4),
        int(rng.choice([-6, -2, -1, 1, 2, 3, 7])),
        rng.uniform(0.15, 0.25),
        rng.choice([0.25, 0.3]),
        int(rng.integers(3, 6)),
        int(rng.integers(2, 5)),
        1,
        3.5,
        4.5,
    )


def every_schedule(house):
    made = (shares(house, on) for on in product((0, 1), repeat=PERIODS))
    return 4 * np.array([row for row in made if row is not None]).reshape(-1, PERIODS)


def test_the_dp_finds_the_best_of_all_schedules_or_says_there_is_none():
    rng, possible = np.random.default_rng(1), []
    for _ in range(150):
        house, cost = random_house(rng), rng.normal(size=PERIODS)
        options, found = every_schedule(house), house.cheapest(cost[:, None] * QUARTERS)
        possible.append(len(options) > 0)
        assert found.breach_kwh.any() != possible[-1]
        if possible[-1]:
            assert (4 * shares(house, found.on) == found.quarters).all()
            assert cost @ found.quarters == pytest.approx((options @ cost).min(), abs=ROUNDING)
    assert 75 < sum(possible) < 145


def test_ilp_fleet_planner_and_brute_force_agree():
    rng, seen = np.random.default_rng(2), {"impossible": 0, "binding": 0, "free": 0}
    for _ in range(60):
        houses, cost = [random_house(rng), random_house(rng)], rng.normal(size=(2, PERIODS))
        lower_kw = 0.2 * (rng.random(PERIODS) < 0.2)
        fleet = Fleet(houses, cost, lower_kw, rng.uniform(1.2, 2.6, PERIODS))
        a, b = map(every_schedule, houses)
        power_kw = houses[0].quarter_kw * a[:, None] + houses[1].quarter_kw * b
        fits = ((power_kw >= fleet.lower_kw) & (power_kw <= fleet.upper_kw)).all(axis=2)
        costs, plan = (a @ cost[0])[:, None] + b @ cost[1], plan_fleet(fleet, 0, 400)
        missed = house_conflict(fleet, plan.schedules) or fleet.outside_kw(plan.schedules).any()
        assert bool(missed) != fits.any()
        if missed:
            seen["impossible"] += 1
            with pytest.raises(cosim.RunError):
                solve(fleet, 0, 10)
            continue
        best = costs[fits].min()
        seen["binding" if best > costs.min() else "free"] += 1
        assert solve(fleet, 0, 10).cost == pytest.approx(best, abs=ROUNDING)
        assert plan.bound - ROUNDING <= best <= plan.cost + ROUNDING
        assert band_conflict(fleet, rng.normal(size=PERIODS)) is None  # no false proof
    assert min(seen.values()) >= 5, seen


@pytest.mark.parametrize(("count", "lower_kw"), [(10, 0), (10, 1), (200, 0)])
def test_the_papers_fleet_reaches_its_bound(count, lower_kw):
    fleet = paper_fleet(count, lower_kw * (np.arange(240) // 100 == 1), count / 2)
    plan = plan_fleet(fleet, 0, 3000)
    made = np.array([shares(h, s.on) for h, s in zip(fleet.houses, plan.schedules, strict=True)])
    assert made.sum() == plan.cost == plan.bound == 99.25 * count
    assert (fleet.lower_kw <= made.sum(axis=0)).all()
    assert made.sum(axis=0).max() <= count / 2


@pytest.mark.parametrize(
    ("band", "words"),
    [
        ({"upper_kw": 4}, "must produce at least .* the upper bound allows 4 kW"),
        # Eight may start, at a quarter: the two fullest would pass 9 kWh within their run.
        ({"lower_kw": 3}, "in period 1: .* at most 2 kW"),
        # A buffer bridges some 25 periods, so any longer part of 81 to 120 is a proof.
        (
            {"upper_kw": 10.0 * (np.arange(240) // 40 != 2)},
            r"periods [89]\d to 1[012]\d: .* allows 0 kW",
        ),
    ],
)
def test_an_impossible_band_is_explained(band, words):
    fleet = paper_fleet(**band)
    outside_kw = fleet.outside_kw(plan_fleet(fleet, 0, 3000).schedules)
    assert re.search(words, band_conflict(fleet, outside_kw))


def test_a_house_that_cannot_keep_up_runs_flat_out_and_is_named():
    fleet = replace(paper_fleet(1), houses=[paper_house(3, np.full(240, 0.9))])
    schedules = fleet.cheapest(fleet.cost)
    assert schedules[0].on.all()
    assert "b3 cannot keep its buffer" in house_conflict(fleet, schedules)
