format: 1
name: booster
description: >-
  14 apartment blocks on a low-temperature heat network and a low-voltage grid, with electric
  booster heaters for hot water (Leitner et al. 2020).
seed: 1

time:
  start: 2019-01-01
  days: 365
  step_s: 900
  coupling_step_s: 300
  zone: Europe/Vienna

weather:
  reference_year: 12  # Mannheim, as warm and sunny as Vienna

# Names in formulas are columns of buildings.csv. profiles.file replaces what is generated.
profiles:
  generate:
    space_heat_kw:
      shape: space_heat
      options: {yearly_mwh: space_heat_mwh, peak_kw: space_heat_nominal_kw}
    hot_water_kg_s:
      shape: hot_water
      options: {yearly_t: hot_water_t, peak_kg_s: hot_water_nominal_kw / (4.186 * 40)}
    load_kw:
      shape: household
      options: {yearly_mwh: load_mwh}
    pv_kw:
      shape: pv
      options: {yearly_mwh: pv_mwh}

district:
  table: buildings.csv
  devices:
    substation:
      model: substation
      parameters:
        space_heat_nominal_kw: space_heat_nominal_kw
        hot_water_nominal_kw: hot_water_nominal_kw
      setpoints: {preheat_c: preheat_set_c}
    tank:
      model: tank
      parameters:
        volume_m3: 0.5 * hot_water_t / 365  # half the mean daily draw
        # Half the peak hot-water demand, or the peak PV surplus (0.9 kW for each MWh a year).
        rod_nominal_kw: max(0.5 * hot_water_nominal_kw, 0.9 * pv_mwh)
        nodes: 6
        blend_cold: 0  # the valve blends with preheated water; 1 is cold water
      setpoints: {rod_kw: rod_set_kw, top_c: top_set_c}

heat_network:
  pipes: pipes.csv
  service_pipe_m: 20
  design_kw: space_heat_nominal_kw + 0.5 * hot_water_nominal_kw
  parameters:
    supply_set_c: 50
    pressure_set_bar: 1
    # The soil of the authors' library. Without these three, the soil follows the weather.
    soil_mean_c: 7
    soil_amplitude_k: 4
    soil_coldest_day: 11.6
  setpoints: {source_c: supply_set_c}

grid:
  building_kw: load_kw + rod_kw - pv_kw
  plant_kw: pump_kw
  design_kw: 0.5 * load_mwh  # each building's part in the joint peak
  plant_design_kw: 0.012 * space_heat_nominal_kw  # and in the pump

controller:
  fallback: simple  # takes over under on_error: fallback

scenarios:
  uncoupled:
    heat_network.parameters.supply_set_c: 65
    district.devices.substation.parameters:
      {design_supply_c: 65, design_preheat_c: 50, preheat_set_c: 50}
    district.devices.tank: null
    district.devices.tap: {model: tap}
    district.constants: {rod_kw: 0, tank_loss_kw: 0, tank_storing_kw: 0}
    kpis.below_55_h: null
  simple:
    controller.use: simple
  mpc-perfect:
    controller.use: mpc
    forecast.use: perfect
  mpc-naive:
    controller.use: mpc
    forecast.use: naive
  mpc-adaptive:
    controller.use: mpc
    controller.district: supply-temperature
    forecast.use: adaptive
  coordinated:
    controller.use: coordinated
    controller.district: supply-temperature
    forecast.use: adaptive
  supply-temperature:  # with perfect forecasts, so mpc-perfect is its baseline
    controller.use: mpc
    controller.district: supply-temperature

kpis:
  booster_share:
    label: Booster share
    formula: mwh(rod_kw) / mwh(rod_kw + preheat_kw)
  booster_share_heat_days:
    label: Booster share, high space-heat days
    formula: >-
      mwh(rod_kw * any_day(space_heat_kw >= 0.7 * sum(space_heat_nominal_kw)))
      / mwh((rod_kw + preheat_kw) * any_day(space_heat_kw >= 0.7 * sum(space_heat_nominal_kw)))
  booster_share_pv_days:
    label: Booster share, PV-surplus days
    formula: >-
      mwh(rod_kw * any_day(pv_kw > load_kw))
      / mwh((rod_kw + preheat_kw) * any_day(pv_kw > load_kw))
  space_heat_mwh: {label: Space heat served, formula: mwh(space_heat_served_kw)}
  hot_water_mwh: {label: Hot water served, formula: mwh(hot_water_served_kw)}
  unmet_hot_water_mwh: {label: Unmet hot water, formula: mwh(unmet_hot_water_kw)}
  below_55_h:
    label: Tank top below 55 C, mean of buildings
    formula: mean(each(tank_top_c < 55))
  heat_balance_error:
    label: Heat balance error
    formula: >-
      abs(mwh(heat_supply_kw + rod_kw - space_heat_served_kw - hot_water_served_kw
      - heat_loss_kw - tank_loss_kw - pipe_storing_kw - tank_storing_kw))
      / mwh(heat_supply_kw + rod_kw)

report:
  curves:
    Heat supply: heat_supply_kw
    Grid import: import_kw
    Booster rods: rod_kw
  splits:
    Energy for hot water:
      District heat, off peak: total(preheat_kw * (space_heat_kw < 0.7 * space_heat_nominal_kw))
      District heat, at peak: total(preheat_kw * (space_heat_kw >= 0.7 * space_heat_nominal_kw))
      Rods, from PV surplus: min(rod_kw, max(pv_kw - load_kw, 0))
      Rods, imported: rod_kw - min(rod_kw, max(pv_kw - load_kw, 0))
