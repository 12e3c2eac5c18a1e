"""The unbalanced solve against power-grid-model, a closed form and the balanced solve."""

import copy
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandapower as pp
import power_grid_model as pgm
import pytest

import cosim
from cosim.district.buildings import Buildings
from cosim.district.grid import load_grid
from cosim.errors import InputError, gathered_warnings
from cosim.grid import zero_sequence
from cosim.grid.generator import PowerGrid, generate_grid
from cosim.grid.power_flow import PowerFlow
from cosim.inputs.tables.table import read_table
from cosim.study.keys.grid import Grid

PHASES = ["a", "b", "a", "abc", "c", "a", "b", "abc"]
WINDINGS = {"y": 0, "yn": 1, "d": 2, "z": 3, "zn": 4}


def grid_of(count, table=None, **keys):
    buildings = Buildings([f"b{i}" for i in range(count)], table, np.arange(count))
    case = SimpleNamespace(settings=SimpleNamespace(grid=Grid(phases=3, **keys)))
    return load_grid(case, buildings)


def named(flow, row):
    district, buildings = flow.layout.split(row)
    names = flow.layout.district + flow.layout.building
    return dict(zip(names, [*district, *buildings.T], strict=True))


def twin(net, buses, phase_kva):
    """power-grid-model's solution, for a net of lines, transformers and asymmetric loads."""
    data, used = {}, 0

    def add(kind, count, **columns):
        nonlocal used
        data[kind] = table = pgm.initialize_array("input", kind, count)
        table["id"], used = used + np.arange(count), used + count
        for name, values in columns.items():
            table[name] = values

    line, trafo, node = net.line, net.trafo, net.bus.index.get_indexer
    km, closed = line.length_km / line.parallel, {"from_status": 1, "to_status": 1}
    add("node", len(net.bus), u_rated=net.bus.vn_kv * 1e3)
    add(
        "line", len(line), from_node=node(line.from_bus), to_node=node(line.to_bus), **closed,
        r1=line.r_ohm_per_km * km, x1=line.x_ohm_per_km * km, tan1=0, tan0=0, c0=0,
        r0=line.r0_ohm_per_km * km, x0=line.x0_ohm_per_km * km,
        c1=line.c_nf_per_km * line.length_km * line.parallel * 1e-9,
        i_n=line.max_i_ka * line.parallel * 1e3,
    )  # fmt: skip
    high, low = np.array([[WINDINGS[w] for w in p] for p in zero_sequence._windings(trafo)]).T
    add(
        "transformer", len(trafo), from_node=node(trafo.hv_bus), to_node=node(trafo.lv_bus),
        **closed, u1=trafo.vn_hv_kv * 1e3, u2=trafo.vn_lv_kv * 1e3, sn=trafo.sn_mva * 1e6,
        uk=trafo.vk_percent / 100, pk=trafo.vkr_percent * trafo.sn_mva * 1e4, i0=0, p0=0,
        winding_from=high, winding_to=low, clock=trafo.shift_degree // 30,
        tap_side=0, tap_pos=0, tap_min=0, tap_max=0, tap_nom=0, tap_size=0,
    )  # fmt: skip
    add("source", 1, node=node(net.ext_grid.bus), status=1, u_ref=net.ext_grid.vm_pu, sk=1e20)
    own = net.asymmetric_load[net.asymmetric_load.in_service]
    own_kva = 1e3 * (own.filter(regex="^p_").to_numpy() + 1j * own.filter(regex="^q_").to_numpy())
    va = 1e3 * np.vstack([phase_kva, own_kva])
    at = node([*buses, *own.bus])
    add("asym_load", len(va), node=at, status=1, type=0, p_specified=va.real, q_specified=va.imag)
    return pgm.PowerGridModel(data).calculate_power_flow(symmetric=False, error_tolerance=1e-10)


def meshed(group, shift_degree):
    grid = generate_grid(np.full(8, 36.0), buildings_per_feeder=4)
    net = grid.net
    pp.create_line(net, grid.buses[3], grid.buses[7], 0.2, "NAYY 4x50 SE")
    # power-grid-model has the magnetising branch at the ends, and pandapower in the middle.
    net.trafo[["pfe_kw", "i0_percent", "shift_degree"]] = 0.0, 0.0, shift_degree
    net.trafo["vector_group"] = group
    medium = pp.create_bus(net, 20)
    pp.create_line(net, 0, medium, 15, "NA2XS2Y 1x95 RM/25 12/20 kV")
    net.trafo["hv_bus"] = medium
    zero_sequence.complete(net)
    return grid


