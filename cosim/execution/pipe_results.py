"""What a run folder keeps of the heat network's pipes and nodes."""

import math
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from cosim_fmus import Topology
from cosim_fmus.network_results import read_results
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from cosim.arrays import Floats
from cosim.execution.setup import Setup
from cosim.results.run_folder import NODES, PIPES
from cosim.system.folders import replacing

_KJ_MWH = 3.6e6


def write_pipe_results(setup: Setup, folder: Path) -> dict[str, Any] | None:
    """Returns the time and the worst building of the step with the highest pump head.

    Nothing is written without a network of pipes, or if a release that kept no such results made
    some of the steps.
    """
    if (topology := setup.district.topology) is None:
        return None
    results = read_results(setup.plant.device_state("heat_network"), topology)
    if not math.isclose(results.counted_s, (setup.clock.steps - setup.warmup) * setup.clock.step_s):
        return None
    names = topology.names or [str(node) for node in range(topology.nodes)]
    kept = {name: np.array(values) for name, values in results.pipes.items()}
    pipes = {
        "from": pa.array([names[pipe.start] for pipe in topology.pipes], pa.string()),
        "to": pa.array([names[pipe.end] for pipe in topology.pipes], pa.string()),
        "length_m": np.array([pipe.length_m for pipe in topology.pipes], float),
        "inner_diameter_m": np.array([pipe.inner_diameter_m for pipe in topology.pipes], float),
        **{name: kept[name] for name in ("flow_max_kg_s", "velocity_max_m_s", "gradient_max_pa_m")},
        "loss_mwh": kept["loss_kj"] / _KJ_MWH,
        "supply_mean_c": kept["supply_c_s"] / results.counted_s,
        "peak_flow_kg_s": kept["peak_flow_kg_s"],
    }
    nodes = {
        "node": names,
        "z_m": np.array(topology.heights_m or [0] * topology.nodes, float),
        **results.nodes,
        "path_m": _path_m(topology, topology.consumers[results.worst_port]),
    }
    for name, columns in ((PIPES, pipes), (NODES, nodes)):
        with replacing(folder / name) as draft:
            pq.write_table(pa.table(columns), draft, compression="zstd")
    time = setup.clock.start + timedelta(seconds=round(results.peak_time_s))
    return {"time": time.isoformat(), "building": setup.names[results.worst_port]}


def _path_m(topology: Topology, end: int) -> Floats:
    """The distance from the main source along the shortest way to `end`, and NaN off that way."""
    graph = sparse.dok_matrix((topology.nodes, topology.nodes))
    for pipe in sorted(topology.pipes, key=lambda pipe: -pipe.length_m):
        graph[pipe.start, pipe.end] = pipe.length_m  # of parallel pipes, the shortest stays
    distances_m, before = dijkstra(graph.tocsr(), False, topology.sources[0], True)
    path_m = np.full(topology.nodes, np.nan)
    while end >= 0:
        path_m[end], end = distances_m[end], before[end]
    return path_m
