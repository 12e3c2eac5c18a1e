"""The heat plant in closed loop with its network, its controllers and its prices."""

from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from cosim_controllers.auto.mpc import AutoMpc
from cosim_networks import heat_plant
from plant_optimum import least_cost_eur

import cosim
from cosim.clock import Clock
from cosim.inputs.profiles.prices import day_ahead

STUDY = Path(heat_plant.__file__).with_name("study.yaml")
SMALL_PLANT = {
    f"district.plant.{name}.parameters.nominal_kw": 50
    for name in ("heat_pump", "chp", "boiler", "electric_boiler")
} | {"district.plant.store.parameters.volume_m3": 10}


class Restarted(AutoMpc):
    def step(self, obs):
        state = self.get_state()
        self.setup(self.district)
        self.set_state(state)
        return super().step(obs)


@pytest.fixture
def run(tmp_path_factory):
    def run(scenario, days, keys=None):
        out = tmp_path_factory.mktemp("run")
        return cosim.run(STUDY, scenario, out=out, days=days, overrides=keys)

    return run


def failed(run):
    return [check["name"] for check in run.info["audit"] if check["verdict"] == "failed"]


def test_a_week_with_foresight_is_near_the_optimum_and_cheaper_than_the_rules(run):
    rules, perfect = run("rules", 7), run("price-perfect", 7)
    for own in (rules, perfect):
        assert not failed(own) and own.kpis["unmet_heat_mwh"] < 1e-6
    assert 1 <= perfect.kpis["cost_eur"] / least_cost_eur(perfect) < 1.03
    assert perfect.kpis["cost_eur"] < rules.kpis["cost_eur"]


def test_without_foresight_the_store_covers_the_errors(run):
    naive = run("price-naive", 2)
    assert not failed(naive) and naive.kpis["unmet_heat_mwh"] < 1e-6


@pytest.mark.parametrize("scenario", ["rules", "price-perfect"])
def test_what_a_small_plant_cannot_give_is_not_supplied(run, scenario):
    small = run(scenario, 0.5, SMALL_PLANT)
    stored_mwh = 0.5 * 10 * 4.186 / 3.6 * 60 / 1000
    assert 0.2 * 11 < small.kpis["heat_supplied_mwh"] < 0.2 * 12 + stored_mwh
    assert small.kpis["unmet_heat_mwh"] > 1
    assert not [name for name in failed(small) if "store" in name or "balance" in name]


@pytest.mark.parametrize(
    ("keys", "check"),
    [
        (SMALL_PLANT | {"heat_network.inputs": None}, "heat that the plant does not have (store)"),
        (
            {"district.plant.store.inputs.drawn_kw": "0.99 * heat_supply_kw"},
            "balance of plant and network (store)",
        ),
        (
            {"heat_network.parameters.supply_set_c": 90},
            "supply hotter than the store gives (store)",
        ),
        (
            {"district.plant.chp.parameters.efficiency": 0.95},
            "more energy than the fuel holds (chp)",
        ),
    ],
)
def test_the_audit_names_heat_from_nowhere(run, keys, check):
    assert check in failed(run("rules", 0.5, keys))


def test_a_further_source_is_not_charged_to_the_plant(run):
    keys = {
        "heat_network.sources": ["source", "n9"],
        "heat_network.parameters": {"source_2.flow_share": 0.3},
        "district.plant.store.inputs.drawn_kw": "heat_supply_kw - source_2_heat_kw",
    }
    both = run("rules", 0.125, keys)
    assert not failed(both) and both.timeseries["district.source_2_heat_kw"].min() > 50


def test_a_price_file_replaces_the_generated_prices(run, tmp_path):
    rows = "".join(f"2019-01-01T{hour:02}:00Z,{hour}\n" for hour in range(24))
    (file := tmp_path / "prices.csv").write_text("time,price_eur_mwh\n" + rows)
    prices = run("rules", 0.125, {"tariff.import_eur_kwh.file": str(file)}).timeseries
    assert list(prices["district.import_eur_kwh"][::4]) == pytest.approx([0.05, 0.051, 0.052])


