"""The heat network's soil, fronts and source limits, and its states of version 1."""

import math
import struct
from dataclasses import replace

import numpy as np
import pytest
from cosim_fmus import Pipe, Topology
from fmpy.fmi1 import FMICallException
from fmu_driver import CP, driver_fixture, ports  # noqa: F401

SOIL = {"soil_amplitude_k": 0, "soil_mean_c": 10}
STEEL_M, FOAM_W_MK = 0.06, 0.025


def buried(casing_m, **laying):
    resistance = math.log(casing_m / STEEL_M) / (math.tau * FOAM_W_MK)
    return Pipe(0, 1, 100, 0.054, 0.003, resistance, casing_m, **laying)


def losses_w_m(driver, pipe, **values):
    """Of the supply and the return, at 80 and 40 C and a flow that hardly cools."""
    fmu = driver(
        Topology(2, (pipe,), (1,), (0,)), supply_set_c=80, pump_max_bar=1000, **SOIL, **values,
        **ports("flow_kg_s", [20]), **ports("heat_kw", [20 * CP * 40]),
    )  # fmt: skip
    out = [fmu.step(60) for _ in range(30)][-1]
    supply_kw = 20 * CP * (80 - out["port_1.supply_c"])
    return 10 * supply_kw, 10 * (out["heat_loss_kw"] - supply_kw)


def conduction_w_m(pipes, casings, casing_m, soil_w_mk):
    """Laplace's equation in foam and soil, by line sources fitted at the boundaries.

    `pipes` and `casings` are centres, as complex numbers under a surface at 0."""
    ring = np.exp(2j * np.pi * np.arange(60) / 60)
    few, r, big = ring[::2], STEEL_M / 2, casing_m / 2
    soil = np.concatenate([c + 0.7 * big * ring for c in casings])
    foam = [
        np.concatenate(
            [c + 1.4 * big * ring, *(p + 0.6 * r * few for p in pipes if abs(p - c) < big)]
        )
        for c in casings
    ]
    sources = np.concatenate([soil, *foam])
    region = np.repeat(np.arange(len(foam) + 1), [len(soil), *map(len, foam)])

    def field(points, own, normals=None):
        def of(poles):
            gap = points[:, None] - poles
            return -np.log(abs(gap)) if normals is None else -(normals[:, None] / gap).real

        return (of(sources) - (own == 0) * of(sources.conj())) * (region == own)

    rows, wanted = [], []
    for own, c in enumerate(casings, start=1):
        at = c + big * ring
        rows.append(field(at, own) - field(at, 0))
        rows.append(big * (FOAM_W_MK / soil_w_mk * field(at, own, ring) - field(at, 0, ring)))
        wanted.append(np.zeros(2 * len(ring)))
    for p, excess_k in zip(pipes, (70, 30), strict=True):
        rows.append(field(p + r * ring, 1 + np.argmin(abs(np.array(casings) - p))))
        wanted.append(np.full(len(ring), excess_k))
    strengths = np.linalg.lstsq(np.vstack(rows), np.concatenate(wanted), rcond=None)[0]
    inner = [(region > 0) & np.isclose(abs(sources - p), 0.6 * r) for p in pipes]
    return [math.tau * FOAM_W_MK * strengths[own].sum() for own in inner]


@pytest.mark.parametrize(("depth_m", "soil_w_mk"), [(0.6, 0.8), (1.5, 2.5)])
@pytest.mark.parametrize("twin", [True, False])
def test_losses_equal_a_solve_of_the_conduction_around_the_pipes(driver, twin, depth_m, soil_w_mk):
    casing_m, spacing_m = (0.225, 0.08) if twin else (0.125, 0.3)
    pipe = buried(casing_m, depth_m=depth_m, twin=twin, spacing_m=spacing_m)
    centres = [side * spacing_m / 2 - 1j * depth_m for side in (-1, 1)]
    expected = conduction_w_m(centres, [-1j * depth_m] if twin else centres, casing_m, soil_w_mk)
    # The formulas are first-order ones. The twin's return gains nearly as much as it loses.
    assert losses_w_m(driver, pipe, soil_w_mk=soil_w_mk) == pytest.approx(expected, abs=0.1)


def test_a_bare_pipe_loses_what_the_soil_conducts(driver):
    pipe = replace(buried(0.0601), resistance_mk_w=1e-4)
    expected = 70 * math.tau * 1.5 / math.acosh(2 * 1.2 / 0.0601)  # the shape factor of a cylinder
    assert losses_w_m(driver, pipe, soil_depth_m=1.2)[0] == pytest.approx(expected, rel=5e-3)


def test_twin_pipes_must_fit_their_casing(driver):
    fmu = driver(Topology(2, (buried(0.125, twin=True),), (1,), (0,)), initialise=False)
    with pytest.raises(FMICallException):
        fmu.fmu.exitInitializationMode()
    assert "do not fit" in fmu.log[-1]


