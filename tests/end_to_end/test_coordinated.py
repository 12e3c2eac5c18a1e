"""Coordination, supply temperature and preheating in closed loop, through a cold spell."""

import numpy as np
import pytest
from coordination_oracle import Watched, excesses
from small_study import STOP_AT

import cosim

pytestmark = pytest.mark.xdist_group("cold-spell")


@pytest.fixture(scope="module")
def cold(tmp_path_factory):
    def run(scenario, keys=None, study="booster"):
        keys = {"controller.placement": "inline", "time.days": 4} | (keys or {})
        out = tmp_path_factory.mktemp("run")
        return cosim.run(study, scenario, out=out, start="2019-01-04", overrides=keys)

    return run


@pytest.fixture(scope="module")
def alone(cold):
    return cold("mpc-adaptive").kpis


def test_prices_lower_the_import_peak_and_come_within_1_percent_of_the_oracle(cold, alone):
    run = cold("coordinated", {"controller.use": Watched})
    assert run.kpis["import_peak_kw"] < 0.95 * alone["import_peak_kw"]
    assert run.kpis["unmet_hot_water_mwh"] < 0.001 * run.kpis["hot_water_mwh"]
    assert len(excesses(run)) == 16 and excesses(run).between(-1e-4, 0.01).all()


@pytest.mark.parametrize(("loss", "most"), [(0.3, 0.95), (1, 1.1)])
def test_lost_messages_are_counted_and_cost_no_hot_water(cold, alone, loss, most):
    run = cold("coordinated", {"controller.options": {"message_loss": loss, "rounds": 10}})
    sums = run.timeseries[["district.talk_lost", "district.talk_rounds"]].sum()
    assert sums.iloc[0] / (28 * sums.iloc[1]) == pytest.approx(loss, abs=0.02)
    assert run.kpis["import_peak_kw"] < most * alone["import_peak_kw"]
    assert run.kpis["unmet_hot_water_mwh"] < 0.001 * run.kpis["hot_water_mwh"]


def test_a_given_heat_limit_moves_hot_water_to_the_rods(small):
    keys = {"forecast.use": "perfect", "controller.district": None, "time.days": 2}
    free = small.run("coordinated", keys | {"controller.options.heat_limit_kw": 1000})
    held = small.run("coordinated", keys | {"controller.options.heat_limit_kw": 0})
    assert held.kpis["booster_share"] > 0.9 > free.kpis["booster_share"]


def test_a_stopped_run_resumes_with_its_prices_and_what_it_has_learnt(small):
    stopper = (
        STOP_AT
        + """
    class Mine(cosim.DistrictController):
        def step(self, obs):
            stop_at(obs.time, 9)
            return {}
    """
    )
    del small.keys["profiles.file"]
    keys = {"controller.guard": small.plugin(stopper), "controller.options.message_loss": 0.2}
    keys["controller.placement"] = "inline"
    whole = small.run("coordinated", keys)
    (small.folder / "stop").touch()
    with pytest.raises(KeyboardInterrupt):
        small.run("coordinated", keys)
    overrides = small.keys | keys
    resumed = cosim.run("booster", "coordinated", out=small.out, overrides=overrides, resume=True)
    assert resumed.timeseries.equals(whole.timeseries)


def test_the_central_solver_gives_nearly_the_same_day(small):
    agreed = small.run("coordinated").kpis
    central = small.run("coordinated", {"controller.options.solver": "central"}).kpis
    for name in ("import_mwh", "heat_supplied_mwh"):
        assert agreed[name] == pytest.approx(central[name], rel=0.02)


def test_charging_the_pipes_lowers_the_heat_peak_and_serves_all(cold):
    fixed, moved = cold("mpc-perfect"), cold("supply-temperature")
    assert moved.kpis["heat_peak_kw"] < fixed.kpis["heat_peak_kw"] - 10
    assert moved.kpis["unmet_heat_mwh"] < 1e-3 and moved.kpis["heat_balance_error"] < 1e-9
    assert moved.timeseries["district.source_set_c"].between(47, 70).all()
    # The supply pipes hold about 4.7 m3 of water and 10 t of steel: 6.8 kWh/K.
    assert moved.timeseries["district.pipe_capacity_kwh_k"].iloc[-1] == pytest.approx(6.8, rel=0.2)


def test_preheating_lowers_the_heat_peak_within_its_band(cold):
    plain = cold("thermostat", study="building-mass")
    warmed = cold("preheating", {"controller.options.band_k": 0.5}, "building-mass")
    assert warmed.kpis["heat_peak_kw"] < plain.kpis["heat_peak_kw"] - 30
    assert warmed.kpis["discomfort_kh"] < 1e-6 and warmed.kpis["heat_balance_error"] < 1e-9
    rooms_c = warmed.timeseries.filter(like=".room_c").to_numpy()
    np.testing.assert_allclose([rooms_c.min(), rooms_c.max()], [20, 20.5], atol=0.01)


@pytest.mark.parametrize("use", ["coordinated", "supply-temperature", "preheating"])
def test_a_district_without_their_devices_is_refused(use, tmp_path):
    with pytest.raises(cosim.InputError, match="needs the setpoints"):
        cosim.run("terraced", "rules", out=tmp_path, days=1, overrides={"controller.use": use})
