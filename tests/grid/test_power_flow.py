import copy
import json
import logging

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

from cosim.errors import InputError
from cosim.grid.generator import PowerGrid, generate_grid
from cosim.grid.power_flow import PowerFlow
from cosim.grid.signals import DISTRICT_SIGNALS

SOLVERS = ["fast", "pandapower"]
DESIGN_KW = np.linspace(12, 45, 14)
N = len(DISTRICT_SIGNALS)


def named(row):
    return dict(zip(DISTRICT_SIGNALS, row, strict=False))


def district():
    return generate_grid(DESIGN_KW)


def at_loads(net):
    buses = [int(bus) for bus in net.load.bus[net.bus.vn_kv[net.load.bus].to_numpy() < 1][:40]]
    return PowerGrid(net, buses, buses[0], [])


def awkward():
    """Everything that moves a bus or a branch in pandapower's internal numbering."""
    grid = district()
    net, b, cable = grid.net, grid.buses, "NAYY 4x50 SE"
    net.sn_mva = 5.0
    net.trafo["tap_pos"], net.trafo["df"], net.line["df"] = -1, 0.9, 0.8
    off, island, fused, behind, coupled = pp.create_buses(net, 5, 0.4, index=range(90, 40, -10))
    net.bus.loc[off, "in_service"] = False
    pp.create_line(net, b[0], off, 0.1, cable)
    pp.create_line(net, b[0], b[1], 0.1, cable, in_service=False)
    pp.create_load(net, island, 0.01)
    pp.create_switch(net, b[2], fused, "b")
    pp.create_switch(net, b[3], behind, "b", z_ohm=0.05)
    pp.create_switch(net, b[4], pp.create_line(net, b[4], b[9], 0.2, cable), "l", closed=False)
    pp.create_line(net, b[6], b[13], 0.2, cable, parallel=2)
    pp.create_impedance(net, b[5], coupled, 0.5, 0.2, 1.0, rtf_pu=0.6, xtf_pu=0.3)
    pp.create_shunt(net, b[7], q_mvar=-0.01, p_mw=0.002)
    pp.create_ward(net, b[8], 0.002, 0.001, 0.003, 0.001)
    pp.create_sgen(net, b[9], 0.02, scaling=0.5)
    pp.create_storage(net, b[10], 0.004, 1.0)
    pp.create_motor(net, b[11], 0.003, 0.8)
    pp.create_load(net, 0, 0.05)
    pp.create_gen(net, b[1], 0.01, in_service=False)
    second = pp.create_bus(net, 20.0)
    pp.create_ext_grid(net, second, vm_pu=1.02, va_degree=0.5)
    pp.create_transformer(net, second, b[12], "0.25 MVA 20/0.4 kV")
    return PowerGrid(net, [*b, int(fused), int(behind), int(coupled), b[0]], 0, [])


def three_windings():
    net = pp.create_empty_network()
    high, medium, low, other = (pp.create_bus(net, kv) for kv in (20, 10, 0.4, 0.4))
    pp.create_ext_grid(net, high)
    for bus, rated_mva in ((low, 0.1), (other, 0.05)):
        pp.create_transformer3w_from_parameters(
            net, high, medium, bus, 20, 10, 0.41, 0.4, 0.3, rated_mva, 6, 6, 6, 1, 1, 1, 0.5, 0.3
        )
    return PowerGrid(net, [int(medium), int(low), int(other)], int(low), [])


def with_tap_changer():
    grid = district()
    grid.net.trafo["tap_pos"] = 0
    DiscreteTapControl(grid.net, 0, vm_lower_pu=0.985, vm_upper_pu=1.02)
    return grid


