"""What each planning model expects of the coming step, against what its FMU then does."""

import numpy as np
import pytest
from auto_districts import PRICES
from cosim_controllers.auto.mpc import AutoMpc

import cosim

PRICED = {"tariff.import_eur_kwh": PRICES, "tariff.export_eur_kwh": 0.05}


def first_stages(study, scenario, keys, folder):
    """By signal: the mean error of the first stages, and the mean size of the signal."""
    planned = {}

    class Watched(AutoMpc):
        def _command(self, assembly, solution, obs):
            super()._command(assembly, solution, obs)
            for device, plan in assembly.plans.items():
                for signal, value in plan.given.items():
                    first = solution.value(value, device.scope)[device.scope.present, 0]
                    planned.setdefault(signal, []).append(first)

    keys = keys | {
        "controller": {"use": Watched, "period_s": None},
        "forecast.use": "perfect",
        "time.warmup_days": 0,
    }
    run = cosim.run(study, scenario, out=folder, overrides=keys)
    assert not run.kpis["plan_fallbacks"]
    errors = {}
    for signal, own in planned.items():
        series = run.timeseries.filter(regex=f"\\.{signal}$").dropna(axis=1)
        in_buildings = series.drop(columns=f"district.{signal}", errors="ignore")
        simulated = (series if in_buildings.empty else in_buildings).to_numpy()
        if signal.endswith(("mean_c", "room_c", "_kwh")):  # states are planned for the step's end
            own, simulated = own[:-1], simulated[1:]
        errors[signal] = np.abs(own - simulated).mean(), np.abs(simulated).mean()
    return errors


EXACT = 1e-4
TWO = {"district.buildings": 2, "time.days": 0.25}
# The largest mean error: in K for temperatures, and else as a share of the signal.
CASES = {
    "heatpump-fleet": (
        "reference",
        PRICED | TWO,
        dict.fromkeys(["space_heat_kw", "space_pump_power_kw", "space_level_kwh"], EXACT),
    ),
    # The plan has no ramps, and a run of five steps loses most of its first.
    "microchp-fleet": ("capped-priced", PRICED | TWO, {"chp_on": EXACT, "chp_kw": 0.3}),
    # The room lags a raised setpoint, at the warm-up rate that the plan does not know.
    "building-mass": (
        "thermostat",
        PRICED | TWO | {"tariff.heat_eur_kwh": PRICES, "time.days": 0.5},
        {"room_c": 0.1, "heat_kw": 0.15},
    ),
    "booster": (
        "simple",
        PRICED | TWO | {"tariff.heat_eur_kwh": 0.08},
        {"tank_mean_c": 0.01, "rod_kw": EXACT, "heat_kw": 1e-3},
    ),
    # Both kinds of pump are commanded through thermostats, which act within the step.
    "terraced": (
        "rules",
        TWO,
        {"store_mean_c": 0.05, "tank_mean_c": 0.05, "pump_2_heat_kw": 0.25},
    ),
    # The plan leaves out the heat that the pipes store.
    "heat-plant": (
        "price-naive",
        {"time.days": 0.25},
        {"heat_pump_power_kw": EXACT, "electric_boiler_power_kw": EXACT, "heat_supply_kw": 0.03},
    ),
    # The pump has three pieces, the wallbox a least current, and the battery evens out both.
    "homes": (
        "price-perfect",
        {"district.buildings": 6, "time.days": 1, "time.start": "2019-03-04"},
        {"pump_space_kw": EXACT, "pump_water_kw": EXACT, "pump_power_kw": 0.08}
        | {"inverter_power_kw": EXACT, "battery_level_kwh": 0.01, "car_missing_kwh": 0.1},
    ),
}


@pytest.mark.parametrize("study", CASES)
def test_the_first_stage_is_what_the_fmus_do(study, tmp_path):
    scenario, keys, tolerances = CASES[study]
    errors = first_stages(study, scenario, keys, tmp_path)
    for signal, tolerance in tolerances.items():
        error, size = errors[signal]
        assert size > 0 and error <= tolerance * (1 if signal.endswith("_c") else size), signal
