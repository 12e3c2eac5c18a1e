"""The Hoogeveen week against Fink et al. 2015."""

import os

import pytest

import cosim

FULL = bool(os.environ.get("COSIM_FULL_TESTS"))


@pytest.fixture
def week(reference_data, tmp_path):
    def run(scenario, **keys):
        keys["weather.file"] = reference_data / "user-files/uurgeg_279_2012.txt"
        return cosim.run("heatpump-fleet", scenario, out=tmp_path / scenario, overrides=keys)

    return run


def test_the_coldest_week_and_its_mean_draws(week):
    run = week("reference")
    assert run.info["start"].startswith("2012-02-01")
    assert run.kpis["water_draw_kw"] == pytest.approx(22.3, rel=0.02)
    assert run.kpis["space_draw_kw"] == pytest.approx(116.4, rel=0.15)
    assert run.kpis["unmet_heat_mwh"] == 0 and run.kpis["heat_balance_error"] < 1e-9


@pytest.mark.skipif(not FULL, reason="takes minutes; set COSIM_FULL_TESTS=1")
@pytest.mark.parametrize(("scenario", "cut"), [("global-milp", 0.98), ("timescale-milp", 0.96)])
def test_the_peaks_excess_over_the_mean_is_cut(week, scenario, cut):
    reference, planned = week("reference").kpis, week(scenario).kpis
    excess_kw = reference["heat_pump_peak_kw"] - reference["heat_pump_mean_kw"]
    assert reference["heat_pump_peak_kw"] - planned["heat_pump_peak_kw"] >= cut * excess_kw
    assert planned["unmet_heat_mwh"] == 0 and planned["plan_gap"] <= 0.02
