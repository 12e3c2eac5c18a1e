import numpy as np
import pytest
from booster_cases import random_problem
from cosim_controllers.booster.mpc_bisection import first_move, plan
from cosim_controllers.booster.mpc_model import build
from cosim_controllers.booster.mpc_problem import Booster

import cosim


def objective(booster, ahead, start_c, rod_kw, preheat_kw):
    tank_c = start_c + np.cumsum(rod_kw + preheat_kw - ahead.demand_kw) / booster.tank_kw_k
    slack_k = np.maximum(booster.min_c - tank_c, 0) + np.maximum(tank_c - booster.max_c, 0)
    costs = (rod_kw + ahead.residual_kw) ** 2 + ahead.heat_price * preheat_kw
    return costs.sum() + booster.slack_price * slack_k.sum()


@pytest.mark.parametrize("seed", range(60))
def test_exact_solver_agrees_with_pyomo(seed):
    booster, ahead, start_c, forecast = random_problem(seed)
    rod_kw, preheat_kw = plan(booster, ahead, start_c)
    oracle = cosim.CompiledModel(build(booster, 96)).solve(start_c=start_c, **ahead._asdict())
    assert objective(booster, ahead, start_c, rod_kw, preheat_kw) == pytest.approx(
        oracle.objective, rel=1e-6
    )
    assert rod_kw.min() >= 0 and rod_kw.max() <= booster.rod_max_kw
    assert (preheat_kw >= 0).all() and (preheat_kw <= ahead.preheat_max_kw).all()
    # The rod's move is unique; the interior-point oracle gets within its own tolerance of it.
    assert rod_kw[0] == pytest.approx(oracle["rod_kw"][0], abs=1e-2)
    assert first_move(np.array(booster), start_c, *forecast)[0] == rod_kw[0]


def test_the_cases_start_on_both_sides_of_the_bounds():
    starts = [random_problem(seed)[2] for seed in range(60)]
    assert sum(start < 55 for start in starts) >= 5 and sum(start > 95 for start in starts) >= 5


def test_surplus_is_absorbed_and_dear_heat_is_spared_while_the_tank_has_room():
    booster = Booster(100.0, 30.0, 55.0, 95.0, 167.44, 146.51, 42.0, 0.01, 50.0, 1e5)
    flat = np.ones(8)
    move = first_move(np.array(booster), 70.0, 2 * flat, 9 * flat, 0.1 * flat, 60 * flat)
    assert move == pytest.approx((7.0, 0.0), abs=1e-9)
