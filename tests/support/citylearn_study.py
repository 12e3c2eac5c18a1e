"""The homes of the CityLearn challenge 2022 as a study, its battery rule and its score."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import cosim

HOMES = {"1-5": range(1, 6), "6-10": range(6, 11)}  # 11 to 17 are the challenge's test set
# The first row is the last hour of Sunday, 31 July. The homes' clock time is taken as UTC.
START = "2016-07-31T23:00Z"
BLOCK_H = 730
CAPACITY_KWH = 6.4
# Their curve is that of a round trip: 0.83, 0.90, 0.90 and 0.85.
BATTERY = {
    "capacity_kwh": CAPACITY_KWH, "nominal_kw": 5, "efficiency": 0.9**0.5,
    "load_1": 0.3, "load_2": 0.7, "load_3": 0.8, "load_4": 1,
    "factor_1": (0.83 / 0.9) ** 0.5, "factor_4": (0.85 / 0.9) ** 0.5,
    "taper_from": 0.8, "full_charge_factor": 0.2, "full_discharge_factor": 0.2,
}  # fmt: skip


class Rule(cosim.Controller):
    """CityLearn's reference: charge from 06:00 to 15:00, and discharge otherwise."""

    horizon_s = 3600

    def step(self, obs):
        return {"request_kw": CAPACITY_KWH * (-0.11 if 6 <= obs.time.hour <= 14 else 0.067)}


def write_study(data, homes, folder):
    """Makes the study in `folder` from CityLearn's files in `data`. No prediction is read."""

    def column(file, name):
        return pd.read_csv(Path(data, f"{file}.csv.gz"), usecols=[name])[name].to_numpy()

    series = {}
    for n in HOMES[homes]:
        pv_peak_kw = 5 if n in (4, 10) else 4
        series[f"h{n:02d}.load_kw"] = column(f"Building_{n}", "non_shiftable_load")
        series[f"h{n:02d}.pv_kw"] = column(f"Building_{n}", "solar_generation") * pv_peak_kw / 1000
    rates = {
        "import_eur_kwh": column("pricing", "electricity_pricing"),  # dollars, in fact
        "import_co2_kg_kwh": column("carbon_intensity", "carbon_intensity"),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, columns in ("profiles", series), ("rates", rates):
        table = pd.DataFrame(columns)
        table.index = pd.date_range(START, periods=len(table), freq="h", name="time")
        table.to_csv(folder / f"{name}.csv")
    (folder / "homes.csv").write_text("building\n" + "".join(f"h{n:02d}\n" for n in HOMES[homes]))
    battery = {
        "model": "battery",
        "prefix": "battery_",
        "parameters": BATTERY,
        "setpoints": {"request_kw": "request_kw"},
    }
    study = {
        "name": f"citylearn-{homes}",
        "time": {"start": START, "days": 365, "step_s": 3600},
        "profiles": {"file": "profiles.csv"},
        "tariff": {name: {"file": "rates.csv", "column": name} for name in rates}
        | {"export_eur_kwh": 0},
        "district": {"table": "homes.csv", "devices": {"battery": battery}},
        "grid": {"building_kw": "load_kw - pv_kw + battery_charge_kw - battery_discharge_kw"},
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return folder / "study.yaml"


def terms(run, batteries=True):
    """Cost, CO2, ramping and 1 - load factor. No export is credited."""
    series = run.timeseries

    def homes(signal):
        return series[[f"{name}.{signal}" for name in run.info["buildings"]]].to_numpy()

    home_kw = homes("net_kw") if batteries else homes("load_kw") - homes("pv_kw")
    district_kw = home_kw.sum(axis=1)
    blocks = np.split(district_kw, range(BLOCK_H, len(district_kw), BLOCK_H))
    return {
        "cost": district_kw.clip(0) @ series["district.import_eur_kwh"].to_numpy(),
        "co2": home_kw.clip(0).sum(axis=1) @ series["district.import_co2_kg_kwh"].to_numpy(),
        "ramping": np.abs(np.diff(district_kw)).sum(),
        "1 - load factor": np.mean([1 - block.mean() / block.max() for block in blocks]),
    }


def score(run):
    """The challenge's score: 1 without batteries, and lower is better."""
    cost, co2, *grid = np.divide([*terms(run).values()], [*terms(run, False).values()])
    return float(np.mean([cost, co2, np.mean(grid)]))