def test_generated_prices_have_their_moments_whatever_the_window():
    def dark(clock):
        return SimpleNamespace(ghi_w_m2=np.zeros(clock.steps))

    year = Clock(datetime(2019, 1, 1, tzinfo=UTC), 3600, 8760, "Europe/Vienna")
    prices = day_ahead(0.08, 0.045, year, dark, seed=1)
    assert (prices.mean(), prices.std()) == pytest.approx((0.08, 0.045))
    assert day_ahead(0.08, 0.045, year.window(-5, 30), dark, 1)[5:] == pytest.approx(prices[:30])
    assert day_ahead(0.08, 0.045, year, dark, seed=2) != pytest.approx(prices)


def test_an_emission_factor_cannot_be_generated_as_a_price(run):
    prices = {"day_ahead": {"mean_eur_kwh": 0.3, "std_eur_kwh": 0.1}}
    with pytest.raises(cosim.InputError, match="import_co2_kg_kwh is no price"):
        run("rules", 1, {"tariff.import_co2_kg_kwh": prices})


def test_a_restored_planner_goes_on_with_its_plan(run):
    keys = {"controller.use": Restarted}
    assert run("price-naive", 0.25, keys).timeseries.equals(run("price-naive", 0.25).timeseries)


def warned(run, words):
    return any(words in text for text in run.info["warnings"])


def test_the_rules_start_more_units_when_the_store_is_empty_before_heat_is_unmet(run):
    small = run("rules", 0.5, {"district.plant.store.parameters.volume_m3": 0.5})
    series = small.timeseries
    empty = series["district.store_usable_kwh"] < 0.1
    assert empty.any() and series["district.chp_heat_kw"][empty].max() > 0
    assert series["district.unmet_heat_kw"].max() < 1


def test_under_the_rules_a_unit_makes_room_for_the_least_load_of_the_next(run):
    small = run("rules", 0.5, {"district.plant.store.parameters.volume_m3": 2})
    assert small.kpis["chp_mwh"] > 0.1 and small.kpis["unmet_heat_mwh"] < 1e-6
    assert small.kpis["spilled_mwh"] < 0.005 * small.kpis["heat_supplied_mwh"]


@pytest.mark.parametrize("price", [0.055, 0])
def test_the_standard_cost_and_co2_count_the_fuel_or_say_that_they_do_not(run, price):
    keys = SMALL_PLANT | {"kpis.cost_eur": None, "kpis.co2_t": None}
    keys |= {f"district.plant.{n}.parameters.fuel_eur_kwh": price for n in ("chp", "boiler")}
    keys |= {"tariff.import_eur_kwh": 0.2, "tariff.export_eur_kwh": 0}
    own = run("rules", 0.125, keys)
    fuel_mwh, import_mwh = own.kpis["fuel_mwh"], own.kpis["import_mwh"]
    assert fuel_mwh > 0 and warned(own, "cost_eur leaves out fuel") == (not price)
    assert own.kpis["cost_eur"] == pytest.approx(1000 * (price * fuel_mwh + 0.2 * import_mwh))
    assert own.kpis["co2_t"] == pytest.approx(0.201 * fuel_mwh + 0.38 * import_mwh)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"pump_max_bar": 0.3}, "the pump is at"),
        ({"pump_max_bar": 2, "heat_max_kw": 50}, "the main source is short"),
    ],
)
def test_valves_that_throttle_late_give_a_warning_with_the_cause(run, parameters, cause):
    keys = {"heat_network.inputs": None, "time.coupling_step_s": 900}
    own = run(
        "rules", 0.25, keys | {f"heat_network.parameters.{k}": v for k, v in parameters.items()}
    )
    assert "flow beyond the pump head (heat_network)" not in failed(own)
    assert warned(own, "time.coupling_step_s to 30") and warned(own, f"because {cause}")
