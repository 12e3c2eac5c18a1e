"""An mpc-perfect year against its floor, the plain stack and the best general tools."""

from pathlib import Path
from time import perf_counter

import grid
import mpc
from runs import booster, command

from cosim.simulators.loop import SIMULATORS
from cosim.simulators.world import Node, simulate

STEPS = 35_040


def floor_s():
    started = perf_counter()
    simulate([Node(name, lambda tick, given: given) for name in SIMULATORS], 0, 0, STEPS, 900)
    return perf_counter() - started


def main():
    day = ("--start=2019-04-08", "--days=1")
    ours_day = booster(*day)  # also compiles what the year needs
    year, floor = booster(), floor_s()
    print(f"An mpc-perfect year: {year.wall_s:.1f} s, {year.peak_mb:.0f} MB")
    parts = year.seconds | {"imports and exit": year.wall_s - sum(year.seconds.values())}
    for name, seconds in parts.items():
        print(f"  {name:18} {seconds:6.1f} s {100 * seconds / year.wall_s:4.0f} %")
    print(f"The mosaik floor: {floor:.1f} s; the year is {year.wall_s / floor:.2f} x that")
    plain = booster(
        *day,
        f"--set=controller.use={Path(__file__).resolve().with_name('plain_stack.py')}:Rebuilt",
        "--set=controller.placement=inline",
        "--set=grid.solver=pandapower",
    )
    plain_s = 365 * sum(plain.seconds[name] for name in (*SIMULATORS, "mosaik"))
    print(f"The plain stack: {plain_s / 3600:.1f} h a year, {plain_s / year.wall_s:.0f} x ours")
    for name in ("import_mwh", "import_peak_kw", "heat_peak_kw", "pv_self_consumption"):
        print(f"  {name:20} ours {ours_day.kpis[name]:9.4f}, plain {plain.kpis[name]:9.4f}")
    mpc.main()
    grid.main()
    print(f"\ncosim --help: {min(command('--help').wall_s for _ in range(5)):.2f} s")


if __name__ == "__main__":
    main()
