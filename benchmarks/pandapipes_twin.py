"""The tests' street grid as a pandapipes net.

pandapipes pins another pandapower, so `make benchmark` installs both in a folder of their own.
"""

import sys
from pathlib import Path

import numpy as np
import pandapipes as pp

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

from street_grid import ROUGHNESS_MM, SOIL_C, STATIC_BAR, SUPPLY_C

KELVIN, ATMOSPHERE_BAR = 273.15, 1.01325


def twin(topology, flows_kg_s, heats_kw, head_bar):
    """Junction n is the supply side of node n, and junction n + nodes its return side."""
    net, nodes, pipes = pp.create_empty_network(fluid="water"), topology.nodes, topology.pipes
    heights_m = np.tile(topology.heights_m, 2)
    pp.create_junctions(net, 2 * nodes, STATIC_BAR, SUPPLY_C + KELVIN, height_m=heights_m)
    starts, ends = np.array([(pipe.start, pipe.end) for pipe in pipes]).T
    diameters_m = np.array([pipe.inner_diameter_m for pipe in pipes])
    resistances_mk_w = np.array([pipe.resistance_mk_w for pipe in pipes])
    for a, b in ((starts, ends), (ends + nodes, starts + nodes)):
        pp.create_pipes_from_parameters(
            net, a, b, length_km=[pipe.length_m / 1000 for pipe in pipes],
            inner_diameter_mm=1000 * diameters_m, k_mm=ROUGHNESS_MM, text_k=SOIL_C + KELVIN,
            u_w_per_m2k=1 / (np.pi * diameters_m * resistances_mk_w),
        )  # fmt: skip
    consumers = np.array(topology.consumers)
    pp.create_heat_consumers(
        net, consumers, consumers + nodes, 1000 * heats_kw, controlled_mdot_kg_per_s=flows_kg_s
    )
    gauge_bar = STATIC_BAR + head_bar - ATMOSPHERE_BAR
    pp.create_circ_pump_const_pressure(net, nodes, 0, gauge_bar, head_bar, SUPPLY_C + KELVIN)
    return net


def solve(net, mode="bidirectional", friction="colebrook"):
    """Its coupled solve converges on these meshes only with damping."""
    options = {"iter": 200, "max_iter_colebrook": 100, "alpha": 1 if mode == "sequential" else 0.5}
    pp.pipeflow(net, mode=mode, friction_model=friction, **options)


def absolute_bar(net):
    """pandapipes gives pressures above the air at each junction's height."""
    air_bar = ATMOSPHERE_BAR * (1 - 0.0065 * net.junction.height_m / 288.15) ** 5.255
    return (net.res_junction.p_bar + air_bar).to_numpy()
