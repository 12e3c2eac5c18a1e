"""A two-building study on a short profile file, which tests change as they need."""

import json
import subprocess
import sys
import textwrap

import numpy as np
import pandas as pd

import cosim

SIGNALS = ("space_heat_kw", "hot_water_kg_s", "load_kw", "pv_kw")

# For the top of a plug-in: Ctrl-C at that hour, once, if a file `stop` lies beside it.
STOP_AT = """
    import signal
    from pathlib import Path

    def stop_at(time, hour):
        if time.hour == hour and (note := Path(__file__).with_name("stop")).exists():
            note.unlink()
            signal.raise_signal(signal.SIGINT)
"""


def profiles(days=3, buildings=2, start="2019-01-01", seed=0):
    """Random values, so that a shift by one step cannot go unseen."""
    rng = np.random.default_rng(seed)
    index = pd.date_range(start, periods=96 * days, freq="15min", tz="UTC", name="time")
    sun = np.sin((index.hour.to_numpy() - 6) / 12 * np.pi).clip(0)
    scales = {"space_heat_kw": 50, "hot_water_kg_s": 0.06, "load_kw": 6, "pv_kw": 14 * sun}
    columns = {
        f"b{number:02d}.{signal}": (scale * rng.random(len(index))).round(4)
        for number in range(1, buildings + 1)
        for signal, scale in scales.items()
    }
    return pd.DataFrame(columns, index)


class Small:
    def __init__(self, folder):
        self.folder, self.count = folder, 0
        self.keys = {"district.buildings": 2, "time.days": 1}
        self.use_profiles(profiles())

    def use_profiles(self, frame):
        self.profiles = frame
        frame.to_csv(self.folder / "profiles.csv")
        self.keys["profiles.file"] = str(self.folder / "profiles.csv")

    def plugin(self, code, name="Mine", file="mine.py"):
        (self.folder / file).write_text("import cosim\n" + textwrap.dedent(code))
        return f"{self.folder / file}:{name}"

    def run(self, scenario="mpc-perfect", keys=None, **arguments):
        self.count += 1
        self.out = self.folder / f"run-{self.count}"
        overrides = self.keys | (keys or {})
        return cosim.run("booster", scenario, out=self.out, overrides=overrides, **arguments)

    def flags(self, keys=None):
        return [
            f"--set={key}={value if isinstance(value, str) else json.dumps(value)}"
            for key, value in (self.keys | (keys or {})).items()
        ]


def command(*arguments, cwd=None):
    """`cosim` in a process of its own."""
    line = [sys.executable, "-P", "-m", "cosim", *map(str, arguments)]
    return subprocess.run(line, cwd=cwd, capture_output=True, text=True, timeout=600)
