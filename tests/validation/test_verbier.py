"""A measured, meshed network with two plants in steady state (OpenDHN, Boghetti and Kaempf)."""

import numpy as np
import pandas as pd
import pytest

import cosim


def test_verbier(reference_data, tmp_path):
    folder = reference_data / "verbier"
    last = cosim.run(folder / "study.yaml", out=tmp_path).timeseries.iloc[-1]
    table = pd.read_csv(folder / "buildings.csv")
    errors_k = last[table.building + ".supply_c"].to_numpy() - table.ts_c
    low_k, median_k, high_k = np.percentile(errors_k, [5, 50, 95])
    loss_kw, return_c = last["district.heat_loss_kw"], last["district.return_c"]
    second_kw = last["district.source_2_heat_kw"]
    main_kw = last["district.heat_supply_kw"] - second_kw
    print(
        f"Verbier: supply error {low_k:.2f}, {median_k:.2f}, {high_k:.2f} K, mean size "
        f"{errors_k.abs().mean():.3f} K, RMSE {np.sqrt((errors_k**2).mean()):.3f} K; "
        f"loss {loss_kw:.1f} kW, return {return_c:.2f} C, plants {main_kw:.0f} and {second_kw:.0f} kW"
    )
    # Without the soil's resistance, the errors are -2.83, -0.10 and 2.60 K, and the loss is 5.5 %
    # above the measured one.
    assert abs(median_k) <= 0.10 and high_k - low_k <= 2.83 + 2.60
    assert loss_kw == pytest.approx(318, rel=0.055)
    assert [main_kw, second_kw] == pytest.approx([2795, 795], rel=0.01)
    assert return_c == pytest.approx(43.52, abs=0.4)  # we are 0.33 K above it
