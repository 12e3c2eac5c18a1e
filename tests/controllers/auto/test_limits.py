"""Coordination by prices, against one central problem."""

import numpy as np
import pytest
from auto_districts import BATTERIES, HEAT_PUMPS, run, write
from cosim_controllers import admm
from scipy import optimize


@pytest.mark.parametrize("seed", range(3))
def test_admm_with_overlapping_limits_finds_the_central_optimum(seed):
    """Each party wants to stay near its wish. Feeders nest, and a voltage weighs them all."""
    rng = np.random.default_rng(seed)
    wish_kw, proximal = rng.uniform(0, 10, (5, 1, 3)), 1.5
    rows = np.array([[1, 1, 1, 1, 1], [1, 1, 1, 0, 0], [0, 1, 1, 0, 0], rng.uniform(0.2, 1, 5)])
    most_kw = rng.uniform(0.5, 0.8, (4, 3)) * (rows @ wish_kw[:, 0])

    def local_plans(prices, last_kw):
        return ((wish_kw - prices + proximal * last_kw) / (1 + proximal)).clip(0)

    state = admm.AdmmState(wish_kw.copy(), wish_kw.copy(), 0 * wish_kw, np.zeros((4, 3)))
    admm.iterate(
        local_plans,
        admm.Sharing(rows[..., np.newaxis], proximal, np.full(4, np.inf)),
        admm.Limits(np.full((4, 3), -np.inf), most_kw),
        state,
        admm.Delivered(*np.ones((2, 2000, 5), dtype=bool)),
        1e-9,
    )
    for step, own_kw in enumerate(wish_kw[:, 0].T):
        best = optimize.minimize(
            lambda kw, own_kw=own_kw: ((kw - own_kw) ** 2).sum() / 2,
            np.zeros(5),
            bounds=[(0, None)] * 5,
            constraints=optimize.LinearConstraint(rows, ub=most_kw[:, step]),
            tol=1e-12,
        )
        assert state.plans_kw[:, 0, step] == pytest.approx(best.x, abs=1e-4)


def test_prices_keep_an_import_limit_at_about_the_central_cost(tmp_path):
    study = write(tmp_path, BATTERIES)
    keys = {"time__step_s": 3600, "tariff__import_eur_kwh__day_ahead__std_eur_kwh": 0.15}
    free = run(study, "free", 1, **keys).kpis
    keys["controller__options__limits"] = {"import_kw": 4}
    prices, central = (
        run(study, solver, 1, controller__options__solver=solver, **keys).kpis
        for solver in ("prices", "central")
    )
    assert free["import_peak_kw"] > 6
    # ADMM stops at 2 % of the plans, and the grid's losses are learnt only as they occur.
    assert central["import_peak_kw"] < 4.05 and prices["import_peak_kw"] < 4.2
    assert prices["cost_eur"] == pytest.approx(central["cost_eur"], rel=0.02)


def test_a_limit_that_cannot_be_kept_is_counted_and_still_flattens(tmp_path):
    study = write(tmp_path, BATTERIES, "2019-01-21")
    keys = {"time__step_s": 3600, "tariff__import_eur_kwh__day_ahead__std_eur_kwh": 0.15}
    free = run(study, "free", 1, **keys)
    held = run(study, "held", 1, controller__options__limits={"import_kw": 0.1}, **keys)
    beyond = (held.timeseries["district.import_kw"][:-1] > 0.1002).sum()
    assert held.kpis["plan_limits_exceeded"] == beyond > 5
    assert f"beyond controller.options.limits in {beyond} steps" in held.info["warnings"][0]
    assert held.kpis["import_peak_kw"] < 0.6 * free.kpis["import_peak_kw"]


def test_switched_heat_pumps_take_turns_under_a_limit_that_follows_the_mean(tmp_path):
    study = write(tmp_path, HEAT_PUMPS, "2019-01-21")
    keys = {"district__buildings": 24, "time__step_s": 1800}
    ratios = []
    for name, limits in ("free", {}), ("held", {"import_over_mean": 1.6}):
        own = run(study, name, 1, controller__options__limits=limits, **keys)
        ratios.append(own.kpis["import_peak_kw"] / own.timeseries["district.import_kw"].mean())
    assert ratios[1] < 2 < ratios[0]
