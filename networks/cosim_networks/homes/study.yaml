format: 1
name: homes
description: >-
  A village's 57 homes with heat pumps, cars, PV and batteries on one 400 kVA transformer, under
  dynamic prices and a time-of-use grid fee.
seed: 1

time:
  start: 2019-01-01
  days: 365
  step_s: 900
  coupling_step_s: 300
  zone: Europe/Berlin

weather:
  reference_year: 4  # Potsdam

# Names in formulas are columns of buildings.csv. docs/homes.md gives the origin of each value.
profiles:
  generate:
    load_kw: {shape: household, options: {yearly_mwh: load_mwh}}
    hot_water_kg_s: {shape: hot_water, options: {yearly_t: 14.3 * people, peak_kg_s: 0.1}}
    pv_kw: {shape: pv, options: {yearly_mwh: 0.95 * pv_kwp, azimuth_deg: pv_azimuth_deg}}
    room_set_c: {shape: schedule, options: {base: 20}}
    gains_kw: {shape: schedule, options: {base: 0.003 * floor_m2}}
    stay_h: {shape: car_stay, options: &driving {yearly_kwh: 0.8 * 0.18 * car_km}}
    need_kwh: {shape: car_need, options: *driving}

tariff:  # without VAT
  import_eur_kwh:
    day_ahead: {mean_eur_kwh: 0.0785, std_eur_kwh: 0.053}  # a `file` takes their place
    fixed: 0.0752  # tax, levies and the supplier's margin
    schedule: {  # the grid fee
      base: 0.0935,
      from_1_h: 0, to_1_h: 6, add_1: -0.0701,
      from_2_h: 17, to_2_h: 21, add_2: 0.047}
  export_eur_kwh: 0.0794

district:
  table: buildings.csv
  devices:
    pump:
      model: air_heat_pump
      prefix: pump_
      parameters:
        nominal_kw: pump_kw
        backup_kw: 6
        design_supply_c: supply_c
        design_heat_kw: 32 * loss_kw_k
        emitter_exponent: 1.1 + 0.2 * (supply_c > 35)
      inputs: {space_sink_c: room_c, water_sink_c: tank_mean_c}
      setpoints: {space_kw: space_set_kw, water_kw: water_set_kw, pump_limit_kw: power_limit_kw}
    house:
      model: heated_house
      parameters:
        loss_kw_k: loss_kw_k
        mass_kw_k: 0.0092 * floor_m2
        room_kwh_k: 0.012 * floor_m2
        mass_kwh_k: mass_kwh_k
        solar_m2: 0.025 * floor_m2
        comfort_band_k: 2
      inputs: {heat_kw: pump_space_kw}
    tank:
      model: tank
      parameters: {
        volume_m3: tank_m3, height_m: 1.5, nodes: 5, insulation_m: 0.08, initial_c: 50,
        preheated_c: 10, tap_set_c: 40, rod_nominal_kw: 30}
      inputs: {rod_set_kw: pump_water_kw}  # the condenser takes the rod's place
    car:
      model: car
      buildings: car_km > 0
      prefix: car_
      parameters: {charger_kw: 11, phases: 3, capacity_kwh: 60, efficiency: 0.9}
      setpoints: {car_kw: charge_set_kw, car_timer: timer_on, car_limit_kw: power_limit_kw}
    inverter:
      model: pv_inverter
      buildings: pv_kwp > 0
      prefix: inverter_
      parameters: {nominal_kw: 0.9 * pv_kwp}
      setpoints: {inverter_limit_kw: limit_kw}
    battery:
      model: battery
      buildings: battery_kwh > 0
      prefix: battery_
      parameters: {capacity_kwh: battery_kwh, nominal_kw: 0.5 * battery_kwh, efficiency: 0.95}
      # As sold, it follows the meter without a controller's delay. A plan shifts what it aims at.
      inputs: {request_kw: load_kw + pump_power_kw + car_power_kw - inverter_power_kw}
      setpoints: {battery_kw: offset_kw, battery_limit_kw: power_limit_kw}

grid:
  file: kerber_dorfnetz
  building_kw: >-
    load_kw + pump_power_kw + car_power_kw - inverter_power_kw
    + battery_charge_kw - battery_discharge_kw
  building_kvar: inverter_reactive_kvar

controller:
  fallback: auto-rules

