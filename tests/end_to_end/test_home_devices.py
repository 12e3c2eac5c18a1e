"""A house, its heat pump and a car in a study without a controller."""

import pytest

import cosim
from cosim.errors import InputError

STUDY = """
format: 1
name: two-homes
time: {start: 2019-01-14, days: 3, step_s: 900}
weather: {reference_year: 5}
profiles:
  generate:
    stay_h: {shape: car_stay, options: &car {yearly_kwh: 5000, charges_per_week: 7}}
    need_kwh: {shape: car_need, options: *car}
district:
  buildings: 2
  devices:
    pump:
      model: air_heat_pump
      prefix: pump_
      inputs: {outdoor_c: outdoor_c, space_set_kw: demand_kw, space_sink_c: room_c}
    house: {model: heated_house, inputs: {heat_kw: pump_space_kw}}
    car: {model: car, prefix: car_, inputs: {stay_h: stay_h, need_kwh: need_kwh}}
grid: {building_kw: pump_power_kw + car_power_kw, design_kw: 20}
"""


def run(folder, **overrides):
    (folder / "study.yaml").write_text(STUDY)
    return cosim.run(folder / "study.yaml", out=folder / "run", overrides=overrides)


def test_the_house_stays_warm_and_the_car_gets_its_need(tmp_path):
    done = run(tmp_path, **{"time.coupling_step_s": 300})
    assert {check["verdict"] for check in done.info["audit"]} == {"passed"}
    series = done.timeseries
    assert series["b01.discomfort_k"].mean() < 0.05
    assert series["b01.car_missed_kw"].max() == 0
    needed_kwh = series["b01.need_kwh"][series["b01.need_kwh"].diff() != 0].sum()
    assert needed_kwh > 10
    charged_kwh = 0.9 * series["b01.car_power_kw"][:-1].sum() / 4
    assert charged_kwh + series["b01.car_missing_kwh"].iloc[-1] == pytest.approx(needed_kwh)


def test_a_log_replaces_one_generated_car(tmp_path):
    (tmp_path / "log.csv").write_text(
        "in,out,kWh\n2019-01-14T18:00Z,2019-01-14T19:05Z,20\n2019-01-15T18:00Z,,5\n"
    )
    log = {"file": str(tmp_path / "log.csv"), "kind": "charges", "scale": 0.9}
    done = run(tmp_path, **{"profiles.signals": {"b02": {"stay_h": log, "need_kwh": log}}})
    assert done.timeseries["b02.car_power_kw"].sum() / 4 == pytest.approx(11 * 65 / 60)
    assert done.timeseries["b02.car_missed_kw"].sum() / 4 == pytest.approx(
        0.9 * (20 - 11 * 65 / 60)
    )
    [warning] = done.info["warnings"]
    assert "line 3: 1 charge left out" in warning


def test_both_shapes_must_tell_of_the_same_stays(tmp_path):
    with pytest.raises(InputError, match="different stays"):
        run(tmp_path, **{"profiles.generate.stay_h.options.charges_per_week": 2})