@pytest.mark.parametrize(
    ("build", "scale_kw"),
    [
        (district, 40),
        (awkward, 30),
        (three_windings, 40),
        (lambda: at_loads(pn.create_kerber_dorfnetz()), 4),
        (lambda: at_loads(pn.create_cigre_network_lv()), 10),
        (lambda: at_loads(pn.lv_schutterwald()), 4),
    ],
    ids=["district", "awkward", "three-windings", "kerber", "cigre", "schutterwald"],
)
def test_fast_equals_runpp(build, scale_kw):
    grid = build()
    fast, plain = (PowerFlow(grid, solver, 0.93) for solver in SOLVERS)
    assert (fast.route, plain.route) == ("fast", "pandapower"), fast.reason
    rng = np.random.default_rng(1)
    for bias in (-1, -0.5, 0, 0.5, 1):
        power_kw = scale_kw * (bias + rng.uniform(-1, 1, len(grid.buses))) / 2
        ours, theirs = fast.solve(power_kw, 3.0), plain.solve(power_kw, 3.0)
        assert not ours[6:8].any() and not theirs[6:8].any()
        voltages = np.r_[1, 2, N : len(ours)]
        np.testing.assert_allclose(ours[voltages], theirs[voltages], rtol=0, atol=1e-8)
        # kW and per cent: runpp leaves up to 1e-6 kW unbalanced at each of many buses.
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-4)
        own_kw = named(theirs)["import_kw"] - named(theirs)["grid_loss_kw"] - power_kw.sum() - 3
        assert [fast.own_kw, plain.own_kw] == pytest.approx([own_kw] * 2, abs=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("power_kw", [60.0, 0.0, -60.0])
def test_one_line_matches_the_closed_form(solver, power_kw):
    net = pp.create_empty_network()
    source, house = pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, source)
    r, x = 0.1, 0.04
    pp.create_line_from_parameters(net, source, house, 1.0, r, x, 0.0, 0.2)
    row = PowerFlow(PowerGrid(net, [house], source, []), solver, 0.8).solve(
        np.array([power_kw]), 2.0
    )
    p, q = 1e3 * power_kw, 750 * max(power_kw, 0)
    half = 400**2 / 2 - r * p - x * q
    volts = np.sqrt(half + np.sqrt(half**2 - (r**2 + x**2) * (p**2 + q**2)))
    amps = np.hypot(p, q) / volts / np.sqrt(3)
    loss_kw, pu = 3 * r * amps**2 / 1e3, volts / 400
    expected = [power_kw + 2 + loss_kw, pu, pu, 0, amps / 2, loss_kw, 0, 0, pu]
    np.testing.assert_allclose(row, expected, rtol=0, atol=1e-5)  # ten times runpp's tolerance


def test_import_is_load_plus_loss():
    flow, rng = PowerFlow(district(), "fast", 0.95), np.random.default_rng(2)
    for _ in range(200):
        power_kw = DESIGN_KW * rng.uniform(-1, 1, 14)
        row = named(flow.solve(power_kw, 4.0))
        # Ten times the imbalance that 1e-11 pu leaves on 400 kW.
        assert row["import_kw"] == pytest.approx(power_kw.sum() + 4 + row["grid_loss_kw"], abs=4e-8)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda net: pp.create_gen(net, 1, 0.01), "gen"),
        (lambda net: pp.create_xward(net, 1, 0, 0, 0, 0, 0.1, 0.1, 1.0), "xward"),
        (lambda net: pp.create_load(net, 5, 0.01, const_z_p_percent=50), "voltage-dependent"),
        (lambda net: pp.set_user_pf_options(net, trafo_loading="power"), "trafo_loading"),
    ],
)
def test_inexact_nets_go_to_runpp(change, reason):
    grid = district()
    change(grid.net)
    flow = PowerFlow(grid, "fast", 1.0)
    assert flow.route == "pandapower" and reason in flow.reason
    row = flow.solve(DESIGN_KW / 2, 0.0)
    taken_kw = DESIGN_KW.sum() / 2 + flow.own_kw + named(row)["grid_loss_kw"]
    assert named(row)["import_kw"] == pytest.approx(taken_kw, abs=1e-4)
    pp.create_loads(grid.net, grid.buses, DESIGN_KW / 2e3)
    pp.runpp(grid.net, numba=False)
    np.testing.assert_allclose(row[N:], grid.net.res_bus.vm_pu[grid.buses], rtol=0, atol=1e-8)


