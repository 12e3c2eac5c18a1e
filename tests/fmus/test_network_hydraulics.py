from dataclasses import replace

import numpy as np
import pytest
from cosim_fmus import Pipe, Topology
from cosim_fmus.network_results import read_results
from fmu_driver import driver_fixture, ports  # noqa: F401
from scipy.optimize import brentq
from street_grid import SETTINGS, loads, street_grid

PLAIN_WATER = {"viscosity_pa_s": 0.6e-3, "density_kg_m3": 1000}
LINE = Topology(2, (Pipe(0, 1, 200, 0.05, 0.003, 5.0),), (1,), (0,))
# The main source and a building, a long thin pipe, and a further source with a building.
TWO_PLANTS = Topology(2, (Pipe(0, 1, 1500, 0.036, 0.003, 5.0),), (0, 1), (0, 1))


def drops_pa(pipes, flows_kg_s, viscosity_pa_s=0.6e-3, kg_m3=1000, roughness_m=25e-6):
    length_m, d = np.array([(pipe.length_m, pipe.inner_diameter_m) for pipe in pipes]).T
    speed = flows_kg_s / (kg_m3 * np.pi * d * d / 4)
    reynolds, x = np.maximum(abs(speed) * d * kg_m3 / viscosity_pa_s, 1e-30), 7
    for _ in range(30):
        x = -2 * np.log10(roughness_m / d / 3.7 + 2.51 * x / np.maximum(reynolds, 4000))
    between = 0.032 + (x**-2 - 0.032) * np.minimum(reynolds / 2000 - 1, 1)
    factor = np.where(reynolds < 2000, 64 / reynolds, between)
    return factor * length_m / d * kg_m3 / 2 * speed * abs(speed)


def both_ways_bar(topology, flow_kg_s, **water):
    return 2 * drops_pa(topology.pipes, flow_kg_s, **water)[0] / 1e5


def dense_flows(topology, taken_kg_s):
    """The plain twin of the sparse solve: Newton's method on a dense basis of the loops."""
    incidence = np.zeros((topology.nodes, len(topology.pipes)))
    for index, pipe in enumerate(topology.pipes):
        incidence[[pipe.start, pipe.end], index] = -1, 1
    flows = np.linalg.lstsq(incidence[1:], taken_kg_s, rcond=None)[0]
    loops = np.linalg.svd(incidence)[2][topology.nodes - 1 :]
    for _ in range(200):
        drops = drops_pa(topology.pipes, flows)
        slopes = (drops_pa(topology.pipes, flows + 1e-7) - drops) / 1e-7
        change = loops.T @ np.linalg.solve(loops * slopes @ loops.T, loops @ drops)
        if abs(change).max() < 1e-10:
            return flows
        flows -= 0.7 * change
    raise AssertionError("the dense solve did not converge")


def results(fmu, topology):
    return read_results(fmu.save(), topology)


@pytest.mark.parametrize("seed", range(6))
def test_the_sparse_solve_equals_a_dense_one(driver, seed):
    rng = np.random.default_rng(seed)
    net = street_grid(6, seed=seed)
    more = [rng.choice(36, 2, replace=False).tolist() for _ in range(3 * seed)]
    more += [(7, 8), (8, 7), (0, 1), *((int(rng.integers(n)), n) for n in range(36, 44))]
    pipes = net.pipes + tuple(
        Pipe(a, b, 10 ** rng.uniform(0, 3), rng.choice([0.02, 0.05, 0.3]), 0, 5) for a, b in more
    )
    net = Topology(44, pipes, tuple(range(1, 44)), (0,))
    taken = rng.uniform(0, 0.05 + 0.1 * seed, 43) * (rng.uniform(size=43) < 0.7)
    fmu = driver(net, **PLAIN_WATER)
    fmu.step(60, **ports("flow_kg_s", taken))
    # The loops are balanced to 1e-9 of the largest drop, which leaves most in a short wide pipe.
    flows = results(fmu, net).pipes["peak_flow_kg_s"]
    assert flows == pytest.approx(dense_flows(net, taken), abs=1e-5)


