"""Reads what the heat network FMU keeps of each pipe and node; see heat_network/results.c."""

import struct
from dataclasses import dataclass

from cosim_fmus.network import Topology

_TOTALS = 5
_PIPE = (
    "supply_c", "return_c", "flow_max_kg_s", "velocity_max_m_s", "gradient_max_pa_m", "loss_kj",
    "supply_c_s", "peak_flow_kg_s",
)  # fmt: skip
_NODE = ("supply_bar", "return_bar", "supply_c")


@dataclass(frozen=True)
class NetworkResults:
    """The peak is the step with the highest pump head. The nodes' values are those at the peak."""

    counted_s: float
    peak_time_s: float
    worst_port: int  # at the peak, from 0
    pipes: dict[str, tuple[float, ...]]
    nodes: dict[str, tuple[float, ...]]


def read_results(state: bytes, topology: Topology) -> NetworkResults:
    """From a serialised state of the FMU of this topology."""
    first_node = _TOTALS + len(_PIPE) * len(topology.pipes)
    count = first_node + len(_NODE) * topology.nodes
    numbers = struct.unpack(f"{count}d", state[-8 * count :])
    _, counted_s, _, peak_time_s, worst_port = numbers[:_TOTALS]
    pipes = {name: numbers[_TOTALS + n : first_node : len(_PIPE)] for n, name in enumerate(_PIPE)}
    nodes = {name: numbers[first_node + n :: len(_NODE)] for n, name in enumerate(_NODE)}
    return NetworkResults(counted_s, peak_time_s, int(worst_port), pipes, nodes)
