"""The terraced houses' controllers and guard in closed loop, for a day."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from cosim_controllers.terraced.ga import Ga
from cosim_controllers.terraced.guard import SetCheck
from cosim_controllers.terraced.milp import Milp
from cosim_controllers.terraced.plant import planning_inputs

import cosim

QUICK_GA = {"controller.options.population": 20, "controller.options.generations": 30}
SETPOINTS = ["district.pump_1_set_c", "district.pump_2_set_c", "b01.tank_set_c"]


class Reseeded(Ga):
    def setup(self, district):
        super().setup(district)
        self.district = replace(district, seed=5)


class Compared(Milp):
    outputs = (*Milp.outputs, "excess")

    def step(self, obs):
        if obs.time.hour % 6 or obs.time.minute:
            return super().step(obs)
        parameters = self.parameters(planning_inputs(self._plant, obs))
        fast = self.problem.solve_rounded(self._round, **parameters)
        plain = cosim.CompiledModel(self.problem.model.clone(), "appsi_highs")
        best = plain.solve(**parameters).objective
        assert fast.bound <= best + 1e-6
        return super().step(obs) | {"excess": (fast.objective - best) / abs(fast.objective)}


@pytest.fixture
def day(tmp_path_factory):
    def run(scenario, keys=None):
        keys = {"controller.placement": "inline"} | (keys or {})
        out = tmp_path_factory.mktemp("run")
        return cosim.run("terraced", scenario, out=out, days=1, overrides=keys)

    return run


def test_both_optimisers_beat_the_rules_and_all_books_close(day):
    runs = {name: day(name).kpis for name in ("rules", "milp", "ga")}
    for kpis in runs.values():
        assert kpis["heat_balance_error"] < 1e-9 and kpis["power_balance_error"] < 1e-9
        assert kpis["pv_share"] + kpis["battery_share"] + kpis["grid_share"] == pytest.approx(1)
        assert kpis["supply_shortfall_kh"] == kpis["unmet_heat_mwh"] == 0
    cost = {name: kpis["settled_cost_eur"] for name, kpis in runs.items()}
    assert max(cost["milp"], cost["ga"]) < cost["rules"]
    # The GA's model is a second implementation of the plant, so it must track the FMUs.
    assert runs["ga"]["plan_charge_rmsd_pct"] < 2
    assert runs["ga"]["plan_heat_nrmsd"] < 0.1
    assert cost["milp"] == pytest.approx(cost["ga"], rel=0.03)


def test_the_same_seed_gives_the_same_plan(day):
    first, again = (day("ga", QUICK_GA).timeseries for _ in range(2))
    assert first.equals(again)
    other = day("ga", {"controller.use": Reseeded} | QUICK_GA).timeseries
    assert not first[SETPOINTS].equals(other[SETPOINTS])


def test_a_plan_has_no_effect_until_its_latency_is_over(day):
    keys = QUICK_GA | {"controller.options.latency_h": 5}
    one, other = (
        day("ga", keys | {"controller.options.population": n}).timeseries for n in (20, 22)
    )
    differs = (one.filter(like="_set_c") != other.filter(like="_set_c")).any(axis=1)
    assert 5 * 12 <= differs.argmax() < 12 * 12


def test_the_guard_keeps_the_supply_warm_under_a_forecast_30_percent_too_low(day):
    low = {f"forecast.signals.{name}.scale": 0.7 for name in ("space_heat_kw", "hot_water_kg_s")}
    low["time.start"] = "2019-03-19"  # sunny, so that the plan charges the store and then rests
    guarded, bare = day("ga", low).kpis, day("ga", low | {"controller.guard": None}).kpis
    assert guarded["guard_interventions"] > 0
    assert guarded["supply_shortfall_kh"] == 0 and bare["supply_shortfall_kh"] > 0.1
    assert bare["unmet_heat_mwh"] > 0 and "guard_interventions" not in bare


def test_the_rounded_milp_is_within_its_gap_of_pyomo_and_highs_alone(day):
    run = day("milp", {"controller.use": Compared, "controller.options.horizon_h": 4})
    excess = run.timeseries["district.excess"].to_numpy()
    assert np.all((excess > -1e-3) & (excess <= 0.01))


def test_set_check_forces_on_at_27_c_and_off_2_k_above_the_setpoint():
    guard = SetCheck()
    known = {"store.supply_set_c": 25}
    guard.setup(cosim.District("district", known, {"pump_1_c": (0, 90)}, 60, "UTC", 0, []))

    def check(store_c, set_c):
        now = {f"store_{where}_c": store_c for where in ("top", "mean", "bottom")}
        now |= {"pump_1_set_c": set_c, "pump_1_speed": 1}
        return guard.step(cosim.Observation(datetime.now(UTC), "district", now, {}))["pump_1_c"]

    assert [check(c, 0) for c in (27.1, 27, 29.9, 30, 28)] == [0, 30, 30, 0, 0]
    assert [check(c, 34) for c in (33, 36, 36.1)] == [34, 34, 0]


@pytest.mark.parametrize("use", ["rules", "milp", "ga", "set-check"])
def test_another_district_is_refused_with_what_it_lacks(small, use):
    with pytest.raises(cosim.InputError, match="pump_1_c"):
        small.run(keys={"controller.use": use})


def test_the_heat_pump_and_the_battery_fit_into_another_study(small):
    battery = {
        "model": "battery",
        "prefix": "battery_",
        "inputs": {"request_kw": "load_kw - pv_kw"},
    }
    pump = {"model": "heat_pump", "prefix": "extra_", "parameters": {"inlet_set_c": 40}}
    meter = "load_kw + rod_kw - pv_kw + extra_power_kw + battery_charge_kw - battery_discharge_kw"
    keys = {"district.devices": {"battery": battery, "extra": pump}, "grid.building_kw": meter}
    after, before = small.run("simple", keys).timeseries, small.run("simple").timeseries
    flows = after["b01.battery_charge_kw"] - after["b01.battery_discharge_kw"]
    assert flows.abs().max() > 1
    np.testing.assert_allclose(after["b01.net_kw"] - before["b01.net_kw"], flows + 2.5)
