"""Where the buildings and the plant connect to a net that the user brings."""

from itertools import cycle
from typing import Any, Literal

import numpy as np

from cosim.errors import InputError, suggest
from cosim.grid.generator import PowerGrid

LOW_VOLTAGE_MAX_KV = 1.0


class BusFinder:
    """Buses by index or by name, in any letter case."""

    def __init__(self, net: Any) -> None:
        self._indices = set(net.bus.index.tolist())
        self._named: dict[str, list[int]] = {}
        for index, name in net.bus.name.dropna().items():
            self._named.setdefault(str(name).strip().lower(), []).append(int(index))

    def find(self, bus: int | str, text_may_be_index: bool = False) -> int:
        if isinstance(bus, int):
            if bus not in self._indices:
                raise InputError(f"the net has no bus {bus}; choose an index of its bus table")
            return bus
        name = bus.strip().lower()
        found = set(self._named.get(name, []))
        digits = name.removesuffix(".0")
        if digits.isdecimal() and len(digits) < 19 and (text_may_be_index or not found):
            found |= {int(digits)} & self._indices
        if not found:
            raise InputError(f"the net has no bus '{bus}'; {suggest(name, self._named)}")
        if len(found) > 1:
            raise InputError(
                f"'{bus}' could be any of the buses {sorted(found)[:10]}; "
                "give the index as a number under grid.buses"
            )
        return found.pop()


def spread_buses(net: Any, count: int) -> list[int]:
    """Evenly over the supplied low-voltage buses with a load, in the order of the load tables."""
    import pandas as pd
    from pandapower.topology import unsupplied_buses

    live = net.bus[net.bus.in_service.astype(bool) & ~net.bus.index.isin(unsupplied_buses(net))]
    if live.empty:
        raise InputError("no bus of the net has a supply; give it an external grid in service")
    tables = (net.load, net.asymmetric_load)
    loaded = pd.concat([loads.bus[loads.in_service.astype(bool)].astype(int) for loads in tables])
    loaded = loaded[loaded.isin(live.index)]
    kv = live.vn_kv.loc[loaded.unique()] if len(loaded) else live.vn_kv
    places = kv.index[kv <= max(LOW_VOLTAGE_MAX_KV, kv.min())]
    return [int(places[i]) for i in (2 * np.arange(count) + 1) * len(places) // (2 * count)]


def own_phases(net: Any, buses: list[int]) -> list[str]:
    """At each bus, the phase of the net's single-phase load there, in turn if it has several."""
    loads = net.asymmetric_load[net.asymmetric_load.in_service.astype(bool)]
    found: dict[int, list[str]] = {}
    for load in loads.to_dict("records"):
        if len(used := [p for p in "abc" if load[f"p_{p}_mw"]]) == 1:
            found.setdefault(load["bus"], []).extend(used)
    turns = {bus: cycle(phases) for bus, phases in found.items()}
    return [next(turns[bus]) if bus in turns else "abc" for bus in buses]


def station_bus(net: Any, bus: int) -> int:
    """The nearest transformer busbar or slack bus on the voltage level of `bus`, else `bus`."""
    from pandapower.topology import calc_distance_to_bus

    if not net.bus.in_service[bus]:
        return bus
    feeds = {*net.trafo.lv_bus[net.trafo.in_service.astype(bool)], *net.ext_grid.bus}
    near = calc_distance_to_bus(net, bus).sort_values(kind="stable").index
    same_level = (b for b in near if b in feeds and net.bus.vn_kv[b] == net.bus.vn_kv[bus])
    return int(next(same_level, bus))


def connect(
    net: Any, buses: list[int], plant_bus: int, own_loads: Literal["replace", "keep", "drop"]
) -> PowerGrid:
    """Changes `net`. The grid has no positions, so its map is a schematic."""
    for loads in (net.load, net.asymmetric_load):
        if own_loads != "keep":
            loads.loc[loads.bus.isin(buses) | (own_loads == "drop"), "in_service"] = False
    return PowerGrid(net, buses, plant_bus, [])