@pytest.mark.parametrize("kind", [("Dyn5", 150), ("YNyn0", 0), None])
def test_equal_to_power_grid_model(kind):
    grid = meshed(*kind) if kind else grid_of(8, file="ieee_european_lv_asymmetric")
    grid.phases = PHASES
    flow = PowerFlow(grid, "fast", 0.95)
    rng = np.random.default_rng(3)
    own_kw, balanced_kw, kvar, balanced_kvar = rng.uniform(-0.5, 1, (4, 8)) * [[12], [20], [3], [3]]
    row = flow.solve(own_kw + balanced_kw, 9.0, kvar + balanced_kvar, balanced_kw, balanced_kvar)
    ours = named(flow, row)

    on = np.array([[p in own for p in "abc"] for own in PHASES])
    share = on / on.sum(axis=1, keepdims=True)
    kw = np.vstack([share * own_kw[:, None] + balanced_kw[:, None] / 3, [3, 3, 3]])
    kva = kw + 1j * kw.clip(0) * np.tan(np.arccos(0.95))
    kva[:8] += 1j * (share * kvar[:, None] + balanced_kvar[:, None] / 3)
    theirs = twin(grid.net, [*grid.buses, grid.plant_bus], kva)
    low = theirs["node"][grid.net.bus.vn_kv < 1]
    at_homes = theirs["node"]["u_pu"][grid.buses]
    phasors, turn = low["u_pu"] * np.exp(1j * low["u_angle"]), np.exp(2j * np.pi / 3 * np.arange(3))
    lines, trafos = theirs["line"], theirs["transformer"]
    rated_a = grid.net.trafo.sn_mva[0] * 1e3 / np.sqrt(3) / grid.net.trafo.vn_lv_kv[0]
    high_a = trafos["i_from"].max() * grid.net.trafo.vn_hv_kv[0] / grid.net.trafo.vn_lv_kv[0]
    wanted = {
        **{f"voltage_{p}_pu": at_homes[:, n] for n, p in enumerate("abc")},
        **{f"voltage_{p}_min_pu": low["u_pu"][:, n].min() for n, p in enumerate("abc")},
        "voltage_pu": np.where(on, at_homes, 2).min(axis=1),
        "voltage_min_pu": low["u_pu"].min(),
        "voltage_max_pu": low["u_pu"].max(),
        "unbalance_max_pct": 100 * abs(phasors @ turn**2 / (phasors @ turn)).max(),
        "import_kw": theirs["source"]["p"].sum() / 1e3,
        "grid_loss_kw": sum((own["p_from"] + own["p_to"]).sum() for own in (lines, trafos)) / 1e3,
        "line_loading_pct": 100 * lines["loading"].max(),
        "trafo_loading_pct": 100 * max(trafos["i_to"].max(), high_a) / rated_a,
    }
    assert ours["unbalance_max_pct"] > 0.3
    for name, value in wanted.items():
        assert ours[name] == pytest.approx(value, abs=1e-8 if "_pu" in name else 1e-4), name
    taken_kw = kw.sum() + flow.own_kw + ours["grid_loss_kw"]
    assert ours["import_kw"] == pytest.approx(taken_kw, abs=1e-4)


def test_the_dense_start_changes_nothing(monkeypatch):
    grid, power_kw = replace(meshed("Dyn5", 150), phases=PHASES), np.linspace(-9, 14, 8)
    dense = PowerFlow(grid, "fast", 0.95).solve(power_kw, 4.0)
    monkeypatch.setattr("cosim.grid.three_phase._DENSE_BUSES", 0)
    assert PowerFlow(grid, "fast", 0.95).solve(power_kw, 4.0) == pytest.approx(dense, abs=1e-7)


def one_line():
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, buses[0])
    pp.create_line_from_parameters(net, *buses, 1, 0.3, 1e-9, 0, 0.1)
    return PowerGrid(net, [1], 0, [], ["b"])


def test_one_phase_and_its_neutral_in_closed_form():
    flow = PowerFlow(one_line(), "fast", 1.0)
    ours = named(flow, flow.solve(np.array([8.0]), 0.0))
    source_v, loop_ohm = 400 / np.sqrt(3), 2 * 0.3
    volts = source_v / 2 + np.sqrt(source_v**2 / 4 - 8e3 * loop_ohm)
    assert ours["voltage_pu"] == pytest.approx(volts / source_v, abs=1e-8)
    assert ours["line_loading_pct"] == pytest.approx(8e3 / volts)
    assert ours["grid_loss_kw"] == pytest.approx((8e3 / volts) ** 2 * loop_ohm / 1e3)
    assert ours["voltage_a_pu"] == pytest.approx(ours["voltage_c_pu"]) and ours["voltage_a_pu"] > 1
    for impossible_kw in (40.0, np.nan):
        failed = named(flow, flow.solve(np.array([impossible_kw]), 0.0))
        assert failed["powerflow_failed"] == 1 and np.isnan(failed["unbalance_pct"])


