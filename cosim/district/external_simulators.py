"""Wires further mosaik simulators to the plant's signals."""

import math
from dataclasses import dataclass
from typing import Any

from cosim.district.signals import Row, Setpoint, Signals, setpoint_signal
from cosim.fmi.signal_sums import Sum
from cosim.plugins import load_class
from cosim.study.keys.simulators import Simulator


@dataclass(frozen=True)
class ExternalSimulator:
    """For each of its entities: what each input attribute reads, and each output's slot."""

    name: str
    place: str
    settings: Simulator
    kind: Any
    inputs: list[dict[str, Sum]]
    outputs: list[dict[str, int]]
    buildings: list[str]  # of the entities; none if there is one for the district


def _rows(simulator: Simulator, signals: Signals) -> list[Row]:
    if isinstance(simulator.buildings, list):
        return [signals.buildings.row(name) for name in simulator.buildings]
    return list(range(len(signals.buildings.names))) if simulator.buildings else [None]


def declare(key: str, simulator: Simulator, signals: Signals) -> None:
    for row in _rows(simulator, signals):
        for signal in simulator.outputs.values():
            signals.declare(row, signal, key)
        for name in simulator.setpoints:
            signals.declare(row, setpoint_signal(name), key)
            setpoint = Setpoint(setpoint_signal(name), -math.inf, math.inf)
            signals.setpoints.setdefault(row, {})[name] = setpoint


def attach(name: str, place: str, simulator: Simulator, signals: Signals) -> ExternalSimulator:
    rows = _rows(simulator, signals)
    read = simulator.inputs | {a: setpoint_signal(n) for n, a in simulator.setpoints.items()}
    return ExternalSimulator(
        name,
        place,
        simulator,
        load_class(simulator.use, "simulators", (object,)) if simulator.use else None,
        [{attr: signals.source(formula, row) for attr, formula in read.items()} for row in rows],
        [{a: signals.layout.slot(s, row) for a, s in simulator.outputs.items()} for row in rows],
        [signals.buildings.names[row] for row in rows if row is not None],
    )
