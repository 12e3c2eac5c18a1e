format: 1
name: microchp-fleet
description: >-
  Ten houses, each with a microCHP and a heat buffer, run as one virtual power plant
  (Bosman et al.).
seed: 1

time:
  start: 2019-01-15
  days: 1
  step_s: 360

weather:
  reference_year: 5  # Essen, the nearest in climate to the Netherlands

profiles:
  generate:
    load_kw:
      shape: household
      options: {yearly_mwh: 3.5}

district:
  table: buildings.csv
  devices:
    chp:
      model: microchp
      parameters: {nominal_kw: 8, power_ratio: 0.125, min_run_s: 1800, min_off_s: 1800}
      setpoints: {chp_on: on_set}
    buffer:
      model: buffer
      parameters: {capacity_kwh: 12, initial_kwh: start_kwh}
      inputs: {fed_kw: chp_heat_kw, demand_kw: heat_kw}
      outputs: {unmet_kw: unmet_demand_kw}

grid:
  building_kw: load_kw - chp_kw
  design_kw: 2

controller:
  use: chp-fleet

scenarios:
  capped:
    profiles.generate.heat_kw: &steady {shape: schedule, options: {base: 3.5}}
    controller.options: {upper_kw: 0.5, gap: 0}  # for each house, so 500 Wh a period for ten
  priced:
    profiles.generate.heat_kw: *steady
    profiles.generate.price_eur_mwh: &prices
      shape: schedule
      options: {
        base: 30,
        from_1_h: 6, to_1_h: 23, add_1: 20,
        from_2_h: 7, to_2_h: 21, add_2: 10,
        from_3_h: 8, to_3_h: 12, add_3: 25,
        from_4_h: 16, to_4_h: 20, add_4: 15,
        from_5_h: 17, to_5_h: 19, add_5: 35}
    controller.options: {objective: price}
    kpis.revenue_eur: &revenue {label: Revenue, formula: mwh(total(chp_kw * price_eur_mwh))}
  capped-priced:
    profiles.generate.heat_kw:
      shape: schedule
      options: {base: 1.5, from_1_h: 6, to_1_h: 9, add_1: 2, from_2_h: 16, to_2_h: 23, add_2: 1.5}
    profiles.generate.price_eur_mwh: *prices
    controller.options: {objective: price, upper_kw: 0.5}
    kpis.revenue_eur: *revenue
  online:
    profiles.generate.heat_kw:
      shape: space_heat
      options: {yearly_mwh: 11, peak_kw: 4}
    forecast.use: naive
    controller.options:
      upper_kw: 0.5
      low_kwh: 2  # a reserve for forecast errors
      horizon_h: 8
      replan_h: 4
      passes: 20
      gap: 0.02
      on_impossible: closest

kpis:
  production_periods:
    label: Production periods
    formula: sum(total(chp_heat_kw / chp.nominal_kw))
  chp_peak_kw: {label: Fleet's peak power, formula: peak(chp_kw)}
  chp_mwh: {label: Electricity produced, formula: mwh(chp_kw)}
  starts: {label: Starts, formula: hours(total(chp_starts_1_h))}
  refused_commands: {label: Refused commands, formula: sum(total(chp_refused))}
  spilled_heat_mwh: {label: Spilled heat, formula: mwh(spilled_kw)}
  band_missed_h:
    label: Outside the production band
    formula: hours(max(chp_kw - band_upper_kw, band_lower_kw - chp_kw) > 0.001)
  plans: {label: Plans made, formula: sum(plan_made)}
  plans_missed: {label: Plans that break a limit, formula: sum(plan_missed)}
  plan_cost: {label: Mean cost of a plan, formula: sum(plan_cost * plan_made) / sum(plan_made)}
  plan_bound: {label: Mean lower bound, formula: sum(plan_bound * plan_made) / sum(plan_made)}
  plan_gap: {label: Largest gap of a plan, formula: peak(plan_gap)}

report:
  curves:
    Fleet's electricity: chp_kw
    Grid import: import_kw
  schedules:
    MicroCHP runs: chp_on