def test_a_building_keeps_constant_power_beside_a_voltage_dependent_load():
    grid = district()
    pp.create_load(grid.net, grid.buses[13], 0.01, const_z_p_percent=100)
    row = PowerFlow(grid, "fast", 0.95).solve(DESIGN_KW, 0.0)
    drawn_kw = named(row)["import_kw"] - named(row)["grid_loss_kw"]
    assert drawn_kw == pytest.approx(DESIGN_KW.sum() + 10 * row[N + 13] ** 2, abs=1e-4)


@pytest.mark.parametrize("place", ["alone", "building", "coupled", "slack", "switched off"])
def test_each_element_keeps_its_behaviour_beside_a_voltage_dependent_load(place):
    grid = district()
    net, end = grid.net, grid.buses[13]
    net.ext_grid["vm_pu"] = 1.03
    bus = other = {"building": end, "slack": net.ext_grid.bus[0]}.get(place)
    if bus is None:
        bus = other = pp.create_bus(net, 0.4, in_service=place != "switched off")
        pp.create_line(net, end, bus, 1e-6, "NAYY 4x50 SE")
    if place == "coupled":
        pp.create_switch(net, bus, other := pp.create_bus(net, 0.4), "b")
    pp.create_load(net, bus, 0.01, const_z_p_percent=100)
    pp.create_load(net, other, 0.004, const_i_p_percent=100)
    pp.create_load(net, other, 0.02)
    pp.create_sgen(net, other, 0.015)
    flow = PowerFlow(grid, "fast", 0.95)
    row = flow.solve(DESIGN_KW, 0.0)
    pu = 1.03 if place == "slack" else row[N + 13]
    own_kw = 0 if place == "switched off" else 10 * pu**2 + 4 * pu + 20 - 15
    drawn_kw = named(row)["import_kw"] - named(row)["grid_loss_kw"] - DESIGN_KW.sum()
    assert [drawn_kw, flow.own_kw] == pytest.approx([own_kw, own_kw], abs=1e-4)


def test_a_compensators_loss_is_grid_loss():
    net = pp.create_empty_network()
    source, end = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, source)
    pp.create_line_from_parameters(net, source, end, 10, 0.1, 0.4, 0, 1)
    pp.create_ssc(net, end, r_ohm=1, x_ohm=5, set_vm_pu=1.01)
    row = named(PowerFlow(PowerGrid(net, [end], end, []), "fast", 1).solve(np.array([500.0]), 0))
    assert row["import_kw"] == pytest.approx(500 + row["grid_loss_kw"], abs=1e-4)


@pytest.mark.parametrize("saved", [{"tolerance_mva": 0.01, "max_iteration": 1}, {"ac": False}])
def test_saved_options_do_not_make_the_result_coarse(saved):
    pp.set_user_pf_options((grid := district()).net, **saved)
    ours, clean = (PowerFlow(g, "pandapower", 0.95).solve(DESIGN_KW, 0) for g in (grid, district()))
    np.testing.assert_allclose(ours[:6], clean[:6], rtol=1e-6)  # runpp's tolerance on the losses


def test_a_tap_changer_acts_and_keeps_its_position():
    flow = PowerFlow(with_tap_changer(), "fast", 0.95)
    assert flow.route == "pandapower" and "controller" in flow.reason
    before = flow.solve(DESIGN_KW / 2, 0.0)
    flow.solve(DESIGN_KW, 0.0)
    assert flow.get_state() == {"settings": {"trafo": {"tap_pos": [-1]}}}
    assert (flow.solve(DESIGN_KW / 2, 0.0)[N:] > before[N:] + 0.02).all()


