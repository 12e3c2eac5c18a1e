import math
from dataclasses import replace

import numpy as np
import pytest
from cosim_fmus import Pipe, Topology, pack_network
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from fmu_driver import CP, driver_fixture, ports  # noqa: F401
from scipy.optimize import brentq, fsolve

LINE = Topology(2, (Pipe(0, 1, 200, 0.05, 0.003, 5.0),), (1,), (0,))
FLAT_SOIL = {"soil_amplitude_k": 0, "soil_mean_c": 10}
PLAIN_WATER = {"viscosity_pa_s": 0.6e-3, "density_kg_m3": 1000}


def random_topology(rng, nodes, loops, sources=1):
    ends = [(int(rng.integers(n)), n)[:: rng.choice([1, -1])] for n in range(1, nodes)]
    ends += [rng.choice(nodes, 2, replace=False).tolist() for _ in range(loops)]
    pipes = tuple(
        Pipe(a, b, rng.uniform(2, 300), rng.uniform(0.025, 0.1), rng.choice([0, 0.003]), 5.0)
        for a, b in ends
    )
    consumers = tuple(rng.integers(nodes, size=nodes // 2 + 1).tolist())
    return Topology(nodes, pipes, consumers, tuple(rng.integers(nodes, size=sources).tolist()))


def drop_pa(pipe, flow_kg_s):
    d = pipe.inner_diameter_m
    speed = flow_kg_s / (1000 * math.pi * d * d / 4)
    reynolds = max(abs(speed) * d * 1000 / 0.6e-3, 1e-30)
    x = brentq(
        lambda x: x + 2 * math.log10(25e-6 / d / 3.7 + 2.51 * x / max(reynolds, 4000)), 1, 30
    )
    factor = 64 / reynolds if reynolds < 2000 else np.interp(reynolds, [2000, 4000], [0.032, x**-2])
    return factor * pipe.length_m / d * 500 * speed * abs(speed)


@pytest.mark.parametrize("seed", range(8))
def test_pressures_equal_a_scipy_solve_of_kirchhoffs_laws(driver, seed):
    rng = np.random.default_rng(seed)
    net = random_topology(rng, 9, loops=seed % 4, sources=2)
    flows = rng.uniform(0, 1 if seed < 6 else 0.1, len(net.consumers))
    taken = np.bincount(net.consumers, flows, net.nodes)
    taken[net.sources[1]] -= 0.3 * flows.sum()
    incidence = np.zeros((net.nodes, len(net.pipes)))
    for index, pipe in enumerate(net.pipes):
        incidence[[pipe.start, pipe.end], index] = -1, 1

    def residual(unknown):
        flow, drop_bar = np.split(unknown, [len(net.pipes)])
        mass = incidence @ flow - taken
        mass[net.sources[0]] = drop_bar[net.sources[0]]
        friction = np.array(list(map(drop_pa, net.pipes, flow))) / 1e5
        return np.r_[mass, incidence.T @ drop_bar - friction]

    solution = fsolve(residual, np.full(sum(incidence.shape), 0.1), xtol=1e-11)
    drop_bar = 2 * solution[len(net.pipes) :]
    pump_bar = 1 + drop_bar[list(net.consumers)].max()
    out = driver(net, **PLAIN_WATER).step(
        60, **ports("flow_kg_s", flows), **{"source_2.flow_share": 0.3}
    )
    # Both solvers stop near 1e-9.
    for name, expected in ports("pressure_bar", pump_bar - drop_bar[list(net.consumers)]).items():
        assert out[name] == pytest.approx(expected, abs=1e-7)
    heads_bar = 0.7 * pump_bar + 0.3 * (pump_bar - drop_bar[net.sources[1]])
    assert out["pump_kw"] == pytest.approx(flows.sum() * heads_bar * 0.1 / 0.7, rel=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_heat_is_conserved_through_reversals_standstill_and_unmet_heat(driver, seed):
    rng = np.random.default_rng(seed)
    net = random_topology(rng, 14, loops=seed % 6, sources=3)
    fmu, count = driver(net, **FLAT_SOIL), len(net.consumers)
    for _ in range(150):
        scale = rng.choice([0, 1e-6, 0.01, 1, 5])
        flows = scale * rng.uniform(size=count) * (rng.uniform(size=count) < 0.6)
        heats = flows * CP * rng.uniform(0, 60, count)
        shares = {f"source_{n}.flow_share": rng.choice([0, rng.uniform(), 1]) for n in (2, 3)}
        out = fmu.step(
            rng.choice([5.0, 300.0, 3600.0]),
            supply_set_c=rng.uniform(40, 80),
            **shares,
            **ports("flow_kg_s", flows),
            **ports("heat_kw", heats),
        )
        unmet_kw = sum(kw for name, kw in out.items() if name.endswith("unmet_kw"))
        used_kw = heats.sum() - unmet_kw + out["heat_loss_kw"] + out["pipe_storing_kw"]
        assert out["heat_supply_kw"] == pytest.approx(used_kw, abs=1e-7)  # rounding alone
        assert all(5 - 1e-6 <= c <= 80 for name, c in out.items() if name.endswith("_c"))


def test_reversed_flow_returns_the_water_last_in_first_out(driver):
    pipe = Pipe(0, 1, 400 / math.pi, 0.1, 0, 1e12)  # holds 1000 kg and loses nothing
    fmu = driver(Topology(2, (pipe,), (0, 1), (0, 1)), initial_supply_c=20)
    for c in (60, 70, 80):
        fmu.step(100, supply_set_c=c, **ports("flow_kg_s", [0, 1]))
    fmu.set(**ports("flow_kg_s", [1, 0]), **{"source_2.flow_share": 1, "source_2.supply_set_c": 45})
    arriving = [fmu.step(100)["port_1.supply_c"] for _ in range(12)]
    assert arriving == pytest.approx([80, 70, 60, *[20] * 7, 45, 45])


@pytest.mark.parametrize("step_s", [10, 300, 3600])
@pytest.mark.parametrize("flow_kg_s", [0.1, 1, 5])
def test_steady_cooling_is_exponential_at_any_step(driver, step_s, flow_kg_s):
    fmu = driver(LINE, supply_set_c=70, **FLAT_SOIL, **ports("flow_kg_s", [flow_kg_s]))
    arriving = [fmu.step(step_s)["port_1.supply_c"] for _ in range(36_000 // step_s)]
    expected_k = 60 * (1 - math.exp(-200 / 5 / (flow_kg_s * CP * 1000)))
    # The lumped wall cools as 1 / (1 + x) where the pipe cools as exp(-x): 0.2 % at most here.
    # A parcel has one temperature for ages a step apart, which costs (step / tau)^2 / 12.
    allowed_k = 3e-3 * expected_k + 60 * (step_s / 51_000) ** 2 / 12
    assert abs(70 - np.mean(arriving[len(arriving) // 2 :]) - expected_k) <= allowed_k


def test_standing_water_cools_with_the_time_constant_of_water_and_wall(driver):
    fmu = driver(LINE, **FLAT_SOIL)
    kj_k_m = CP * 1000 * math.pi * 0.025**2 + 4000 * math.pi * (0.028**2 - 0.025**2)
    kept = math.exp(-86400 / (5000 * kj_k_m))
    lost_kj = sum(fmu.step(900)["heat_loss_kw"] * 900 for _ in range(96))
    assert lost_kj == pytest.approx(200 * kj_k_m * (40 + 20) * (1 - kept))
    out = fmu.step(1e-3)
    assert out["port_1.supply_c"] == pytest.approx(10 + 40 * kept)
    assert out["heat_supply_kw"] == out["pump_kw"] == 0


def test_heat_beyond_the_return_floor_is_unmet_and_not_owed(driver):
    fmu = driver(Topology(1, (), (0,), (0,)), **ports("flow_kg_s", [1]))
    first = fmu.step(60, **ports("heat_kw", [55 * CP]))
    second = fmu.step(60, **ports("heat_kw", [0]))
    assert [first["return_c"], second["return_c"]] == pytest.approx([5, 50])
    assert [first["port_1.unmet_kw"], second["port_1.unmet_kw"]] == pytest.approx([10 * CP, 0])
    assert [first["heat_supply_kw"], first["pipe_storing_kw"]] == pytest.approx([45 * CP, 0])


def test_soil_is_damped_and_late_by_the_depth(driver):
    fmu, lag = driver(LINE), math.sqrt(math.pi / (365 * 86400 * 5.967e-7))
    soil = np.array([fmu.step(1, day_of_year=day)["soil_c"] for day in range(365)])
    assert soil.argmin() == round(11.6 + lag * 365 / (2 * math.pi))
    assert [soil.mean(), soil.min()] == pytest.approx([7, 7 - 4 * math.exp(-lag)], abs=1e-3)


def test_open_valves_settle_when_the_pump_is_at_its_limit(driver):
    fmu, pressures = driver(LINE, pump_max_bar=2, **PLAIN_WATER), [1.0]
    for _ in range(20):  # a valve so large that plain lagged pressures would swing from 0 to 2
        flow = 10 * math.sqrt(pressures[-1])
        pressures.append(fmu.step(300, **ports("flow_kg_s", [flow]))["port_1.pressure_bar"])
    settled = brentq(lambda p: 2 - p - 2 * drop_pa(LINE.pipes[0], 10 * math.sqrt(p)) / 1e5, 0, 2)
    assert pressures[-2:] == pytest.approx([settled, settled])


def test_a_packed_network_validates(tmp_path):
    net = random_topology(np.random.default_rng(0), 30, loops=3, sources=3)
    assert validate_fmu(str(pack_network(net, tmp_path / "network.fmu"))) == []


def test_a_large_meshed_network_balances(driver):
    net = random_topology(np.random.default_rng(0), 3000, loops=100, sources=2)
    count = len(net.consumers)
    out = driver(net).step(
        300, **ports("flow_kg_s", [0.01] * count), **ports("heat_kw", [1] * count)
    )
    used_kw = count + out["heat_loss_kw"] + out["pipe_storing_kw"]
    assert out["heat_supply_kw"] == pytest.approx(used_kw)


def test_a_state_of_another_topology_is_refused(driver):
    other = driver(replace(LINE, pipes=(replace(LINE.pipes[0], length_m=201),)))
    with pytest.raises(FMICallException):
        other.restore(driver(LINE).save())
    assert "topology" in other.log[-1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nodes": 3}, r"main source to nodes \[2\]"),
        ({"consumers": (7,)}, r"nodes \[7\] are outside"),
        ({"sources": ()}, "needs a source"),
        ({"pipes": (Pipe(0, 1, math.nan, 0.05, 0, 5),)}, "pipe 0: length_m"),
        ({"heights_m": (0, math.inf)}, "node 1: its height"),
        ({"heights_m": (0,)}, "2 nodes, but 1 heights_m"),
    ],
)
def test_a_bad_topology_is_refused(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        pack_network(replace(LINE, **change), tmp_path / "network.fmu")
    assert not list(tmp_path.iterdir())
