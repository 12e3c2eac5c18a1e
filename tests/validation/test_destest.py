"""The 16-house DESTEST network in steady state, against six results of other tools."""

import math

import numpy as np
import pandas as pd
from cosim_fmus import Pipe, Topology
from fmu_driver import CP, driver_fixture, ports  # noqa: F401

# Pipe_data.csv gives the layout, but its sizes are not those that the tools simulated. These
# sizes and the constants below are the exercise's, as its set-up in pydhn (Idiap) states them.
# Houses fed: outer diameter, wall and insulation in mm.
SIZES = {1: (25, 2.3, 34), 2: (32, 2.9, 30), 4: (40, 3.7, 26), 6: (40, 3.7, 26), 8: (50, 4.6, 31)}
HOUSE_KG_S = 553 / 3600


def sized_pipe(start, end, length_m, houses):
    outer, wall, insulation = SIZES[houses]
    inner = outer - 2 * wall
    layers = math.log(outer / inner) / 0.35 + math.log(1 + 2 * insulation / outer) / 0.026
    # The wall stores heat, which a steady state does not see.
    return Pipe(start, end, 26.83 if houses == 8 else length_m, inner / 1000, 0, layers / math.tau)


def test_steady_state(driver, reference_data):
    folder = reference_data / "destest"
    table = pd.read_csv(folder / "Pipe_data.csv").to_numpy()
    names = ["i", *table[:, 0]]
    pipes = tuple(
        sized_pipe(names.index(a), names.index(b), length_m, round(peak_kw / 19.347))
        for a, b, length_m, _, _, peak_kw, _, _ in table
    )
    # Every node gets a port, to read it; only the houses take water.
    flows = np.array([HOUSE_KG_S * name.startswith("Simple") for name in names])
    fmu = driver(
        Topology(len(names), pipes, tuple(range(len(names))), (0,)),
        supply_set_c=70,
        soil_amplitude_k=0,
        soil_mean_c=10,
        roughness_mm=0.007,
        viscosity_pa_s=0.5434e-3,
        **ports("heat_kw", flows * CP * 30),
        **ports("flow_kg_s", flows),
    )
    out = [fmu.step(900) for _ in range(8)][-1]

    def at(node, name):
        return out[f"port_{names.index(node) + 1}.{name}"]

    tools = np.array([pd.read_csv(p).iloc[-1] for p in sorted(folder.glob("*Network_0.csv"))])
    # Ours and the tools' column. Each figure must lie within the tools' own spread.
    figures = {
        "drop i to e Pa": ((at("i", "pressure_bar") - at("e", "pressure_bar")) / 2 * 1e5, 2),
        "drop h to i Pa": ((at("i", "pressure_bar") - at("h", "pressure_bar")) / 2 * 1e5, 4),
        "supply at house 1 C": (at("SimpleDistrict_1", "supply_c"), 10),
        "return at i C": (out["return_c"], 11),
        "heat supplied W": (out["heat_supply_kw"] * 1000, 18),
    }
    outside = []
    for name, (ours, column) in figures.items():
        low, high = tools[:, column].min(), tools[:, column].max()
        print(f"{name}: {ours:.2f}, tools {low:.2f} to {high:.2f}")
        outside += [] if low <= ours <= high else [name]
    assert not outside
