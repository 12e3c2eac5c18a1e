"""Scores a controller on the homes of the CityLearn challenge 2022; by default, their own rule.

COSIM_REFERENCE_DATA names a folder that holds `citylearn/`. See docs/citylearn.md.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import yaml

import cosim

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from citylearn_study import HOMES, Rule, score, terms, write_study

# The weights are the score's own, over that of cost, on homes 1 to 5.
AUTO_MPC = {
    "forecast.use": "adaptive",
    "controller.use": "auto-mpc",
    "controller.options": {
        "objective": {"cost": 1, "co2": 1.8, "ramp": 0.28, "peak": 3},
        "meter": {"cost": "district"},
        "horizon_h": 24,
    },
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", choices=HOMES, default="1-5")
    parser.add_argument("--days", type=float, default=365)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--auto-mpc", action="store_true", help="as chosen on homes 1 to 5")
    parser.add_argument("--out", type=Path, help="keep the study and its run in this folder")
    given = parser.parse_args()
    if "COSIM_REFERENCE_DATA" not in os.environ:
        parser.error("set COSIM_REFERENCE_DATA to the folder that holds citylearn/")
    if not all("=" in item for item in given.set):
        parser.error("--set takes KEY=VALUE")
    keys = {key: yaml.safe_load(text) for key, text in (item.split("=", 1) for item in given.set)}
    keys = (AUTO_MPC if given.auto_mpc else {}) | keys
    if not keys.keys() & {"controller", "controller.use", "controller.district"}:
        keys = {"controller.use": Rule} | keys
    data = Path(os.environ["COSIM_REFERENCE_DATA"], "citylearn")
    with tempfile.TemporaryDirectory() as temporary:
        folder = given.out or Path(temporary)
        study = write_study(data, given.homes, folder)
        run = cosim.run(study, out=folder / "run", days=given.days, overrides=keys)
        without = terms(run, batteries=False)
        print(f"{'':16}{'no batteries':>14}{'batteries':>14}{'ratio':>8}")
        for name, value in terms(run).items():
            print(f"{name:16}{without[name]:14.5f}{value:14.5f}{value / without[name]:8.4f}")
        print(f"score {score(run):.4f}", *run.info["warnings"], sep="\n")


if __name__ == "__main__":
    main()
