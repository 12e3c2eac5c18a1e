"""The microchp-fleet study in closed loop, checked from the recorded series alone."""

import numpy as np
import pytest
from chp_cases import paper_house, shares

import cosim

ROUNDING = 1e-5  # profiles are single precision


def recorded(run, signal):
    return np.array([run.timeseries[f"{name}.{signal}"] for name in run.info["buildings"]])


def check(run, cap_kw):
    """Equations 1 to 9 and 11, and the end condition. Gives the electricity of each period."""
    on, demand_kwh = recorded(run, "chp_on"), recorded(run, "heat_kw").astype(float) / 10
    assert set(on.flat) == {0, 1}
    made = [shares(paper_house(n + 1, demand_kwh[n]), on[n]) for n in range(len(on))]
    assert all(row is not None for row in made)
    made = np.array(made)
    assert recorded(run, "chp_heat_kw") == pytest.approx(8 * made)
    assert recorded(run, "chp_kw") == pytest.approx(made)
    level_kwh = recorded(run, "level_kwh")
    assert level_kwh[:, 0] == pytest.approx(np.arange(len(on)) + 1)
    assert np.diff(level_kwh) == pytest.approx((0.8 * made - demand_kwh)[:, :-1], abs=ROUNDING)
    assert made.sum(axis=0).max() <= cap_kw
    assert run.kpis["refused_commands"] == run.kpis["band_missed_h"] == 0
    assert run.kpis["unmet_heat_mwh"] == pytest.approx(0, abs=1e-9)
    return made.sum(axis=0)


def test_capped_executes_the_optimum(tmp_path):
    run = cosim.run("microchp-fleet", "capped", out=tmp_path)
    power_kw = check(run, 5)
    assert len(power_kw) == 240
    assert (recorded(run, "heat_kw") == 3.5).all()
    assert power_kw.sum() == 992.5
    assert run.kpis["production_periods"] == pytest.approx(992.5)
    assert run.kpis["plan_bound"] == pytest.approx(992.5)
    assert recorded(run, "net_kw") == pytest.approx(
        recorded(run, "load_kw") - recorded(run, "chp_kw"), abs=ROUNDING
    )


@pytest.mark.parametrize(("scenario", "cap_kw"), [("priced", 10), ("capped-priced", 5)])
def test_the_priced_scenarios_earn_within_a_percent_of_their_bound(tmp_path, scenario, cap_kw):
    run = cosim.run("microchp-fleet", scenario, out=tmp_path)
    earned_eur = check(run, cap_kw) @ recorded(run, "price_eur_mwh")[0] / 10_000
    assert run.kpis["revenue_eur"] == pytest.approx(earned_eur, rel=ROUNDING)
    assert 0.99 <= earned_eur / -run.kpis["plan_bound"] <= 1 + ROUNDING


def test_the_three_controllers_agree_in_the_plant(tmp_path):
    made = {}
    for use in ("chp-dp", "chp-ilp", "chp-fleet"):
        options = {"objective": "price", "gap": 0, "horizon_h": 3}
        changes = {"district.buildings": 2, "controller": {"use": use, "options": options}}
        run = cosim.run("microchp-fleet", "priced", out=tmp_path / use, overrides=changes)
        made[use] = run.timeseries["district.plan_cost"].iloc[0]
        assert run.kpis["refused_commands"] == 0
    assert made["chp-ilp"] == pytest.approx(made["chp-dp"], rel=ROUNDING)
    assert made["chp-fleet"] == made["chp-dp"]


def test_replanning_keeps_houses_warm_that_a_fixed_plan_leaves_cold(tmp_path):
    online = cosim.run("microchp-fleet", "online", out=tmp_path / "a", days=3)
    blind = {"controller.options": {"departure_kwh": 1000, "replan_h": 24, "horizon_h": 24}}
    fixed = cosim.run("microchp-fleet", "online", out=tmp_path / "b", days=3, overrides=blind)
    assert online.kpis["unmet_heat_mwh"] == online.kpis["refused_commands"] == 0
    assert online.kpis["plans"] > fixed.kpis["plans"] == 3
    assert fixed.kpis["unmet_heat_mwh"] > 0


def test_an_impossible_band_stops_the_run_with_its_reason(tmp_path, cli):
    arguments = "run", "microchp-fleet", "--scenario", "capped", "--out", tmp_path / "run"
    code, text = cli(*arguments, "--set", "controller.options.upper_kw=0.4")
    assert code != 0
    assert "the production band is impossible in period" in " ".join(text.split())
