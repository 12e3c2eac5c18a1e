"""Time and memory to read one-minute data of one year and of ten, each in a fresh process."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

from cosim.inputs.series.file import TimeSeriesFile
from cosim.inputs.series.signal import SignalKeys, read_signal
from cosim.inputs.tables.options import ReadOptions

YEAR = 525_600


def write(path, rows):
    """As a portal writes it: local time, semicolons and decimal commas."""
    with path.open("w") as file:
        file.write("Zeit;Verbrauch (kWh)\n")
        times = pd.date_range("2010-01-01", periods=rows, freq="min", tz="Europe/Berlin")
        for first in range(0, rows, YEAR):
            wall = np.datetime_as_string(times[first : first + YEAR].tz_localize(None), unit="m")
            wh = np.random.default_rng(first).integers(0, 9999, len(wall))
            file.writelines(map("{};0,{:04}\n".format, wall, wh))


def read(path):
    before_mb, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000, process_time()
    read_signal([TimeSeriesFile(path, ReadOptions("Europe/Berlin"))], "load_kw", SignalKeys())
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(process_time() - started, peak_mb - before_mb)


def main():
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        for years in (1, 10):
            path = Path(folder, "meter.csv")
            subprocess.run([sys.executable, __file__, path, str(years * YEAR)], check=True)
            output = subprocess.check_output([sys.executable, __file__, path], text=True)
            costs.append(np.array(output.split(), dtype=float))
            print(f"{years:2} years: {costs[-1][0]:.1f} s, {costs[-1][1]:.0f} MB")
    print(
        "Ten years against one: {:.1f} x the time, {:.1f} x the memory".format(*costs[1] / costs[0])
    )


if __name__ == "__main__":
    match sys.argv[1:]:
        case [path, rows]:
            write(Path(path), int(rows))
        case [path]:
            read(Path(path))
        case _:
            main()
