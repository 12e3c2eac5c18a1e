"""The tank against Dymola's results for the upwind tank of the IBPSA library."""

import numpy as np
import pandas as pd
import pytest
from fmu_driver import driver_fixture  # noqa: F401

# No tap can reach 100 C, so the whole draw passes the tank.
TANK = {"volume_m3": 0.1, "height_m": 3, "nodes": 7, "insulation_w_mk": 0, "tap_set_c": 100}
COOL = {"hot_water_kg_s": 0.06944, "preheated_c": 20, "charge_kg_s": 0}
HEAT = {"hot_water_kg_s": 0, "charge_kg_s": 0.06944, "charge_c": 40}
SLOPED = {"initial_c": 40, "initial_drop_k": 6}
CASES = {
    "tan": ("LoadingUnloading", {"initial_c": 20}, lambda s: COOL if s % 7200 < 3600 else HEAT),
    "heaTan": ("NonUniformInitial", SLOPED, lambda _: HEAT),
    "cooTan": ("NonUniformInitial", SLOPED, lambda _: COOL),
}


@pytest.mark.parametrize("tank", CASES)
def test_layers_follow_ibpsa(driver, reference_data, tank):
    case, start, inputs = CASES[tank]
    data = pd.read_csv(reference_data / "tanks" / f"ibpsa_dymola_Stratified{case}.csv")
    data = data.drop_duplicates("time_s")
    fmu, ours = driver("tank", **TANK, **start), []
    for time_s, step_s in zip(data.time_s[:-1], np.diff(data.time_s), strict=True):
        fmu.step(step_s, **inputs(time_s + step_s / 2))
        ours.append([fmu[f"node_{n}_c"] for n in range(1, 8)])
    theirs = data[[f"{tank}.vol[{n}].T" for n in range(1, 8)]].to_numpy()[1:] - 273.15
    error_k = np.abs(ours - theirs)
    print(f"{tank}: RMSE {np.sqrt(np.mean(error_k**2)):.4f} K, largest {error_k.max():.4f} K")
    # Half a percent of the 20 K swing: theirs adds conduction and Dymola's solver tolerance.
    assert error_k.max() < 0.1
