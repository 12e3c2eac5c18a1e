format: 1
name: heat-plant
description: >-
  The booster study's 14 blocks, supplied by a heat pump, a CHP, a gas boiler and an electric boiler
  through a stratified store, and dispatched against day-ahead prices.
seed: 1

time:
  start: 2019-01-01
  days: 365
  step_s: 900
  coupling_step_s: 300
  zone: Europe/Vienna

weather:
  reference_year: 12

# Names in formulas are columns of buildings.csv.
profiles:
  generate:
    space_heat_kw:
      shape: space_heat
      options: {yearly_mwh: space_heat_mwh, peak_kw: space_heat_nominal_kw}
    hot_water_kg_s:
      shape: hot_water
      options: {yearly_t: hot_water_t, peak_kg_s: hot_water_nominal_kw / (4.186 * 40)}
    load_kw: {shape: household, options: {yearly_mwh: load_mwh}}

tariff:  # a `file` in a rate replaces its generated prices
  export_eur_kwh:
    day_ahead: &prices {mean_eur_kwh: 0.08, std_eur_kwh: 0.045}
  import_eur_kwh:
    day_ahead: *prices
    fixed: 0.05  # grid fees and levies
  import_co2_kg_kwh: 0.38

district:
  table: buildings.csv
  devices:
    substation:
      model: substation
      parameters:
        space_heat_nominal_kw: space_heat_nominal_kw
        hot_water_nominal_kw: hot_water_nominal_kw
        design_supply_c: 65
        design_preheat_c: 50
        preheat_set_c: 50
    tap: {model: tap}
  plant:  # the units stand in their merit order
    heat_pump:
      model: heat_generator
      prefix: heat_pump_
      parameters: {
        nominal_kw: 300, min_load: 0.3, electric: 1, carnot_share: 0.55, sink_c: &charge_c 80,
        part_load_factor: 0.9}
      inputs: {source_c: outdoor_c}
      setpoints: {heat_pump_kw: heat_set_kw}
    chp:
      model: heat_generator
      prefix: chp_
      parameters: {
        nominal_kw: 300, min_load: 0.55, efficiency: 0.5, part_load_factor: 1.06,
        power_efficiency: 0.38, power_part_load_factor: 0.9, fuel_eur_kwh: &gas_eur_kwh 0.055}
      setpoints: {chp_kw: heat_set_kw}
    boiler:
      model: heat_generator
      prefix: boiler_
      parameters: {
        nominal_kw: 1000, min_load: 0.15, efficiency: 0.92, part_load_factor: 0.96,
        fuel_eur_kwh: *gas_eur_kwh}
      setpoints: {boiler_kw: heat_set_kw}
    electric_boiler:
      model: heat_generator
      prefix: electric_boiler_
      parameters: {nominal_kw: 300, min_load: 0, electric: 1, efficiency: 0.99}
      setpoints: {electric_boiler_kw: heat_set_kw}
    store:
      model: network_store
      prefix: store_
      parameters: {volume_m3: 100, height_m: 10, charge_c: *charge_c, supply_set_c: &supply_c 65}
      inputs: {charge_kw: units_heat_kw, drawn_kw: heat_supply_kw}
  totals:
    units_heat_kw: heat_pump_heat_kw + chp_heat_kw + boiler_heat_kw + electric_boiler_heat_kw
    fuel_kw: chp_fuel_kw + boiler_fuel_kw

heat_network:
  pipes: pipes.csv
  service_pipe_m: 20
  design_kw: space_heat_nominal_kw + 0.5 * hot_water_nominal_kw
  parameters: {supply_set_c: *supply_c, pressure_set_bar: 1}
  inputs: {heat_max_kw: store_available_kw}

grid:
  building_kw: load_kw
  plant_kw: pump_kw + heat_pump_power_kw + chp_power_kw + electric_boiler_power_kw
  design_kw: 0.5 * load_mwh
  plant_design_kw: 0.55 * space_heat_nominal_kw

controller:
  fallback: auto-rules

scenarios:
  rules:
    controller.use: auto-rules
  price-perfect:
    controller: &hourly {use: auto-mpc, period_s: 3600}
    forecast.use: perfect
  price-naive:
    controller: *hourly
    forecast.use: naive

kpis:  # the plant has a meter of its own, so the households' electricity is in neither of the first two
  cost_eur:
    label: Plant's fuel and electricity, less its sales
    formula: >-
      hours(chp_fuel_eur_h + boiler_fuel_eur_h + import_eur_kwh * max(plant_kw, 0)
      + export_eur_kwh * min(plant_kw, 0))
  co2_t:
    label: CO2 of the plant's fuel and imports
    formula: hours(chp_co2_kg_h + boiler_co2_kg_h + import_co2_kg_kwh * max(plant_kw, 0)) / 1000
  fuel_mwh: {label: Fuel, formula: mwh(fuel_kw)}
  heat_pump_mwh: {label: Heat from the heat pump, formula: mwh(heat_pump_heat_kw)}
  chp_mwh: {label: Heat from the CHP, formula: mwh(chp_heat_kw)}
  boiler_mwh: {label: Heat from the gas boiler, formula: mwh(boiler_heat_kw)}
  electric_boiler_mwh: {label: Heat from the electric boiler, formula: mwh(electric_boiler_heat_kw)}
  spilled_mwh: {label: Heat that found the store full, formula: mwh(store_spilled_kw)}
  chp_starts: {label: Starts of the CHP, formula: hours(chp_starts_1_h)}

report:
  curves:
    Heat supply: heat_supply_kw
    Units' heat: units_heat_kw
    Usable heat in the store: store_usable_kwh
    Plant's meter: plant_kw
  splits:
    Heat generated:
      Heat pump: heat_pump_heat_kw
      CHP: chp_heat_kw
      Gas boiler: boiler_heat_kw
      Electric boiler: electric_boiler_heat_kw
