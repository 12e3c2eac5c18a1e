"""The cost of `price-perfect` over the one-piece optimum, in a week of every second month."""

import sys
import tempfile
from pathlib import Path

import cosim

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from plant_optimum import least_cost_eur

for month in range(1, 13, 2):
    with tempfile.TemporaryDirectory() as out:
        start = f"2019-{month:02}-01"
        run = cosim.run("heat-plant", "price-perfect", out=out, start=start, days=7)
        cost, least = run.kpis["cost_eur"], least_cost_eur(run)
    print(f"{start}: {cost:.0f} EUR against {least:.0f}, {cost / least - 1:+.1%}", flush=True)