def test_balanced_loads_give_the_balanced_result_and_assumptions_are_told():
    with gathered_warnings() as warnings:
        grid = grid_of(8, file="cigre_network_lv")
    assert "37 lines get 4 times" in warnings[1] and "all three" in warnings[0]
    pp.create_shunt(grid.net, grid.buses[2], q_mvar=0.01, p_mw=0.004)
    power_kw, kvar = np.random.default_rng(0).uniform(-10, 20, (2, 8))
    three, one, newton = (
        PowerFlow(own, solver, 0.9)
        for own, solver in (
            (grid, "fast"),
            (replace(grid, phases=None), "fast"),
            (replace(grid, phases=None), "pandapower"),
        )
    )
    ours = named(three, three.solve(power_kw, 5.0, kvar))
    for flow in (one, newton):
        for name, value in named(flow, flow.solve(power_kw, 5.0, kvar)).items():
            assert ours[name] == pytest.approx(value, abs=1e-5), name
        assert three.own_kw == pytest.approx(flow.own_kw)


def test_nets_that_cannot_be_solved_by_phase_are_refused():
    grid = replace(meshed("Dyn5", 150), phases=PHASES)
    with pytest.raises(InputError, match="needs the fast solver"):
        PowerFlow(grid, "pandapower", 1.0)
    for group, message in (("Yd5", "no neutral"), ("star", "vector_group 'star'")):
        changed = copy.deepcopy(grid)
        changed.net.trafo["vector_group"] = group
        with pytest.raises(InputError, match=message):
            PowerFlow(changed, "fast", 1.0)
    pp.create_asymmetric_load(grid.net, grid.buses[0], p_a_mw=0.001, type="delta")
    with pytest.raises(InputError, match="type delta"):
        PowerFlow(grid, "fast", 1.0)


def test_the_column_phase(tmp_path):
    def phases(*cells, header="Phase", **keys):
        rows = "".join(f"b{n};{cell}\n" for n, cell in enumerate(cells))
        (tmp_path / "homes.csv").write_text(f"building;{header}\n" + rows)
        return grid_of(len(cells), read_table(tmp_path / "homes.csv", ["building"]), **keys).phases

    given = phases("A", " l2 ", "L3", "ABC", "L1-L2-L3", "", "L123")
    assert given == ["a", "b", "c", "abc", "abc", "abc", "abc"]
    with pytest.raises(InputError, match=r"b1 .*the phase is 'ab'"):
        phases("a", "ab")
    assert phases("c", header="Leiter", phase_column="LEITER") == ["c"]
    with pytest.raises(InputError, match="no column 'leiter'"):
        phases("c", phase_column="leiter")
    with gathered_warnings() as warnings:
        assert phases(1, 3) == ["abc", "abc"]
    assert "is not used" in warnings[0]


def test_a_run_by_phase_passes_its_audit(small, tmp_path):
    (tmp_path / "homes.csv").write_text("building,phase\nb01,a\nb02,c\n")
    study = {
        "name": "phases",
        "time": {"start": "2019-01-01", "days": 1},
        "profiles": {"file": small.keys["profiles.file"]},
        "district": {"table": str(tmp_path / "homes.csv")},
        "grid": {"phases": 3, "building_kw": "load_kw - pv_kw", "balanced_kw": "-pv_kw"},
    }
    (tmp_path / "study.yaml").write_text(json.dumps(study))
    run = cosim.run(tmp_path / "study.yaml", out=tmp_path / "run")
    series = run.timeseries
    assert series["b02.voltage_pu"].equals(series["b02.voltage_c_pu"])
    # Balanced generation alone would leave none.
    assert run.kpis["unbalance_max_pct"] == series["district.unbalance_max_pct"].max() > 0.1
    assert run.kpis["voltage_b_min_pu"] > run.kpis["voltage_min_pu"] + 0.005
    assert not run.info["warnings"]
    verdicts = {check["name"]: check["verdict"] for check in run.info["audit"]}
    assert verdicts["power balance"] == "passed"
