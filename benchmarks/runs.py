"""Times whole commands, each in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import NamedTuple


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float
    seconds: dict
    kpis: dict


def command(*arguments, environment=None):
    with tempfile.TemporaryDirectory() as folder:
        started = perf_counter()
        line = [sys.executable, "-m", "cosim", *map(str, arguments)]
        child = subprocess.Popen(line, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        wall_s, out = perf_counter() - started, Path(folder, "out")
        child.returncode = status
        if status:
            sys.exit(f"{line} failed")
        info, kpis = (
            json.loads(path.read_text()) if path.exists() else {}
            for path in (out / "run.json", out / "kpis.json")
        )
        return Cost(
            wall_s,
            usage.ru_utime + usage.ru_stime,
            usage.ru_maxrss / 1000,
            info.get("seconds", {}),
            kpis,
        )


def booster(*arguments, environment=None):
    flags = ("--scenario=mpc-perfect", "--out=out", *arguments)
    return command("run", "booster", *flags, environment=environment)
