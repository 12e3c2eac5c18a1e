"""An mpc-perfect run against the first release, its floor, the plain stack and general tools."""

import argparse
import io
import os
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
from pathlib import Path
from time import perf_counter

import grid
import mpc
from runs import booster, command

from cosim.simulators.loop import SIMULATORS
from cosim.simulators.world import Node, simulate

RELEASE = "074768f"
DAY = ("--start=2019-04-08", "--days=1")


def install_release(folder):
    """Builds it from git history, and gives the environment in which it runs."""
    root = Path(__file__).resolve().parents[1]
    packed = subprocess.run(["git", "archive", RELEASE], cwd=root, capture_output=True)
    if packed.returncode:
        sys.exit(f"this copy has no git history with the release {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
        archive.extractall(folder / "source", filter="data")
    scheme = sysconfig.get_preferred_scheme("user")
    target = sysconfig.get_path("purelib", scheme, {"userbase": str(folder)})
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps"]
    options = ["--no-build-isolation", "--target", target]
    subprocess.run([*pip, *options, folder / "source"], check=True)
    return os.environ | {"PYTHONPATH": target, "PYTHONUSERBASE": str(folder)}


def side_by_side(title, flags, release, repeats):
    """The two take turns, and the fastest run of each counts. Gives ours."""
    pairs = [(booster(*flags), booster(*flags, environment=release)) for _ in range(repeats)]
    ours, old = (min(own, key=lambda cost: cost.wall_s) for own in zip(*pairs, strict=True))
    cpu_s, old_cpu_s = (min(cost.cpu_s for cost in own) for own in zip(*pairs, strict=True))
    print(
        f"{title}: {ours.wall_s:.2f} s against {old.wall_s:.2f} s of {RELEASE}, "
        f"{ours.wall_s / old.wall_s:.2f} x; processor time {cpu_s:.2f} s against "
        f"{old_cpu_s:.2f} s, {cpu_s / old_cpu_s:.2f} x; {ours.peak_mb:.0f} MB",
        flush=True,
    )
    return ours


def floor_s(steps, recorder_joins):
    nodes = [Node(name, lambda tick, given: given) for name in SIMULATORS]
    nodes[-1].joins_previous = recorder_joins
    started = perf_counter()
    simulate(nodes, 0, 0, steps, 900)
    return perf_counter() - started


def against_other_tools(day, year_s):
    plain = booster(
        *DAY,
        f"--set=controller.use={Path(__file__).resolve().with_name('plain_stack.py')}:Rebuilt",
        "--set=controller.placement=inline",
        "--set=grid.solver=pandapower",
    )
    plain_s = 365 * sum(plain.seconds[name] for name in (*SIMULATORS, "mosaik"))
    print(f"The plain stack: {plain_s / 3600:.1f} h a year, {plain_s / year_s:.0f} x ours")
    for name in ("import_mwh", "import_peak_kw", "heat_peak_kw", "pv_self_consumption"):
        print(f"  {name:20} ours {day.kpis[name]:9.4f}, plain {plain.kpis[name]:9.4f}")
    mpc.main()
    grid.main()
    print(f"\ncosim --help: {min(command('--help').wall_s for _ in range(5)):.2f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365, help="length of the long run")
    parser.add_argument("--repeats", type=int, default=1, help="of each pair; the day has 2 more")
    parser.add_argument("--release-only", action="store_true", help="leave out the other tools")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        release = install_release(Path(folder))
        for environment in (None, release):  # compiles what the timed runs need
            booster(*DAY, environment=environment)
        day = side_by_side("One day", DAY, release, given.repeats + 2)
        long = side_by_side(f"{given.days} days", [f"--days={given.days}"], release, given.repeats)
    parts = long.seconds | {"imports and exit": long.wall_s - sum(long.seconds.values())}
    for name, seconds in parts.items():
        print(f"  {name:18} {seconds:6.1f} s {100 * seconds / long.wall_s:4.0f} %")
    for title, joins in [("a run's three simulators", True), (f"the four of {RELEASE}", False)]:
        floor = floor_s(96 * given.days, joins)
        print(f"Empty mosaik, {title}: {floor:.1f} s; ours is {long.wall_s / floor:.2f} x")
    if not given.release_only:
        against_other_tools(day, long.wall_s + (long.wall_s - day.wall_s) * (365 / given.days - 1))


if __name__ == "__main__":
    main()
