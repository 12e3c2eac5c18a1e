"""The linear model against the full power flow, at loads that take the grid to its limits."""

import subprocess
import sys
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pytest

from cosim.district.buildings import Buildings
from cosim.district.grid import load_grid
from cosim.errors import InputError
from cosim.grid import signals
from cosim.grid.generator import PowerGrid, generate_grid
from cosim.grid.power_flow import PowerFlow
from cosim.grid.sensitivity import linearise
from cosim.study.keys.grid import Grid

FEEDER = "ieee_european_lv_asymmetric"


@cache
def models(file, phases):
    keys = Grid(file=file, phases=phases)
    buildings = Buildings([f"b{i}" for i in range(55)], None, np.arange(55))
    grid = load_grid(SimpleNamespace(settings=SimpleNamespace(grid=keys)), buildings)
    return linearise(grid, keys), PowerFlow(grid, "fast", keys.power_factor)


def at_first_limit(model, shape_kw):
    change, is_voltage = model.per_kw @ shape_kw, np.array(model.kinds) == "voltage"
    up = np.where(is_voltage, 1.1, 100) - model.idle
    down = model.idle - np.where(is_voltage, 0.9, -100)
    return shape_kw / np.maximum(change / up, -change / down).max()


def errors(model, values, row):
    """Model minus power flow: lowest and highest voltage, transformer and line."""
    kinds = np.array(model.kinds)
    volts = values[kinds == "voltage"]
    loadings = [abs(values[kinds == kind]).max() for kind in ("transformer", "line")]
    return [volts.min(), volts.max(), *loadings] - row[signals.VOLTAGE_MIN : signals.LOSS]


@pytest.mark.parametrize(
    ("file", "phases", "spread", "tolerance_pu", "tolerance_pct"),
    [
        (None, 1, 1, 0.005, 3),
        (FEEDER, 1, 1, 0.005, 3),
        (FEEDER, 3, 1, 0.005, 6),
        # A few homes take most. Their current turns the other phases, which no line can follow.
        (FEEDER, 3, 4, 0.02, 10),
    ],
)
def test_at_the_limits(file, phases, spread, tolerance_pu, tolerance_pct):
    model, flow = models(file, phases)
    assert len(model.kinds) < 50 and model.per_kw.shape == (len(model.names), 56)
    found = []
    for shape_kw in np.random.default_rng(5).uniform(0, 1, (40, 56)) * np.append(np.ones(55), 0):
        for sign in (1, -1):
            power_kw = at_first_limit(model, sign * shape_kw**spread)
            row = flow.solve(power_kw[:-1], 0.0)
            found.append(errors(model, model.idle + model.per_kw @ power_kw, row))
    loads, exports = np.array(found[::2]), np.array(found[1::2])
    print(file, phases, len(model.kinds), "rows; under load", loads.min(0), loads.max(0))
    print("under export", exports.min(0), exports.max(0))
    # Halfway along a fall of 0.15 pu, the curve lies about 0.15**2 / 4 above its secant.
    assert loads[:, 0].min() > -0.008 and loads[:, 0].max() < tolerance_pu
    assert abs(loads[:, 2:]).max() < tolerance_pct
    # An export has no reactive power and a higher voltage, so the model errs on the safe side, by
    # up to a third of the rise behind a transformer.
    assert exports[:, 1:].min() > 0 and exports[:, 1].max() < 0.035 and exports[:, 2:].max() < 15


def test_the_balanced_part_of_single_phase_homes():
    model, flow = models(FEEDER, 3)
    own_kw, balanced_kw = np.random.default_rng(2).uniform(0, 1, (2, 55)) * [[2], [6]]
    values = model.idle + model.per_kw[:, :-1] @ own_kw
    values += model.per_balanced_kw[:, :-1] @ balanced_kw
    row = flow.solve(own_kw + balanced_kw, 0.0, balanced_kw=balanced_kw)
    assert row[signals.LINE_LOADING] > 60
    assert (abs(errors(model, values, row)) < [0.01, 0.01, 2, 4]).all()


def test_a_run_of_lines_is_one_row_and_its_sign_is_towards_the_load():
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 4, 0.4)
    pp.create_ext_grid(net, buses[0])
    for start, end, size in ((0, 1, 150), (2, 1, 50), (2, 3, 120)):
        pp.create_line(net, start, end, 0.05, f"NAYY 4x{size} SE")
    pp.create_load(net, 3, 0.02)
    grid = PowerGrid(net, [3], 0, [])
    model, flow = linearise(grid, Grid()), PowerFlow(grid, "fast", 0.95)
    assert model.names == ("line 1", "bus 3") and model.kinds == ("line", "voltage")
    for power_kw in (0.0, 70.0):
        row = flow.solve(np.array([power_kw]), 0.0)
        loading_pct, voltage_pu = model.idle + model.per_kw @ [power_kw, 0]
        assert loading_pct == pytest.approx(row[signals.LINE_LOADING], abs=1.5)
        assert voltage_pu == pytest.approx(row[signals.VOLTAGE_MIN], abs=0.002)


def test_the_plant_is_the_last_column():
    grid = generate_grid(np.full(3, 20.0), plant_kw=700)
    model = linearise(grid, Grid())
    row = PowerFlow(grid, "fast", 0.95).solve(np.full(3, 20.0), 900.0)
    found = errors(model, model.idle + model.per_kw @ [20, 20, 20, 900], row)
    assert row[signals.TRAFO_LOADING] > 70 and abs(found[2]) < 2


def test_controllers_can_import_the_model_without_pandapower():
    code = "import sys, cosim.grid.grid_model; sys.exit('pandapower' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_model_too_large_for_the_memory_is_refused():
    grid = generate_grid(np.full(1700, 5.0))
    grid.phases = ["a"] * 1700
    with pytest.raises(InputError, match=r"1,700 buildings.*the limit is 50,000,000"):
        linearise(grid, Grid())
