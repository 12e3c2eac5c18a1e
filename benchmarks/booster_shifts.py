"""The import peak of `coordinated` against `uncoupled`, with profiles shifted by random days.

Each kind of signal, or each column, gets its own whole number of days, and the year wraps round.
`uncoupled` runs only around the year's highest load less PV, which can only understate its peak.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import cosim

KPIS = ("import_peak_kw", "heat_peak_kw", "pv_self_consumption", "unmet_hot_water_mwh")


def shifted(profiles, by, most_days, seed):
    groups = {name: name.partition(".")[2] if by == "kind" else name for name in profiles}
    distinct = list(dict.fromkeys(groups.values()))
    drawn = np.random.default_rng(seed).integers(-most_days, most_days + 1, len(distinct))
    day = pd.Timedelta(days=1) // (profiles.index[1] - profiles.index[0])
    steps = dict(zip(distinct, drawn * day, strict=True))
    return profiles.apply(lambda column: np.roll(column, steps[groups[column.name]]))


def compare(profiles, days, overrides=None):
    net_kw = profiles.filter(like=".load_kw").sum(axis=1) - profiles.filter(like=".pv_kw").sum(
        axis=1
    )
    peak_day = net_kw.idxmax().date()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        profiles.reset_index().to_parquet(folder / "profiles.parquet")
        keys = {"profiles.file": str(folder / "profiles.parquet")}
        uncoupled = cosim.run(
            "booster", "uncoupled", out=folder / "uncoupled", start=peak_day, days=1, overrides=keys
        ).kpis["import_peak_kw"]
        keys |= {"controller.placement": "inline"} | (overrides or {})
        run = cosim.run("booster", "coordinated", out=folder / "run", days=days, overrides=keys)
        return {
            "excess_pct": 100 * (run.kpis["import_peak_kw"] / uncoupled - 1),
            "on": f"{run.timeseries['district.import_kw'].idxmax():%m-%d %H:%M}",
            "uncoupled_kw": uncoupled,
        } | {name: run.kpis.get(name) for name in KPIS}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profiles", help="a CSV file of 2019, with columns such as b01.load_kw")
    parser.add_argument("--by", choices=("kind", "column"), default="kind")
    parser.add_argument("--most-days", type=int, default=30, help="the largest shift")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--days", type=int, default=365, help="how long `coordinated` runs")
    given = parser.parse_args()
    profiles = pd.read_csv(given.profiles, index_col=0, parse_dates=True)
    rows = {
        seed: compare(shifted(profiles, given.by, given.most_days, seed), given.days)
        for seed in given.seeds
    }
    print(pd.DataFrame.from_dict(rows, orient="index").round(4).to_string())


if __name__ == "__main__":
    main()
