"""A house, its heat pump and a car in a study without a controller."""

import pytest

import cosim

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
