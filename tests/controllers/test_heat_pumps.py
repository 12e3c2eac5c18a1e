"""The heat-pump planner against brute force and the paper's constraints."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from cosim_controllers.heat_pumps.milp_planner import Planner


def fleet(seed, count, steps):
    rng = np.random.default_rng(seed)
    heat_kwh = rng.uniform(0.5, 2, count)
    systems = SimpleNamespace(
        heat_kwh=heat_kwh, power_kw=heat_kwh * 4 / rng.choice([2.5, 4.5], count),
        capacity_kwh=heat_kwh * rng.uniform(3, 8, count),
    )  # fmt: skip
    demand_kwh = heat_kwh[:, None] * rng.uniform(0, 0.9, (count, steps))
    return systems, systems.capacity_kwh / 2, demand_kwh


def levels(systems, start_kwh, demand_kwh, on):
    return start_kwh[:, None] + np.cumsum(on * systems.heat_kwh[:, None] - demand_kwh, axis=-1)


def plan(systems, start_kwh, demand_kwh, lengths, binary, gap):
    planner = Planner(
        systems, lengths, binary, 0.0, 0.3, gap, 600.0
    )  # no machine reaches the limit
    return planner.plan(start_kwh, demand_kwh, np.zeros(len(start_kwh)))


@pytest.mark.parametrize("seed", range(8))
def test_the_milp_equals_brute_force(seed):
    systems, start_kwh, demand_kwh = case = fleet(seed, 3, 5)
    every = np.reshape(list(itertools.product([0, 1], repeat=15)), (-1, 3, 5))
    level = levels(*case, every) / systems.capacity_kwh[:, None]
    valid = ((level >= 0) & (level <= 1)).all(axis=(1, 2)) & (level[..., -1] >= 0.3).all(axis=1)
    best_kw = (every * systems.power_kw[:, None]).sum(axis=1).max(axis=1)[valid].min()
    result = plan(systems, start_kwh, demand_kwh, [1] * 5, 5, gap=0)
    assert result.peak_kw == pytest.approx(best_kw) == (systems.power_kw @ result.on).max()


@pytest.mark.parametrize("seed", range(3))
def test_a_large_plan_keeps_every_buffer_and_is_near_its_bound(seed):
    systems, _, demand_kwh = case = fleet(seed, 100, 32)
    result = plan(*case, [1] * 32, 32, gap=0.02)
    level = levels(*case, result.on) / systems.capacity_kwh[:, None]
    assert level.min() >= -1e-6 and level.max() <= 1 + 1e-6 and level[:, -1].min() >= 0.3 - 1e-6
    # No plan gets under the mean power that the demand and the end level ask for.
    runs = (demand_kwh.sum(axis=1) - 0.2 * systems.capacity_kwh) / systems.heat_kwh
    assert systems.power_kw @ runs / 32 <= result.bound_kw + 1e-6
    assert (systems.power_kw @ result.on).max() <= 1.0205 * result.bound_kw


def test_blocks_relax_the_problem():
    case = fleet(0, 20, 16)
    fine, coarse = plan(*case, [1] * 16, 2, gap=1), plan(*case, [1, 1, 1, 5, 8], 2, gap=1)
    assert 0 < coarse.bound_kw <= fine.bound_kw + 1e-6


def test_a_demand_past_the_pump_gets_a_plan_that_runs_all_the_time():
    systems, start_kwh, demand_kwh = fleet(0, 2, 12)
    demand_kwh[0] = 3 * systems.heat_kwh[0]
    assert plan(systems, start_kwh, demand_kwh, [1] * 12, 12, gap=0).on[0].all()
