"""The soil follows the study's weather."""

import math

import numpy as np
import pandas as pd
import pytest

import cosim

LAG = math.sqrt(math.pi / (365 * 86400 * 5.967e-7))  # at the default depth of 1 m


def soil(folder, days, keys=None):
    """A southern site: 18 C in the mean, and 6 K colder on day 200."""
    time = pd.date_range("2019-01-01", periods=24 * days, freq="h", tz="UTC")
    outdoor_c = 18 - 6 * np.cos(2 * np.pi * (np.arange(len(time)) / 24 - 200) / 365)
    weather = pd.DataFrame({"time": time, "outdoor_c": outdoor_c, "ghi_w_m2": 0})
    weather.to_csv(folder / "weather.csv", index=False)
    (folder / "buildings.csv").write_text("building\na\n")
    (folder / "pipes.csv").write_text("from,to,length_m,dn\nsource,a,100,32\n")
    (folder / "study.yaml").write_text(
        "format: 1\nname: soil\ntime: {start: 2019-01-21, days: 0.125}\n"
        "weather: {file: weather.csv, latitude_deg: -34, longitude_deg: 18}\n"
        "district: {table: buildings.csv, constants: {flow_kg_s: 0.3, heat_kw: 10}}\n"
        "heat_network: {pipes: pipes.csv}\n"
    )
    run = cosim.run(folder / "study.yaml", out=folder / "run", overrides=keys or {})
    warned = any("soil" in warning for warning in run.info["warnings"])
    return run.timeseries["district.soil_c"].iloc[0], warned


EXPECTED_C = 18 - 6 * math.exp(-LAG) * math.cos(math.tau * (20 - 200) / 365 - LAG)


def test_a_year_of_weather_gives_the_soil_its_wave(tmp_path):
    assert soil(tmp_path, 365) == (pytest.approx(EXPECTED_C, abs=0.02), False)


def test_a_month_of_weather_moves_the_reference_year_and_warns(tmp_path):
    # The reference year swings by 9 K and not by 6, which the soil shows in part.
    assert soil(tmp_path, 31) == (pytest.approx(EXPECTED_C, abs=2.5), True)


def test_a_study_keeps_its_own_soil(tmp_path):
    keys = {"heat_network.parameters": {"soil_mean_c": 3, "soil_amplitude_k": 0}}
    assert soil(tmp_path, 31, keys) == (3, False)