scenarios:
  rules:
    controller.use: auto-rules
  price-perfect:
    controller.use: auto-mpc
    forecast: perfect
  price-naive:
    controller.use: auto-mpc
    forecast: naive
  price-adaptive:
    controller.use: auto-mpc
    forecast: adaptive
  dimmed:
    controller.use: auto-mpc
    controller.district: dimming
    forecast: adaptive
  grid-friendly:
    controller.use: auto-mpc
    controller.options.limits:
      transformer_pct: 100
      line_pct: 100
      voltage_min_pu: 0.9
      voltage_max_pu: 1.1
      import_kw: 130  # or, where that is more,
      import_over_mean: 1.45  # this multiple of the highest daily mean
    forecast: adaptive

kpis:
  cost_eur:
    label: Sum of the homes' bills
    formula: hours(total(import_eur_kwh * max(net_kw, 0) + export_eur_kwh * min(net_kw, 0)))
  settled_cost_eur:  # less the import that the stores' gain will spare, plus what cars still need
    label: Bills after valuing the stores
    formula: >-
      hours(total(import_eur_kwh * max(net_kw, 0) + export_eur_kwh * min(net_kw, 0)))
      - mean(import_eur_kwh) * hours(
      total(battery_storing_kw * battery.efficiency)
      + total(car_power_kw - car_needed_kw / car.efficiency)
      + total(tank_storing_kw + pump_space_kw + gains_kw + house.solar_m2 * ghi_w_m2 / 1000
      - house_loss_kw) * sum(pump_power_kw) / max(sum(pump_space_kw + pump_water_kw), 1e-9))
  discomfort_kh: {label: "Discomfort, mean of homes", formula: mean(each(discomfort_k))}
  discomfort_max_kh: {label: "Discomfort, worst home", formula: peak(each(discomfort_k))}
  unmet_hot_water_kwh: {label: Unmet hot water, formula: hours(unmet_hot_water_kw)}
  missed_charge_kwh: {label: Charge missing at departures, formula: hours(car_missed_kw)}
  home_peak_kw: {label: Highest import of one home, formula: peak(highest(net_kw))}
  overload_h: {label: Transformer overloaded, formula: hours(trafo_loading_pct > 100)}
  line_overload_h: {label: A line overloaded, formula: hours(line_loading_pct > 100)}
  voltage_violation_h:
    label: Voltage outside 0.9 to 1.1 pu
    formula: hours(max(voltage_min_pu < 0.9, voltage_max_pu > 1.1))
  dimmed_kwh:
    label: Energy withheld by dimming
    formula: hours(pump_dimmed_kw + car_dimmed_kw + battery_dimmed_kw)
  capped_h:
    label: Devices' hours at their cap
    formula: >-
      hours(total(pump_power_kw > 0.95 * pump_limit_set_kw)
      + total(car_power_kw > 0.95 * car_limit_set_kw)
      + total(battery_charge_kw > 0.95 * battery_limit_set_kw))
  curtailed_kwh: {label: PV curtailed, formula: hours(inverter_curtailed_kw)}
  seasonal_performance_factor:
    label: Seasonal performance factor
    formula: sum(pump_space_kw + pump_water_kw) / sum(pump_power_kw)

report:
  by_building:
    Bill (EUR): each(import_eur_kwh * max(net_kw, 0) + export_eur_kwh * min(net_kw, 0))
    Discomfort (Kh): each(discomfort_k)
    Unmet hot water (kWh): each(unmet_hot_water_kw)
    Missed charge (kWh): each(car_missed_kw)
    Withheld by dimming (kWh): each(pump_dimmed_kw) + each(car_dimmed_kw) + each(battery_dimmed_kw)
    Devices' time at their cap (h): >-
      each(pump_power_kw > 0.95 * pump_limit_set_kw) + each(car_power_kw > 0.95 * car_limit_set_kw)
      + each(battery_charge_kw > 0.95 * battery_limit_set_kw)
  curves:
    Transformer loading: trafo_loading_pct
    Lowest voltage: voltage_min_pu
    Import price: import_eur_kwh
    Cars: car_power_kw
    Heat pumps: pump_power_kw
  splits:
    Electricity used:
      Households: load_kw
      Heat pumps: pump_power_kw
      Cars: car_power_kw
      Battery losses: battery_loss_kw
  schedules:
    Cars charging: car_power_kw > 0.1
