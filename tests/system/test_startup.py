import subprocess
import sys

import pandas as pd

import cosim

WHOLE = """
import sys
import pandapower as pp, pandapower.plotting
from pvlib.pvsystem import Array, FixedMount
assert Array(FixedMount(), surface_type="snow").albedo > 0.5
import pvlib
for package in pp, pp.plotting, pvlib:
    print(sorted((n, type(x).__name__) for n, x in vars(package).items() if n[0] != "_"))
"""
RUN = """
import sys
from cosim.cli import app
app(sys.argv[1:], standalone_mode=False)
print([name for name in ("matplotlib", "plotly", "psycopg", "pyomo") if name in sys.modules])
"""


def printed(code, *arguments):
    line = [sys.executable, "-P", "-c", code, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=True).stdout.splitlines()


def test_the_command_imports_little_with_equal_results_and_leaves_packages_whole(small):
    plain, out = small.run(), small.folder / "lean"
    flags = ["--scenario=mpc-perfect", f"--out={out}", *small.flags()]
    *_, heavy, names, plotting, solar = printed(RUN + WHOLE, "run", "booster", *flags)
    assert heavy == "[]"
    pd.testing.assert_frame_equal(
        cosim.load_run(out).timeseries, plain.timeseries, check_exact=True
    )
    assert [names, plotting, solar] == printed(WHOLE)
