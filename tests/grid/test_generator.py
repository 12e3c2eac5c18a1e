import numpy as np
import pandapower as pp
import pytest

from cosim.errors import InputError
from cosim.grid.generator import generate_grid


@pytest.mark.parametrize(
    ("count", "low_kw", "high_kw", "options"),
    [
        (1, 5, 5, {}),
        (14, 12, 45, {}),
        (1400, 12, 45, {}),
        (60, 0, 20, {"buildings_per_feeder": 25, "spacing_m": 80}),
        (7, 100, 900, {"buildings_per_feeder": 2, "service_m": 150}),
    ],
)
def test_runpp_finds_the_grid_within_its_limits_at_design_power(count, low_kw, high_kw, options):
    design_kw = np.random.default_rng(count).uniform(low_kw, high_kw, count)
    grid = generate_grid(design_kw, **options)
    net = grid.net
    pp.create_loads(net, grid.buses, design_kw / 1e3, design_kw / 1e3 * np.tan(np.arccos(0.95)))
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.notna().all()
    assert net.res_bus.vm_pu.min() > 0.9
    assert net.res_line.loading_percent.max() < 100
    assert net.res_trafo.loading_percent.max() < 100
    assert len(set(grid.buses)) == len(set(grid.positions_m)) == count


@pytest.mark.parametrize(
    ("each_kw", "sizes_mva"), [(10, [0.25]), (20, [0.4]), (30, [0.63]), (50, [0.63, 0.25])]
)
def test_transformers_are_no_larger_than_needed(each_kw, sizes_mva):
    trafos = generate_grid(np.full(14, each_kw)).net.trafo
    assert sorted(trafos.sn_mva, reverse=True) == sizes_mva


def test_positions_follow_the_cables():
    grid = generate_grid(np.full(2, 10.0), spacing_m=40, service_m=15)
    assert grid.positions_m == [(40, 15), (80, 15)]
    assert grid.net.line.length_km.tolist() == [0.04, 0.015, 0.04, 0.015]


def test_all_bad_input_is_named_at_once():
    with pytest.raises(InputError) as caught:
        generate_grid(np.array([5, -1, np.nan]), buildings_per_feeder=0, spacing_m=0)
    for name in ("building 2", "building 3", "buildings_per_feeder", "spacing_m"):
        assert name in str(caught.value)
    with pytest.raises(InputError, match="at least one building"):
        generate_grid(np.array([]))