@pytest.mark.parametrize(
    ("build", "solver"), [(district, "fast"), (district, "pandapower"), (with_tap_changer, "fast")]
)
def test_resuming_and_failed_steps_change_no_bit(build, solver):
    whole, broken, resumed = (PowerFlow(build(), solver, 0.95) for _ in range(3))
    whole.solve(DESIGN_KW, 1.0)
    broken.solve(DESIGN_KW, 1.0)
    resumed.set_state(json.loads(json.dumps(whole.get_state())))
    for factor, plant_kw, retried in [(100, 0, 1), (1e300, 0, 1), (np.nan, 0, 0), (1, np.inf, 0)]:
        row = broken.solve(DESIGN_KW * factor, plant_kw)
        assert row[6:8].tolist() == [retried, 1]
        assert np.isnan(np.delete(row, [6, 7])).all()
    for factor in (0.5, -0.8):
        rows = [flow.solve(DESIGN_KW * factor, 1.0).tolist() for flow in (whole, broken, resumed)]
        assert rows[0] == rows[1] == rows[2]


def test_runpp_takes_over_near_voltage_collapse():
    net = pp.create_empty_network()
    source, house = pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, source)
    pp.create_line_from_parameters(net, source, house, 1.0, 0.08, 0.06, 0.0, 0.2)
    # At a matched load the line carries U^2 / (4 Z) = 400 kVA, or 320 kW, at half the voltage.
    row = PowerFlow(PowerGrid(net, [house], source, []), "fast", 0.8).solve(np.array([319.5]), 0.0)
    assert row[6:8].tolist() == [1, 0]
    assert row[N] == pytest.approx((1 + np.sqrt(1 - 319.5 / 320)) / 2, abs=1e-6)


def test_an_unknown_inexact_element_is_caught_at_set_up(monkeypatch):
    grid = district()
    pp.create_load(grid.net, grid.buses[4], 0.1, const_z_p_percent=100)
    monkeypatch.setattr("cosim.grid.power_flow.obstacles", lambda net: [])
    assert "does not reproduce" in PowerFlow(grid, "fast", 0.95).reason


def test_the_users_net_and_terminal_are_left_alone(capfd, caplog, recwarn):
    grid = district()
    pp.create_bus(grid.net, 0.4, index=10**7)  # pandapower logs a warning for such an index
    before = copy.deepcopy(grid.net)
    with caplog.at_level(logging.INFO):
        PowerFlow(grid, "pandapower", 0.95).solve(DESIGN_KW * 1e300, 0.0)
    assert capfd.readouterr() == ("", "") and not caplog.records and not recwarn.list
    for table in ("load", "bus", "res_bus"):
        pd.testing.assert_frame_equal(grid.net[table], before[table])


def test_bad_grids_are_refused_by_name():
    grid = district()
    with pytest.raises(InputError, match="power_factor"):
        PowerFlow(grid, "fast", 0.0)
    with pytest.raises(InputError, match="bus 999 of the plant is not in the net"):
        PowerFlow(PowerGrid(grid.net, grid.buses, 999, []), "fast", 0.95)
    with pytest.raises(ValueError, match="expected 14"):
        PowerFlow(grid, "fast", 0.95).solve(np.zeros(15), 0.0)
    grid.net.line.loc[grid.net.line.to_bus == grid.buses[2], "in_service"] = False
    with pytest.raises(InputError, match="building 3 has no supply"):
        PowerFlow(grid, "fast", 0.95)
    pp.create_load(grid.net, grid.buses[0], 50.0)
    with pytest.raises(InputError, match="does not converge"):
        PowerFlow(grid, "fast", 0.95)
    grid.net.ext_grid["in_service"] = False
    with pytest.raises(InputError, match="cannot solve"):
        PowerFlow(grid, "fast", 0.95)


@pytest.mark.parametrize("slack_is_gen", [False, True])
def test_a_net_of_one_bus_passes_the_power_on(slack_is_gen):
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 0.4)
    if slack_is_gen:
        pp.create_gen(net, bus, 0.0, slack=True)
    else:
        pp.create_ext_grid(net, bus)
    row = PowerFlow(PowerGrid(net, [bus], bus, []), "fast", 0.95).solve(np.array([7.0]), 1.0)
    assert row == pytest.approx([8, 1, 1, 0, 0, 0, 0, 0, 1])
