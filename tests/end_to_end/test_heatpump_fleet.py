"""The heat-pump controllers in closed loop, on 15 houses for a day."""

import pytest

import cosim

OPTIONS = {
    "reference": {},
    "global-milp": {"steps": 96, "gap": 0.2},
    "timescale-milp": {"merged": [12, 32, 48], "gap": 0.1},
}


def day(folder, scenario, **keys):
    keys = {"district.buildings": 15, "controller.options": OPTIONS[scenario]} | keys
    return cosim.run("heatpump-fleet", scenario, out=folder / scenario, days=1, overrides=keys)


@pytest.mark.parametrize("forecast", ["perfect", "naive"])
@pytest.mark.parametrize("scenario", ["global-milp", "timescale-milp"])
def test_a_plan_lowers_the_peak_and_serves_all(tmp_path, scenario, forecast):
    reference = day(tmp_path, "reference").kpis
    kpis = day(tmp_path, scenario, **{"forecast.use": forecast}).kpis
    assert kpis["heat_pump_peak_kw"] < 0.8 * reference["heat_pump_peak_kw"]
    assert kpis["heat_balance_error"] < 1e-9
    # A wrong forecast may overfill a buffer by part of one step's heat.
    assert kpis["spilled_heat_mwh"] < (
        0.002 * kpis["space_heat_mwh"] if forecast == "naive" else 1e-9
    )
    if forecast == "perfect":
        assert kpis["unmet_heat_mwh"] == kpis["plan_overrides"] == 0
        assert kpis["space_heat_mwh"] == pytest.approx(reference["space_heat_mwh"])


def test_pumps_that_are_too_small_show_as_unmet_heat_and_discomfort(tmp_path):
    small = {
        "district.devices.space_pump.parameters.nominal_kw": 1,
        "district.devices.space_buffer.parameters.initial_kwh": 0,
    }
    kpis = day(tmp_path, "timescale-milp", **small).kpis
    assert kpis["unmet_heat_mwh"] > 0.1 and kpis["discomfort_kh"] > 100
    assert 1 / 15 < kpis["discomfort_fairness"] < 1
