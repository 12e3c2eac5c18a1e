"""A district's grid, and a generator that dimensions one to the buildings' design powers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.errors import Problems
from cosim.system.startup import imported_on_call

LOW_KV = 0.4
MEDIUM_KV = 20.0
DESIGN_POWER_FACTOR = 0.95
DESIGN_VOLTAGE_PU = 0.9  # the lower limit of EN 50160, where the current is highest
FEEDER_DROP_PU = 0.04
SERVICE_DROP_PU = 0.01
MAX_DESIGN_KW = 100_000.0
CABLES = ("NAYY 4x50 SE", "NAYY 4x120 SE", "NAYY 4x150 SE")
TRANSFORMERS = {
    250.0: "0.25 MVA 20/0.4 kV",
    400.0: "0.4 MVA 20/0.4 kV",
    630.0: "0.63 MVA 20/0.4 kV",
}


@dataclass
class PowerGrid:
    """A pandapower net, each building's bus and position, and the bus of the central plant.

    `phases` has a, b, c or abc for each building, and is None in a balanced grid.
    """

    net: Any
    buses: list[int]
    plant_bus: int
    positions_m: list[tuple[float, float]]
    phases: list[str] | None = None
    design_kw: Floats | None = None  # of a generated grid: the buildings', then the plant's


def generate_grid(
    design_kw: Floats,
    *,
    buildings_per_feeder: int = 5,
    spacing_m: float = 50,
    service_m: float = 20,
    plant_kw: float = 0,
) -> PowerGrid:
    """A radial low-voltage grid that carries every building's design power at once."""
    from pandapower.create import (
        create_bus,
        create_buses,
        create_ext_grid,
        create_lines,
        create_transformers,
    )

    from cosim.grid.empty_net import empty_net

    design_kw = np.asarray(design_kw, dtype=np.float64)
    _check(design_kw, buildings_per_feeder, spacing_m, service_m)
    # The rating, at nominal voltage, that carries the design current.
    kva = design_kw / DESIGN_POWER_FACTOR / DESIGN_VOLTAGE_PU
    count = len(kva)
    stations = _group_feeders(kva, buildings_per_feeder)

    station_kva = np.array([sum(kva[feeder].sum() for feeder in feeders) for feeders in stations])
    plant_kva, plant_station = plant_kw / DESIGN_POWER_FACTOR / DESIGN_VOLTAGE_PU, 0
    if station_kva[0] + plant_kva > max(TRANSFORMERS):
        plant_station, station_kva = len(stations), np.append(station_kva, 0.0)
    station_kva[plant_station] += plant_kva

    net = empty_net("district")
    slack = create_bus(net, MEDIUM_KV, name="medium voltage")
    create_ext_grid(net, slack)
    busbars, joints, houses = (
        create_buses(net, n, LOW_KV, name=[f"{kind} {i + 1}" for i in range(n)])
        for kind, n in (("station", len(station_kva)), ("joint", count), ("building", count))
    )

    cables = net.std_types["line"]
    lines = []
    positions_m = []
    columns = math.ceil(math.sqrt(len(stations)))
    pitch_m = 2 * (min(buildings_per_feeder, count) * spacing_m + service_m) + spacing_m
    for station, feeders in enumerate(stations):
        centre_m = complex(station % columns, station // columns) * pitch_m
        for number, feeder in enumerate(feeders):
            heading = np.exp(2j * math.pi * number / len(feeders))
            carried_kva = np.cumsum(kva[feeder][::-1])
            main = _choose_cable(cables, carried_kva, spacing_m, FEEDER_DROP_PU)
            upstream = busbars[station]
            for place, i in enumerate(feeder):
                service = _choose_cable(cables, kva[i : i + 1], service_m, SERVICE_DROP_PU)
                lines.append((upstream, joints[i], spacing_m / 1e3, *main, f"feeder {i + 1}"))
                lines.append((joints[i], houses[i], service_m / 1e3, *service, f"service {i + 1}"))
                upstream = joints[i]
                at_m = centre_m + heading * complex((place + 1) * spacing_m, service_m)
                positions_m.append((float(at_m.real), float(at_m.imag)))
    starts, ends, length_km, std_type, parallel, name = map(list, zip(*lines, strict=True))
    create_lines(net, starts, ends, length_km, std_type, name=name, parallel=parallel)

    units = np.maximum(np.ceil(station_kva / max(TRANSFORMERS)), 1).astype(np.int64)
    size = np.searchsorted(list(TRANSFORMERS), station_kva / units)
    for index, transformer in enumerate(TRANSFORMERS.values()):
        if (chosen := size == index).any():
            feeds = [slack] * int(chosen.sum())
            with imported_on_call("pandapower.convert_format", "convert_trafo_pst_logic"):
                create_transformers(
                    net, feeds, busbars[chosen], transformer, parallel=units[chosen]
                )
    buses, plant_bus = [int(bus) for bus in houses], int(busbars[plant_station])
    return PowerGrid(net, buses, plant_bus, positions_m, design_kw=np.append(design_kw, plant_kw))


def _check(design_kw: Floats, per_feeder: int, spacing_m: float, service_m: float) -> None:
    problems = Problems()
    if design_kw.ndim != 1 or not design_kw.size:
        problems.add("grid: needs one design power for each building, and at least one building")
    for index, power_kw in enumerate(design_kw.ravel()):
        if not 0 <= power_kw <= MAX_DESIGN_KW:
            problems.add(
                f"grid: building {index + 1} has a design power of {power_kw:g} kW; "
                f"give 0 to {MAX_DESIGN_KW:g} kW"
            )
    if per_feeder < 1:
        problems.add(f"grid: buildings_per_feeder is {per_feeder}; give 1 or more")
    for name, length_m in (("spacing_m", spacing_m), ("service_m", service_m)):
        if not 0 < length_m < math.inf:
            problems.add(f"grid: {name} is {length_m:g}; give a length above 0")
    problems.raise_any()


def _group_feeders(kva: Floats, per_feeder: int) -> list[list[list[int]]]:
    """Buildings by feeder by station, in order; a station is full at the largest transformer."""
    stations: list[list[list[int]]] = []
    spare_kva = -1.0
    for first in range(0, len(kva), per_feeder):
        feeder = list(range(first, min(first + per_feeder, len(kva))))
        feeder_kva = kva[feeder].sum()
        if feeder_kva > spare_kva:
            stations.append([])
            spare_kva = max(TRANSFORMERS)
        stations[-1].append(feeder)
        spare_kva -= feeder_kva
    return stations


def _choose_cable(
    cables: dict[str, Any], carried_kva: Floats, section_m: float, drop_pu: float
) -> tuple[str, int]:
    """The fewest cables in parallel, then the thinnest, for a chain of equally long sections."""
    current_ka = carried_kva / 1e3 / (math.sqrt(3) * LOW_KV)
    peak_ka, moment_ka_km = current_ka.max(), current_ka.sum() * section_m / 1e3
    sine = math.sqrt(1 - DESIGN_POWER_FACTOR**2)

    def needed(name: str) -> int:
        cable = cables[name]
        ohm_per_km = cable["r_ohm_per_km"] * DESIGN_POWER_FACTOR + cable["x_ohm_per_km"] * sine
        single_drop_pu = math.sqrt(3) * moment_ka_km * ohm_per_km / LOW_KV
        for_current = math.ceil(peak_ka / cable["max_i_ka"])
        return int(max(1, for_current, math.ceil(single_drop_pu / drop_pu)))

    best = min(CABLES, key=needed)
    return best, needed(best)