@pytest.mark.parametrize(("length_m", "rows"), [(2000, 40), (600, 40), (600, 3)])
def test_a_front_is_as_sharp_in_one_pipe_as_in_many(driver, length_m, rows):
    arriving = []
    for count in (1, rows):
        pipes = tuple(Pipe(n, n + 1, length_m / count, 0.054, 0.0032, 5) for n in range(count))
        line = Topology(count + 1, pipes, (count,), (0,))
        fmu = driver(line, supply_set_c=80, **ports("flow_kg_s", [2]))
        arriving.append([fmu.step(2)["port_1.supply_c"] for _ in range(length_m)])
    assert arriving[0][-1] > 70
    # Of a 30 K step. What is left is mostly the mixing of each step's water at the nodes.
    assert np.abs(np.subtract(*arriving)).max() < 1.5


@pytest.mark.parametrize("seed", range(12))
def test_no_source_passes_its_limits_or_cools(driver, seed):
    rng = np.random.default_rng(seed)
    lengths_m = rng.choice([1, 30, 300], 5)
    pipes = tuple(buried(0.225, twin=n % 2 == 0) for n in range(5))
    pipes = tuple(
        replace(pipe, start=int(rng.integers(n + 1)), end=n + 1, length_m=lengths_m[n])
        for n, pipe in enumerate(pipes)
    )
    fmu = driver(Topology(6, pipes, (1, 3, 5), (0, int(rng.integers(6)))), pump_max_bar=100)
    for _ in range(60):
        flows = rng.uniform(0, 1, 3)
        heats = flows * CP * rng.uniform(0, 50, 3) * rng.integers(2)
        given = {"source_2.flow_share": rng.uniform()}
        for source in ("", "source_2."):
            given[source + "supply_set_c"] = rng.uniform(30, 90)
            given[source + "heat_max_kw"] = rng.choice([0, 50, 1e4])
            given[source + "flow_max_kg_s"] = rng.choice([0, 0.5, 10, 10])
        asked = ports("flow_kg_s", flows) | ports("heat_kw", heats)
        out = fmu.step(rng.choice([10.0, 900.0]), **given, **asked)
        main_kw = out["heat_supply_kw"] - out["source_2.heat_kw"]
        for source, kw, kg_s, c in (
            ("", main_kw, out["source_flow_kg_s"], out["source_outlet_c"]),
            ("source_2.", *(out[f"source_2.{n}"] for n in ("heat_kw", "flow_kg_s", "outlet_c"))),
        ):
            assert -1e-6 <= kw <= given[source + "heat_max_kw"] + 1e-6
            assert kg_s <= given[source + "flow_max_kg_s"] + 1e-12
            if 1e-6 < kw < given[source + "heat_max_kw"] - 1e-6:
                assert c == pytest.approx(given[source + "supply_set_c"])
        unmet_kw = sum(out[name] for name in ports("unmet_kw", flows))
        used_kw = heats.sum() - unmet_kw + out["heat_loss_kw"] + out["pipe_storing_kw"]
        assert out["heat_supply_kw"] == pytest.approx(used_kw, abs=1e-6)


def test_consumers_share_a_limited_flow_and_miss_heat_in_proportion(driver):
    fmu = driver(Topology(1, (), (0, 0), (0,)), flow_max_kg_s=3)
    out = fmu.step(60, **ports("flow_kg_s", [1, 3]), **ports("heat_kw", [80, 200]))
    found = [out[n] for n in ("source_flow_kg_s", "port_1.unmet_kw", "port_2.unmet_kw")]
    assert found == pytest.approx([3, 20, 50])


def state_of_version_1(water_kg):
    """One pipe, whose supply holds 60 C and, at the outlet, 70 C water."""
    values = [1, 10, 0.7, 0, 1, 11.6, 6e-7, 0.025, 6e-4, 50, 30, 5, 55, 9, *[0] * 11, 0, 0, 66, 1]
    supply = struct.pack("<q67d", 2, 70, water_kg / 2, 60, water_kg / 2, 70, *[0] * 62)
    back = struct.pack("<q67d", 1, 33, water_kg, 33, *[0] * 64)
    body = struct.pack("<29d", *values) + supply + back + bytes(16)
    checksum = 0xCBF29CE484222325
    for byte in struct.pack("<4Q", 1, 32 + len(body), 0, 1) + body:
        checksum = (checksum ^ byte) * 0x100000001B3 % 2**64
    return struct.pack("<4Q", 1, 32 + len(body), checksum, 1) + body


def test_a_state_of_version_1_is_carried_over_with_its_water_and_its_values(driver):
    fmu = driver(Topology(2, (Pipe(0, 1, 400 / math.pi, 0.1, 1e-9, 1e12),), (1,), (0,)))
    with pytest.raises(FMICallException):
        fmu.restore(state_of_version_1(900))
    assert "topology" in fmu.log[-1] and fmu["soil_mean_c"] == 7
    fmu.restore(state_of_version_1(1000))
    assert [fmu["soil_mean_c"], fmu["port_1.supply_c"]] == [9, 66]
    steps = [fmu.step(500, **ports("flow_kg_s", [1])) for _ in range(3)]
    assert [out["port_1.supply_c"] for out in steps] == pytest.approx([70, 60, 55])
    assert steps[0]["return_c"] == pytest.approx(33)
    assert steps[0]["pipe_storing_kw"] == pytest.approx(steps[0]["heat_supply_kw"])
