"""A meshed heat network for tests and benchmarks: a square of streets, with a building at each
crossing but the source's."""

import numpy as np
from cosim_fmus import Pipe, Topology

SUPPLY_C, SOIL_C, STATIC_BAR, ROUGHNESS_MM = 80, 10, 8, 0.1
SETTINGS = {
    "supply_set_c": SUPPLY_C,
    "initial_supply_c": SUPPLY_C,
    "soil_mean_c": SOIL_C,
    "soil_amplitude_k": 0,
    "static_pressure_bar": STATIC_BAR,
    "roughness_mm": ROUGHNESS_MM,
}


def street_grid(side, rise_m=0.0, seed=0):
    """It has (side - 1)^2 loops, and rises by `rise_m` from the source to the far corner."""
    rng = np.random.default_rng(seed)
    ends = [(n, n + 1) for n in range(side * side) if (n + 1) % side]
    ends += [(n, n + side) for n in range(side * side - side)]
    widths_m = np.array([0.04, 0.05, 0.065]) * (side / 6) ** 0.8
    pipes = tuple(
        Pipe(a, b, rng.uniform(50, 150), rng.choice(widths_m), 0.003, 4.0) for a, b in ends
    )
    heights_m = tuple(rise_m * sum(divmod(n, side)) / (2 * side - 2) for n in range(side * side))
    return Topology(side * side, pipes, tuple(range(1, side * side)), (0,), heights_m)


def loads(topology, seed=0):
    """Each building's flow and heat."""
    flows_kg_s = np.random.default_rng(seed).uniform(0.1, 0.3, len(topology.consumers))
    return flows_kg_s, flows_kg_s * 4.186 * 30