def test_two_thousand_loops_obey_both_of_kirchhoffs_laws(driver):
    net = street_grid(46)
    taken, _ = loads(net)
    fmu = driver(net, **PLAIN_WATER, **ports("flow_kg_s", taken))
    fmu.step(60)
    kept = results(fmu, net)
    flows, bar = np.array(kept.pipes["peak_flow_kg_s"]), np.array(kept.nodes["supply_bar"])
    starts, ends = np.array([(pipe.start, pipe.end) for pipe in net.pipes]).T
    arriving = np.bincount(ends, flows, net.nodes) - np.bincount(starts, flows, net.nodes)
    assert arriving[1:] == pytest.approx(taken, abs=1e-9)
    assert (bar[starts] - bar[ends]) * 1e5 == pytest.approx(drops_pa(net.pipes, flows), abs=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_loops_converge_with_pipes_of_all_sizes(driver, seed):
    rng = np.random.default_rng(seed)
    net = street_grid(8, rise_m=50)
    pipes = tuple(
        replace(p, length_m=10 ** rng.uniform(-2, 3.5), inner_diameter_m=10 ** rng.uniform(-1.8, 0))
        for p in net.pipes
    )
    fmu = driver(replace(net, pipes=pipes))
    for scale in rng.choice([0, 1e-6, 0.01, 1, 10], 20):
        taken = scale * rng.uniform(size=63) * (rng.uniform(size=63) < 0.5)
        out = fmu.step(300, **ports("flow_kg_s", taken))
        assert np.isfinite(list(out.values())).all()


# Density, viscosity and vapour pressure from steam tables.
@pytest.mark.parametrize(
    ("c", "kg_m3", "viscosity_pa_s", "vapour_bar"),
    [(20, 998.2, 1.002e-3, 0.0234), (70, 977.8, 0.404e-3, 0.312), (130, 934.8, 0.213e-3, 2.703)],
)
def test_a_hill_costs_the_weight_of_its_water(driver, c, kg_m3, viscosity_pa_s, vapour_bar):
    hill = replace(LINE, heights_m=(400, 430))
    warm = dict.fromkeys(("supply_set_c", "initial_supply_c", "initial_return_c"), c)
    out = driver(hill, **warm, static_pressure_bar=7).step(1, **ports("flow_kg_s", [2]))
    drop_bar = both_ways_bar(LINE, 2, kg_m3=kg_m3, viscosity_pa_s=viscosity_pa_s)
    top_bar = 7 - kg_m3 * 9.81 * 30 / 1e5 + drop_bar / 2
    assert out["pump_bar"] - 1 == pytest.approx(drop_bar, rel=3e-3)  # the fit of the viscosity
    assert out["absolute_min_bar"] == pytest.approx(top_bar, abs=2e-3)
    assert out["boiling_margin_bar"] == pytest.approx(top_bar - vapour_bar, abs=0.02)
    assert out["rating_margin_bar"] == pytest.approx(17.01325 - 7 - out["pump_bar"])


def test_hot_water_rises_to_a_building_on_a_hill(driver):
    hill = replace(LINE, heights_m=(0, 50))
    out = driver(hill, initial_supply_c=90, initial_return_c=40).step(1)
    assert 1 - out["pump_bar"] == pytest.approx((992.2 - 965.3) * 9.81 * 50 / 1e5, rel=0.01)


def test_a_pipe_has_its_own_roughness(driver):
    rough = replace(LINE, pipes=(replace(LINE.pipes[0], roughness_mm=1),))
    out = driver(rough, **PLAIN_WATER).step(1, **ports("flow_kg_s", [2]))
    assert out["pump_bar"] == pytest.approx(1 + both_ways_bar(LINE, 2, roughness_m=1e-3))


def test_an_open_valve_settles_where_it_meets_the_pumps_curve(driver):
    fmu, flow = driver(LINE, **PLAIN_WATER, pump_max_bar=2, pump_runout_kg_s=4), 1.0
    for _ in range(30):
        out = fmu.step(300, **ports("flow_kg_s", [flow]))
        flow = 10 * np.sqrt(out["port_1.pressure_bar"])
    met = brentq(lambda m: 2 * (1 - (m / 4) ** 2) - both_ways_bar(LINE, m) - (m / 10) ** 2, 0.1, 4)
    assert [flow, out["pump_bar"]] == pytest.approx([met, 2 * (1 - (met / 4) ** 2)])
    assert out["head_missing_bar"] == 0


@pytest.mark.parametrize(
    ("own", "curve"),
    [
        ({}, lambda _: 6),
        ({"source_2.pump_max_bar": 3}, lambda _: 3),
        ({"source_2.pump_runout_kg_s": 1.5}, lambda m: 6 * (1 - (m / 1.5) ** 2)),
    ],
)
def test_a_further_source_delivers_what_its_pump_can_push(driver, own, curve):
    fmu = driver(TWO_PLANTS, **PLAIN_WATER, pump_max_bar=6, **own)
    out = fmu.step(60, **ports("flow_kg_s", [5.9, 0.1]), **{"source_2.flow_share": 0.5})
    pushed = brentq(lambda m: 1 + both_ways_bar(TWO_PLANTS, m - 0.1) - curve(m), 0.2, 3)
    flows = [out["source_2.flow_kg_s"], out["source_flow_kg_s"]]
    assert flows == pytest.approx([pushed, 6 - pushed], rel=1e-5)
    assert out["pump_highest_bar"] == out["source_2.pump_bar"] == pytest.approx(curve(pushed), 1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_every_source_gives_its_share_or_is_held_by_its_pump(driver, seed):
    rng = np.random.default_rng(seed)
    net = replace(street_grid(5, 30, seed), sources=(0, *rng.choice(range(1, 25), 3).tolist()))
    limits_bar = {f"source_{n}.pump_max_bar": rng.uniform(0.8, 1.6) for n in (2, 3, 4)}
    fmu = driver(net, **limits_bar)
    for _ in range(10):
        taken, shares = rng.uniform(0, 0.6, 24), rng.uniform(0, 0.33, 3)
        wanted = {f"source_{n}.flow_share": share for n, share in enumerate(shares, 2)}
        out = fmu.step(300, **ports("flow_kg_s", taken), **wanted)
        flows = np.array([out[f"source_{n}.flow_kg_s"] for n in (2, 3, 4)])
        spare_bar = np.array(
            [bar - out[name.replace("_max", "")] for name, bar in limits_bar.items()]
        )
        assert flows.sum() + out["source_flow_kg_s"] == pytest.approx(taken.sum())
        assert (spare_bar > -1e-5).all() and (flows <= shares * taken.sum() + 1e-9).all()
        assert (np.isclose(flows, shares * taken.sum()) | (flows == 0) | (spare_bar < 0.01)).all()


def test_a_mesh_on_a_slope_agrees_with_pandapipes(driver):
    """The figures are pandapipes 0.16's, as benchmarks/pandapipes_agreement.py prints them."""
    net = street_grid(6, rise_m=50)
    taken, heats_kw = loads(net)
    fmu = driver(net, **SETTINGS, **ports("flow_kg_s", taken), **ports("heat_kw", heats_kw))
    out = [fmu.step(300) for _ in range(300)][-1]
    assert [out["port_35.supply_c"], out["return_c"]] == pytest.approx([67.363, 45.014], abs=0.2)
    assert out["pump_bar"] - out["port_35.pressure_bar"] == pytest.approx(4.7027, rel=0.02)
    assert out["absolute_min_bar"] == pytest.approx(5.5323, abs=0.02)


@pytest.mark.parametrize("step_s", [60, 900, 36_000])
def test_heat_is_conserved_while_buoyancy_drives_water_in_circles(driver, step_s):
    net, rng = street_grid(6, rise_m=50), np.random.default_rng(0)
    fmu = driver(net, **SETTINGS | {"initial_supply_c": 20})
    for scale in [1, 1, 0, 0, *rng.choice([0, 0.01, 1], 60)]:
        taken = scale * rng.uniform(0, 0.3, 35)
        out = fmu.step(step_s, **ports("flow_kg_s", taken), **ports("heat_kw", 20 * taken))
        unmet_kw = sum(kw for name, kw in out.items() if name.endswith("unmet_kw"))
        used_kw = 20 * taken.sum() - unmet_kw + out["heat_loss_kw"] + out["pipe_storing_kw"]
        assert out["heat_supply_kw"] == pytest.approx(used_kw, abs=1e-6)  # rounding alone


def test_an_idle_loop_circulates_when_one_leg_is_warmer(driver):
    legs = (Pipe(0, 1, 200, 0.1, 0, 1e6), Pipe(0, 1, 200, 0.1, 0, 0.5))  # the second cools
    net = Topology(2, legs, (1,), (0,), (0, 50))
    fmu = driver(net, initial_supply_c=80, results_from_s=600)
    for _ in range(2):
        fmu.step(600)
    up_kg_s, down_kg_s = results(fmu, net).pipes["peak_flow_kg_s"]
    assert up_kg_s == pytest.approx(-down_kg_s) and up_kg_s > 0.5


def test_buildings_get_less_if_the_main_source_cannot_make_up_for_a_weak_pump(driver):
    fmu = driver(TWO_PLANTS, **PLAIN_WATER, pump_max_bar=6, flow_max_kg_s=3.5)
    out = fmu.step(60, **ports("flow_kg_s", [6, 0]), **{"source_2.flow_share": 0.5})
    pushed = brentq(lambda m: 1 + both_ways_bar(TWO_PLANTS, m) - 6, 0.2, 3)
    flows = [out["source_flow_kg_s"], out["source_2.flow_kg_s"], 6 * out["flow_served_share"]]
    assert flows == pytest.approx([3.5, pushed, 3.5 + pushed], rel=1e-5)
