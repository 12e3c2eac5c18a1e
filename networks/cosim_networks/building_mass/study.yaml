format: 1
name: building-mass
description: >-
  The booster study's 14 blocks as thermal masses behind their substations, warmed ahead of a
  heat peak.
seed: 1

time:
  start: 2019-01-01
  days: 365
  step_s: 900
  coupling_step_s: 300
  zone: Europe/Vienna

weather:
  reference_year: 12

# Names in formulas are columns of buildings.csv. Space heat comes from the houses.
profiles:
  generate:
    room_set_c: {shape: schedule, options: {base: 20}}
    gains_kw: {shape: schedule, options: {base: 0.1 * space_heat_nominal_kw}}
    ventilation_m3_h: {shape: schedule, options: {base: 19 * space_heat_nominal_kw}}
    hot_water_kg_s:
      shape: hot_water
      options: {yearly_t: hot_water_t, peak_kg_s: hot_water_nominal_kw / (4.186 * 40)}
    load_kw: {shape: household, options: {yearly_mwh: load_mwh}}

district:
  table: buildings.csv
  devices:
    house:
      model: house
      parameters:  # our assumption: 25 m2 of flats for each kW
        max_heat_kw: space_heat_nominal_kw
        wall_m2: 16 * space_heat_nominal_kw
        roof_m2: 6 * space_heat_nominal_kw
        floor_m2: 6 * space_heat_nominal_kw
        window_m2: 4.5 * space_heat_nominal_kw
        infiltration_m3_h: 12 * space_heat_nominal_kw
        room_kj_k: 625 * space_heat_nominal_kw
        insulation_m2k_w: 1.5
        mean_room_c: 20
      inputs: {missing_kw: unmet_space_heat_kw}
      setpoints: {room_shift_k: room_shift_k}
    substation:
      model: substation
      parameters:
        space_heat_nominal_kw: space_heat_nominal_kw
        hot_water_nominal_kw: hot_water_nominal_kw
        design_supply_c: 65
        design_preheat_c: 50
        preheat_set_c: 50
    tap: {model: tap}

heat_network:
  pipes: pipes.csv
  service_pipe_m: 20
  design_kw: space_heat_nominal_kw + 0.5 * hot_water_nominal_kw
  parameters: {supply_set_c: 65, pressure_set_bar: 1}

grid:
  building_kw: load_kw
  plant_kw: pump_kw
  design_kw: 0.5 * load_mwh

scenarios:
  thermostat: {}
  preheating:
    controller.use: preheating

kpis:
  space_heat_mwh: {label: Space heat served, formula: mwh(space_heat_served_kw)}
  hot_water_mwh: {label: Hot water served, formula: mwh(hot_water_served_kw)}
  discomfort_kh: {label: "Discomfort, mean of buildings", formula: mean(each(discomfort_k))}
  preheated_kh: {label: "Preheating, mean of buildings", formula: mean(each(room_shift_set_k))}
  heat_balance_error:
    label: Heat balance error
    formula: >-
      abs(mwh(heat_supply_kw - space_heat_served_kw - hot_water_served_kw - heat_loss_kw
      - pipe_storing_kw)) / mwh(heat_supply_kw)

report:
  curves:
    Heat supply: heat_supply_kw
    Space heat: space_heat_kw
    Warmest room: highest(room_c)
