format: 1
name: heatpump-fleet
description: >-
  135 houses, each with one on/off heat pump and buffer for space heat and one for hot water
  (Fink et al. 2015).
seed: 1

time:
  start: coldest-week
  days: 7
  step_s: 900
  zone: Europe/Amsterdam

weather:
  reference_year: 3  # Hamburg, for the north-west German lowland

# Names in formulas are columns of buildings.csv. Days are 1 for weekdays and 2 for weekends.
profiles:
  generate:
    room_set_c:
      shape: schedule
      options: {
        base: 18,
        days_1: 1, from_1_h: weekday_from_h, to_1_h: weekday_to_h, add_1: 2,
        days_2: 2, from_2_h: weekend_from_h, to_2_h: 23, add_2: 2}
    gains_kw:
      shape: schedule
      options: {
        base: 0.15,
        days_1: 1, from_1_h: weekday_from_h, to_1_h: weekday_to_h, add_1: 0.2 + 0.08 * persons,
        days_2: 2, from_2_h: weekend_from_h, to_2_h: 23, add_2: 0.2 + 0.08 * persons,
        from_3_h: 23, to_3_h: 7, add_3: 0.06 * persons}
    ventilation_m3_h:
      shape: schedule
      options: {
        base: 0.3 * volume_m3,
        days_1: 1, from_1_h: weekday_from_h, to_1_h: weekday_to_h, add_1: 0.2 * volume_m3,
        days_2: 2, from_2_h: weekend_from_h, to_2_h: 23, add_2: 0.2 * volume_m3}
    hot_water_kw:  # 3.6 MJ in an hour are 1 kW
      shape: schedule
      options: {
        days_1: 1, from_1_h: morning_h, to_1_h: morning_h + 1, add_1: morning_mj / 3.6,
        days_2: 1, from_2_h: afternoon_h, to_2_h: afternoon_h + 1, add_2: afternoon_mj / 3.6,
        days_3: 1, from_3_h: evening_h, to_3_h: evening_h + 2, add_3: evening_mj / 7.2,
        days_4: 2, from_4_h: morning_h + 2, to_4_h: morning_h + 3, add_4: weekend_morning_mj / 3.6,
        days_5: 2, from_5_h: afternoon_h, to_5_h: afternoon_h + 1, add_5: 4 / 3.6,
        days_6: 2, from_6_h: evening_h, to_6_h: evening_h + 2, add_6: weekend_evening_mj / 7.2}

district:
  table: buildings.csv
  devices:
    house:
      model: house
      parameters:
        wall_m2: wall_m2
        roof_m2: roof_m2
        floor_m2: floor_m2
        window_m2: window_m2
        insulation_m2k_w: insulation_m2k_w
        window_w_m2k: window_w_m2k
        recovery: recovery
        room_kj_k: 10 * volume_m3
        infiltration_m3_h: 0.2 * volume_m3
        max_heat_kw: space_pump_kw
      inputs: {missing_kw: space_unmet_kw}
    space_pump:
      model: converter
      prefix: space_pump_
      parameters: {nominal_kw: space_pump_kw, cop: 4.5}
      setpoints: {space_on: on_set}
    space_buffer:
      model: buffer
      prefix: space_
      parameters:  # four hours of the pump's heat, half full
        {capacity_kwh: 4 * space_pump_kw, initial_kwh: 2 * space_pump_kw}
      inputs: {fed_kw: space_pump_heat_kw, demand_kw: space_heat_kw}
    water_pump:
      model: converter
      prefix: water_pump_
      parameters: {nominal_kw: water_pump_kw, cop: 2.5}
      setpoints: {water_on: on_set}
    water_buffer:
      model: buffer
      prefix: water_
      parameters: {capacity_kwh: 12, initial_kwh: 6}  # 230 litres at 45 K
      inputs: {fed_kw: water_pump_heat_kw, demand_kw: hot_water_kw}
  constants:
    chp_kw: 1  # each house's part in the biogas CHP, whose output is constant
  totals:
    heat_pump_kw: space_pump_power_kw + water_pump_power_kw
    stored_heat_kw: space_storing_kw + water_storing_kw

grid:
  building_kw: space_pump_power_kw + water_pump_power_kw
  plant_kw: -chp_kw
  design_kw: space_pump_kw / 4.5 + water_pump_kw / 2.5
  plant_design_kw: 1
  buildings_per_feeder: 15
  spacing_m: 15

controller:
  fallback: reference

scenarios:
  reference:
    controller.use: reference
  global-milp:
    controller.use: global-milp
    kpis: &plan_kpis
      peak_bound_kw: {label: Highest bound of a plan's peak, formula: peak(peak_bound_kw)}
      plan_gap: {label: Largest gap of a plan, formula: peak(plan_gap)}
      plan_overrides: {label: Switchings against the plan, formula: sum(plan_overrides)}
  timescale-milp:
    controller.use: timescale-milp
    kpis: *plan_kpis

kpis:
  heat_pump_peak_kw: {label: Heat pumps' peak, formula: peak(heat_pump_kw)}
  heat_pump_mean_kw: {label: Heat pumps' mean, formula: mean(heat_pump_kw)}
  space_draw_kw: {label: Mean draw for space heat, formula: mean(space_pump_power_kw)}
  water_draw_kw: {label: Mean draw for hot water, formula: mean(water_pump_power_kw)}
  space_heat_mwh: {label: Space heat served, formula: mwh(space_served_kw)}
  hot_water_mwh: {label: Hot water served, formula: mwh(water_served_kw)}
  stored_heat_mwh: {label: Net change in stored heat, formula: mwh(stored_heat_kw)}
  spilled_heat_mwh: {label: Heat spilled, formula: mwh(space_spilled_kw + water_spilled_kw)}
  chp_self_consumption:
    label: CHP self-consumption
    formula: mwh(min(chp_kw, heat_pump_kw)) / mwh(chp_kw)
  discomfort_kh: {label: "Discomfort, all houses", formula: sum(each(discomfort_k))}
  discomfort_fairness: {label: Fairness of discomfort, formula: fairness(each(discomfort_k))}
  pump_starts_1_d:
    label: Starts of a pump in a day
    formula: 12 * mean(each(space_pump_starts_1_h + water_pump_starts_1_h)) / hours(chp_kw >= 0)
  heat_balance_error:
    label: Heat balance error
    formula: >-
      abs(mwh(space_pump_heat_kw + water_pump_heat_kw - space_served_kw - water_served_kw
      - space_spilled_kw - water_spilled_kw - space_loss_kw - water_loss_kw - stored_heat_kw))
      / mwh(space_pump_heat_kw + water_pump_heat_kw)

report:
  curves:
    Heat pumps: heat_pump_kw
    Grid import: import_kw
    Heat in the buffers: space_level_kwh + water_level_kwh
