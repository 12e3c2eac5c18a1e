format: 1
name: terraced
description: >-
  Eight terraced houses with two modulating heat pumps on one store, a hot-water booster in each
  house, PV and a battery (Betzold et al.).
seed: 1

time:
  start: 2019-02-01
  days: 28
  step_s: 300
  coupling_step_s: 60
  zone: Europe/Berlin

weather:
  reference_year: 13  # the south German uplands

# Names in formulas are columns of buildings.csv.
profiles:
  generate:
    space_heat_kw:
      shape: space_heat
      options: {yearly_mwh: space_heat_mwh, peak_kw: 0.55 * space_heat_mwh}
    hot_water_kg_s:
      shape: hot_water
      options: {yearly_t: hot_water_t, peak_kg_s: 0.1}
    load_kw:
      shape: household
      options: {yearly_mwh: load_mwh}
    pv_kw:
      shape: pv
      options: {yearly_mwh: pv_mwh}

tariff:
  import_eur_kwh: 0.32
  export_eur_kwh: 0.11

district:
  table: buildings.csv
  devices:
    booster:
      model: booster_pump
      prefix: booster_
      parameters: {nominal_kw: 3, cop: 4.3}
      inputs: {source_c: store_top_c, tank_c: tank_mean_c}
      setpoints: {tank_c: tank_set_c}
    tank:
      model: tank
      parameters: {
        volume_m3: 0.3, height_m: 1.5, nodes: 5, insulation_m: 0.08, initial_c: 46,
        preheated_c: 10, tap_set_c: 40}
      inputs: {rod_set_kw: booster_heat_kw}  # the condenser takes the rod's place
  plant:
    pump_1: &pump
      model: heat_pump
      table: pump.csv
      prefix: pump_1_
      parameters: {source_c: 5, min_speed: 0.3, sink_kg_s: 0.8, inlet_set_c: 30}
      inputs: {inlet_c: store_bottom_c}
      setpoints: {pump_1_c: inlet_set_c}
    pump_2:
      <<: *pump
      prefix: pump_2_
      setpoints: {pump_2_c: inlet_set_c}
    store:
      model: store
      prefix: store_
      parameters: {volume_m3: 2.8, nodes: 5, supply_set_c: 29}
      inputs:
        charge_kg_s: pump_1_flow_kg_s + pump_2_flow_kg_s
        charge_kw: pump_1_heat_kw + pump_2_heat_kw
        demand_kw: space_heat_kw
        drawn_kw: booster_source_kw
    battery:  # takes any surplus and covers any deficit that it can
      model: battery
      prefix: battery_
      parameters: {capacity_kwh: 40, nominal_kw: 15}
      inputs: {request_kw: load_kw + booster_power_kw + pump_1_power_kw + pump_2_power_kw - pv_kw}
  totals:
    pump_heat_kw: pump_1_heat_kw + pump_2_heat_kw
    heat_pump_kw: pump_1_power_kw + pump_2_power_kw
    used_kw: load_kw + booster_power_kw + pump_1_power_kw + pump_2_power_kw
    meter_kw: >-
      load_kw + booster_power_kw + pump_1_power_kw + pump_2_power_kw - pv_kw
      + battery_charge_kw - battery_discharge_kw

grid:
  building_kw: load_kw + booster_power_kw - pv_kw
  plant_kw: pump_1_power_kw + pump_2_power_kw + battery_charge_kw - battery_discharge_kw
  design_kw: 8
  plant_design_kw: 2
  buildings_per_feeder: 8
  spacing_m: 7

controller:
  guard: set-check
  fallback: rules

