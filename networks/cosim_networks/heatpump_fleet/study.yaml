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
