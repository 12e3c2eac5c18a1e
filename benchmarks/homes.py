"""The study `homes` in winter fortnights at Germany's prices of 2019. See docs/homes.md.

COSIM_REFERENCE_DATA names a folder that holds `homes/`. Seed 1 was used to choose the defaults.
With `--year`, it times the whole command for the study's own year instead.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cosim

FORTNIGHTS = {"2019-01-07": 2, "2019-02-04": 3, "2019-11-18": 4, "2019-12-09": 5}  # and their seeds
SHOWN = (
    "settled_cost_eur", "import_peak_kw", "voltage_min_pu", "overload_h", "discomfort_kh",
    "unmet_hot_water_kwh", "missed_charge_kwh", "plan_fallbacks",
)  # fmt: skip


def main(scenarios):
    prices = Path(os.environ["COSIM_REFERENCE_DATA"], "homes", "prices_de_2019.csv.gz")
    print("start, scenario, saving", *SHOWN, "seconds", sep=", ")
    for start, seed in FORTNIGHTS.items():
        keys = {"time.start": start, "seed": seed, "tariff.import_eur_kwh.file": str(prices)}
        for scenario in ["rules", *scenarios]:
            with tempfile.TemporaryDirectory() as folder:
                began = time.perf_counter()
                run = cosim.run("homes", scenario, out=Path(folder, "run"), days=14, overrides=keys)
                if scenario == "rules":
                    rules_eur = run.kpis["settled_cost_eur"]
                saving = 1 - run.kpis["settled_cost_eur"] / rules_eur
                figures = (f"{run.kpis.get(name, 0):.4g}" for name in SHOWN)
                seconds = f"{time.perf_counter() - began:.0f}"
                print(
                    start,
                    scenario,
                    f"{saving:.1%}",
                    *figures,
                    seconds,
                    *run.info["warnings"],
                    sep=", ",
                    flush=True,
                )


def year(scenarios):
    for scenario in ["rules", *scenarios]:
        with tempfile.TemporaryDirectory() as folder:
            began, out = time.perf_counter(), Path(folder, "run")
            command = ["cosim", "run", "homes", "--scenario", scenario, "--out", out]
            subprocess.run([sys.executable, "-m", *command], check=True, capture_output=True)
            run, seconds = cosim.load_run(out), time.perf_counter() - began
            print(f"{scenario}: {seconds:.0f} s", run.kpis, *run.info["warnings"], flush=True)


if __name__ == "__main__":
    named = [name for name in sys.argv[1:] if name != "--year"]
    (year if "--year" in sys.argv else main)(named or ["price-adaptive", "grid-friendly"])
