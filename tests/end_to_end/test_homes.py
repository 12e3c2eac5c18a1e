"""The study `homes`, on its first few homes."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import cosim

COUNT = 8
FEW = {"district.buildings": COUNT, "time.start": "2019-02-12T08:00Z", "time.days": 0.5}
FEW |= {"district.devices.battery.parameters.initial_kwh": 3}
TABLE = pd.read_csv(files("cosim_networks.homes") / "buildings.csv")[:COUNT]


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    folder = tmp_path_factory.mktemp("homes")
    times = pd.date_range("2019-02-11", periods=96, freq="h", tz="UTC", name="time")
    pd.Series(times.hour, times, name="price_eur_mwh").to_csv(folder / "prices.csv")
    keys = FEW | {"tariff.import_eur_kwh.file": str(folder / "prices.csv")}
    return cosim.run("homes", "rules", out=folder / "run", overrides=keys)


def homes(run, signal):
    return run.timeseries[TABLE.building + f".{signal}"].fillna(0).to_numpy()


def test_a_price_file_replaces_the_generated_prices_and_keeps_the_fees(rules):
    prices = rules.timeseries["district.import_eur_kwh"]
    local_h = prices.index.hour + 1
    fee = np.select([local_h < 6, local_h >= 17], [0.0234, 0.1405], 0.0935)
    assert list(prices) == pytest.approx(list(prices.index.hour / 1000 + 0.0752 + fee))


def test_the_cost_is_the_sum_of_the_bills_at_each_meter(rules):
    net_kw, prices = homes(rules, "net_kw"), rules.timeseries["district.import_eur_kwh"].to_numpy()
    bills_eur = (prices @ net_kw.clip(0) + 0.0794 * net_kw.clip(None, 0).sum(axis=0)) / 4
    assert net_kw.min() < 0
    assert rules.kpis["cost_eur"] == pytest.approx(bills_eur.sum())


def test_the_settled_cost_values_the_change_of_the_stores_states(rules, tmp_path):
    keys = FEW | {"time.days": FEW["time.days"] + 1 / 96}  # whose last row holds the end states
    longer = cosim.run("homes", "rules", out=tmp_path, overrides=keys)

    def gain(signal):
        return homes(longer, signal)[-1] - homes(longer, signal)[0]

    heat_kwh = gain("room_c") @ (0.012 * TABLE.floor_m2) + gain("mass_c") @ TABLE.mass_kwh_k
    heat_kwh += gain("tank_mean_c") @ TABLE.tank_m3 * 4.186 / 3.6
    owed_kwh = gain("car_missing_kwh").sum() + gain("car_carried_kwh").sum()
    spared_kwh = heat_kwh / rules.kpis["seasonal_performance_factor"] - owed_kwh / 0.9
    spared_kwh += 0.95 * gain("battery_level_kwh").sum()
    price = rules.timeseries["district.import_eur_kwh"].mean()
    assert (
        min(abs(owed_kwh), abs(gain("battery_level_kwh").sum()), abs(heat_kwh)) > 0.1
    )  # 0.006 EUR
    settled_eur = rules.kpis["cost_eur"] - price * spared_kwh
    assert rules.kpis["settled_cost_eur"] == pytest.approx(settled_eur, abs=1e-4)


def test_the_baselines_batteries_neither_buy_nor_sell(rules):
    signals = ("net_kw", "battery_charge_kw", "battery_discharge_kw")
    net_kw, charge_kw, discharge_kw = (homes(rules, signal) for signal in signals)
    assert charge_kw.sum() > 1 and discharge_kw.sum() > 1
    assert net_kw[(charge_kw > 0) & (discharge_kw == 0)].max() < 1e-9
    assert net_kw[(discharge_kw > 0) & (charge_kw == 0)].min() > -1e-9
