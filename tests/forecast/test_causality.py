"""In closed loop, what happens after a time changes no setpoint before it."""

from importlib import resources

import numpy as np
import pandas as pd
import pytest
from small_study import profiles

import cosim
from cosim.forecast.forecasters import FromWeather
from cosim.plugins import registered

NOW = pd.Timestamp("2019-01-24 10:00Z")
# It records its setpoints: the plant's own rod_kw also follows the draws of the same step.
RECORDING = """
    from cosim_controllers.booster.mpc import BoosterMpc

    class Mine(BoosterMpc):
        outputs = ("asked_rod_kw", "asked_preheat_c")

        def step(self, obs):
            setpoints = super().step(obs)
            return setpoints | {f"asked_{name}": value for name, value in setpoints.items()}
"""


def setpoints(small, use, changed):
    data = profiles(days=27)
    hour = data.index.hour.to_numpy()
    data["district.outdoor_c"] = 5 * np.sin(hour / 4)
    data["district.ghi_w_m2"] = 300 * np.sin((hour - 7) / 9 * np.pi).clip(0) * (hour > 6)
    data["district.dhi_w_m2"] = data["district.ghi_w_m2"] / 2
    data.loc[NOW:] *= 1.7 if changed else 1
    small.use_profiles(data)
    # For `file`: each hour, a forecast that is made of the day before.
    issues = [
        data[: time - pd.Timedelta("1s")][-96:].assign(issued=time, lead_h=np.arange(96) / 4)
        for time in pd.date_range(NOW.floor("D"), periods=24, freq="h")
    ]
    pd.concat(issues).to_parquet(file := small.folder / "issued.parquet", index=False)
    forecast = {"use": use, "options": {"file": str(file)} if use == "file" else {}}
    if issubclass(registered("forecasters")[use].load(), FromWeather):
        forecast = {"use": "naive", "signals": {name[4:]: forecast for name in data.columns[:4]}}
    keys = {"forecast": forecast, "controller.use": small.plugin(RECORDING)}
    keys |= {"time.start": "2019-01-24", "time.days": 0.75, "controller.placement": "inline"}
    return small.run("mpc-naive", keys).timeseries.filter(regex=r"^b\d+\.asked_")


@pytest.mark.parametrize(
    "use", sorted(registered("forecasters").keys() - {"perfect", "noisy", "day-ahead"})
)
def test_later_data_change_only_later_setpoints(small, use, monkeypatch):
    monkeypatch.setattr("cosim.forecast.rnn_network.UPDATES", 3)
    one, other = (setpoints(small, use, changed) for changed in (False, True))
    assert one[:NOW].shape == (41, 4) and one.notna().all(axis=None)
    assert one[:NOW].equals(other[:NOW])
    assert not one[NOW:].equals(other[NOW:])


@pytest.mark.parametrize("use", ["perfect", "noisy"])
def test_this_would_find_out_a_forecaster_that_sees_the_future(small, use):
    one, other = (setpoints(small, use, changed) for changed in (False, True))
    assert not one[:NOW][:-1].equals(other[:NOW][:-1])


@pytest.mark.parametrize("scenario", ["mpc-adaptive", "coordinated"])
def test_the_scenarios_without_foresight_have_none(small, scenario):
    runs = []
    for factor in (1, 1.7):
        data = profiles(days=27)
        data.loc[NOW:] *= factor
        small.use_profiles(data)
        series = small.run(scenario, {"time.start": "2019-01-24"}).timeseries
        runs.append(series.filter(regex=r"^b\d+\.(rod_set_kw|preheat_set_c)|source_set_c"))
    assert runs[0][:NOW].shape == (41, 5) and runs[0][:NOW].equals(runs[1][:NOW])
    assert not runs[0].equals(runs[1])


def general_setpoints(study, scenario, folder, changed):
    """The weather and the demands change from NOW on, and prices from the next midnight."""
    rng, folder = np.random.default_rng(0), folder / str(changed)
    folder.mkdir()
    index = pd.date_range("2019-01-20", "2019-01-28", freq="15min", tz="UTC", name="time")
    prices = pd.Series(rng.uniform(0, 150, len(index)), index, name="price_eur_mwh")
    table = pd.read_csv(
        resources.files(f"cosim_networks.{study.replace('-', '_')}") / "buildings.csv"
    )
    sizes = {"load_kw": 3, "hot_water_kg_s": 0.01}
    sizes |= {"space_heat_kw": 400} if study == "heat-plant" else {"pv_kw": 2}
    data = pd.DataFrame(
        {
            f"{b}.{name}": size * rng.random(len(index))
            for b in table.building[:3]
            for name, size in sizes.items()
        },
        index,
    )
    data["district.outdoor_c"] = -3 * rng.random(len(index))
    if changed:
        data.loc[NOW:] *= 1.7
        prices.loc["2019-01-24 23:00Z":] -= 300
    stay_h = (15 - index.hour - index.minute / 60).to_numpy().clip(0)
    steady = {"room_set_c": 20, "gains_kw": 0.3, "stay_h": stay_h, "need_kwh": 20.0 * (stay_h > 0)}
    for name, values in steady.items() if study == "homes" else ():
        data = data.assign(**{f"{building}.{name}": values for building in table.building[:3]})
    data.to_csv(folder / "profiles.csv")
    prices.to_csv(folder / "prices.csv")
    keys = {"profiles.file": str(folder / "profiles.csv"), "district.buildings": 3}
    keys |= {"tariff.import_eur_kwh.file": str(folder / "prices.csv")}
    if study == "heat-plant":  # or the soil would follow all of the weather
        keys["heat_network.parameters"] = {"soil_mean_c": 10, "soil_amplitude_k": 0}
    keys |= {"time.start": "2019-01-24 07:00", "time.days": 0.375}
    run = cosim.run(study, scenario, out=folder / "run", overrides=keys)
    return run.timeseries.filter(regex=r"(?<!room)_set_")


@pytest.mark.parametrize(
    ("study", "scenario"),
    [
        *(("homes", name) for name in ("price-naive", "price-adaptive", "dimmed", "grid-friendly")),
        ("heat-plant", "price-naive"),
        ("homes", "price-perfect"),
        ("heat-plant", "price-perfect"),
    ],
)
def test_auto_mpc_knows_neither_later_data_nor_unpublished_prices(study, scenario, tmp_path):
    one, other = (general_setpoints(study, scenario, tmp_path, own) for own in (False, True))
    assert len(one[:NOW]) > 10 and not one.equals(other)
    assert one[:NOW].equals(other[:NOW]) == (scenario != "price-perfect")
