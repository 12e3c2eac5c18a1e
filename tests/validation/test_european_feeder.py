"""Three phases against OpenDSS, on the IEEE European low-voltage test feeder at its peak minute."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from cosim.district.buildings import Buildings
from cosim.district.grid import load_grid
from cosim.grid.newton import Newton
from cosim.grid.three_phase import TO_PHASES, ThreePhase
from cosim.study.keys.grid import Grid


# The feeder's loads have a power factor of 0.95. pandapower's copy gives those on b and c almost
# no reactive power, so the net as saved is further off than buildings with its active powers.
@pytest.mark.parametrize(("own_loads", "tolerance_pu"), [("replace", 0.001), ("keep", 0.01)])
def test_every_phase_of_every_bus(reference_data, own_loads, tolerance_pu):
    keys = Grid(file="ieee_european_lv_asymmetric", phases=3, own_loads=own_loads)
    buildings = Buildings([f"b{i}" for i in range(55)], None, np.arange(55))
    grid = load_grid(SimpleNamespace(settings=SimpleNamespace(grid=keys)), buildings)
    newton = Newton(grid, np.tan(np.arccos(0.95)))
    solver = ThreePhase(newton, grid.phases)
    power_kw = 1e3 * grid.net.asymmetric_load.filter(regex="^p_").sum(axis=1).to_numpy()
    power_kw = np.append(power_kw * (own_loads == "replace"), 0)
    voltage = solver.voltages(solver.demand(solver.by_phase(power_kw)))
    ours = abs(TO_PHASES @ voltage.reshape(3, -1))[:, newton.net._pd2ppc_lookups["bus"][:907]]

    volts = pd.read_csv(reference_data / "homes" / "feeder_volts.csv", dtype={"node": str})
    volts = volts.set_index("node").volts_minute_566
    names = grid.net.bus.name.astype(str).str.lower()
    theirs = np.array([volts[names + f".{phase}"] for phase in (1, 2, 3)])
    theirs /= grid.net.bus.vn_kv.to_numpy() * 1e3 / np.sqrt(3)
    print(own_loads, "largest error by phase, pu:", abs(ours - theirs).max(axis=1))
    assert np.ptp(theirs[:, -1]) > 0.05  # which a balanced solve cannot give
    assert abs(ours - theirs).max() < tolerance_pu