scenarios:
  rules:
    controller.use: rules
  milp:
    controller.use: milp
    kpis: &plan_kpis  # equations 7 and 8
      plan_heat_rmsd_kw:
        label: Planned against actual heat, RMSD
        formula: sqrt(mean((planned_heat_kw - pump_heat_kw) ** 2))
      plan_heat_nrmsd:
        label: Planned against actual heat, NRMSD
        formula: >-
          sqrt(mean((planned_heat_kw - pump_heat_kw) ** 2))
          / (peak(pump_heat_kw) - least(pump_heat_kw))
      plan_charge_rmsd_pct:
        label: Planned against actual charge, RMSD
        formula: sqrt(mean((planned_charge_pct - store_charge_pct) ** 2))
      plan_charge_nrmsd:
        label: Planned against actual charge, NRMSD
        formula: >-
          sqrt(mean((planned_charge_pct - store_charge_pct) ** 2))
          / (peak(store_charge_pct) - least(store_charge_pct))
  ga:
    controller.use: ga
    kpis: *plan_kpis

kpis:
  cost_eur:  # equation 2
    label: Operating cost
    formula: >-
      hours(import_eur_kwh * max(meter_kw, 0) + export_eur_kwh * min(meter_kw, 0)
      + 0.14 * battery_discharge_kw + 0.12 * (used_kw - battery_discharge_kw - max(meter_kw, 0)))
  settled_cost_eur:  # less the import that the stores' gain will spare
    label: Cost after valuing the stores
    formula: >-
      hours(import_eur_kwh * max(meter_kw, 0) + export_eur_kwh * min(meter_kw, 0)
      + 0.14 * battery_discharge_kw + 0.12 * (used_kw - battery_discharge_kw - max(meter_kw, 0)))
      - mean(import_eur_kwh) * hours(tank_storing_kw / 4.3
      + (store_storing_kw + tank_storing_kw * 3.3 / 4.3) * sum(heat_pump_kw) / sum(pump_heat_kw))
      - (mean(import_eur_kwh) - 0.14) * 0.95 * hours(battery_storing_kw)
  seasonal_performance_factor:
    {label: Seasonal performance factor, formula: sum(pump_heat_kw) / sum(heat_pump_kw)}
  electricity_mwh: {label: Electricity used, formula: mwh(used_kw)}
  pv_share:
    label: Share of use from PV
    formula: sum(used_kw - battery_discharge_kw - max(meter_kw, 0)) / sum(used_kw)
  battery_share:
    {label: Share of use from the battery, formula: sum(battery_discharge_kw) / sum(used_kw)}
  grid_share: {label: Share of use from the grid, formula: "sum(max(meter_kw, 0)) / sum(used_kw)"}
  feed_in_share: {label: Share of PV fed in, formula: "sum(max(-meter_kw, 0)) / sum(pv_kw)"}
  supply_shortfall_kh: {label: Supply below its setpoint, formula: hours(store_shortfall_k)}
  space_heat_mwh: {label: Space heat served, formula: mwh(store_served_kw)}
  hot_water_mwh: {label: Hot water served, formula: mwh(hot_water_served_kw)}
  pump_starts_1_d:
    label: Starts of a pump in a day
    formula: 12 * mean(pump_1_starts_1_h + pump_2_starts_1_h)
  heat_balance_error:
    label: Heat balance error
    formula: >-
      abs(sum(pump_heat_kw + booster_power_kw - store_served_kw - hot_water_served_kw
      - store_loss_kw - tank_loss_kw - store_storing_kw - tank_storing_kw))
      / sum(pump_heat_kw + booster_power_kw)
  power_balance_error:
    label: Power balance error
    formula: >-
      abs(sum(import_kw + pv_kw - used_kw - grid_loss_kw - battery_loss_kw - battery_storing_kw))
      / sum(used_kw)

report:
  curves:
    Heat pumps' heat: pump_heat_kw
    Store's charge: store_charge_pct
    Supply temperature: store_top_c
    Meter: meter_kw
  splits:
    Electricity used:
      PV: used_kw - battery_discharge_kw - max(meter_kw, 0)
      Battery: battery_discharge_kw
      Grid: max(meter_kw, 0)
  schedules:
    Boosters: booster_on
