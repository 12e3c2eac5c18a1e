"""How cost grows with buildings, years and workers."""

import tempfile
from pathlib import Path
from time import process_time

import numpy as np
from runs import booster, command

import cosim
from cosim.errors import Problems
from cosim.execution.execute import run_case


def buildings():
    small, large = booster(), booster("--set=district.buildings=140")
    print(
        f"A year, in CPU time: 14 buildings {small.cpu_s:.0f} s, 140 buildings {large.cpu_s:.0f} s",
        end="",
    )
    print(f" and {large.peak_mb:.0f} MB: {large.cpu_s / small.cpu_s:.1f} x")


def town():
    week, costs = ("--start=2019-01-14", "--days=7"), []
    for count in (1_000, 10_000):
        costs.append(cost := booster(f"--set=district.buildings={count}", *week))
        print(f"A week of {count:,}: {cost.cpu_s:.0f} s, {cost.peak_mb:.0f} MB", end=", ")
        print(*(f"{n} {cost.kpis[n]:.3f}" for n in ("unmet_heat_mwh", "voltage_min_pu")), sep=", ")
    small, large = costs
    print(f"CPU time {large.cpu_s / small.cpu_s:.1f} x", end=", ")
    print(f"memory {large.peak_mb / small.peak_mb:.1f} x; the target is at most 12 x for each")


def years():
    one, ten = booster(), booster("--days=3652")
    print(f"One year {one.peak_mb:.0f} MB, ten {ten.peak_mb:.0f} MB in {ten.wall_s:.0f} s", end="")
    print(f": {ten.peak_mb / one.peak_mb:.2f} x")


def months():
    ends_s = []
    case = cosim.load_study("booster")._case("mpc-perfect", {}, Problems())
    with tempfile.TemporaryDirectory() as out:
        run_case(case, Path(out), Problems(), lambda done, total: ends_s.append(process_time()))
    january, december = (np.diff(part).mean() * 1e6 for part in (ends_s[:2976], ends_s[-2976:]))
    print(
        f"A step: January {january:.0f} us, December {december:.0f} us: {december / january:.2f} x"
    )


def workers():
    line = ("campaign", "booster", "--scenario=mpc-perfect", "--sweep=seed=1,2,3,4", "--days=120")
    one, two = (command(*line, "--out=out", f"--workers={count}").wall_s for count in (1, 2))
    print(f"Four runs: one worker {one:.0f} s, two {two:.0f} s: {one / two:.2f} x")


if __name__ == "__main__":
    for part in (buildings, town, years, months, workers):
        part()
