"""Reads a heat network's pipe and node tables."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import cast

from cosim.district.heat_network.pipe_sizes import SIZES, Bore
from cosim.errors import InputError, Problems, suggest
from cosim.inputs.tables.table import read_table
from cosim.study.keys.heat import Column, HeatNetwork

MAX_PIPES = 20_000
MAX_LENGTH_M = 100_000
_LARGEST = {"inner_diameter_m": 2.0, "wall_m": 0.1, "insulation_m": 1.0, "insulation_w_mk": 5.0}


@dataclass(frozen=True)
class Link:
    """`given` holds what the table says of the bore; the size `dn` supplies the rest."""

    start: str
    end: str
    length_m: float
    dn: int | None = None
    given: dict[str, float] = field(default_factory=dict)
    place: str = ""


@dataclass(frozen=True)
class Nodes:
    positions_m: dict[str, complex] = field(default_factory=dict)
    of_building: dict[str, str] = field(default_factory=dict)


class _Sheet:
    """A table under our column names, whatever the study maps them to."""

    def __init__(self, file: str, network: HeatNetwork, required: Sequence[Column]) -> None:
        self._names = {
            str(key): "_".join(name.lower().split()) for key, name in network.columns.items()
        }
        self.table = read_table(Path(file), [self._names.get(key, key) for key in required])
        if not 0 < len(self.table) <= MAX_PIPES:
            raise InputError(f"{file} has {len(self.table)} rows; 1 to {MAX_PIPES} work")

    def _column(self, key: str) -> str | None:
        name = self._names.get(key, key)
        # Only its unit tells whether `insulation` is a thickness or a conductivity.
        found = self.table.find(name, fitting=key.startswith("insulation"))
        if key in self._names and found is None and key != "building":
            hint = self.table.hint(name)
            raise InputError(f"{self.table.path} has no column '{name}' for {key}; {hint}")
        return found

    def text(self, key: Column) -> list[str]:
        name = self._column(key)
        return [cell.lower() for cell in self.table.text(name)] if name else [""] * len(self.table)

    def numbers(self, key: Column) -> list[float]:
        name = self._column(key)
        if name is None:
            return [math.nan] * len(self.table)
        return list(self.table.numbers(name, math.nan, key))


def read_nodes(network: HeatNetwork) -> Nodes:
    nodes = Nodes()
    if network.nodes is None:
        return nodes
    sheet, problems = _Sheet(network.nodes, network, ["node"]), Problems()
    names, positions = sheet.text("node"), map(complex, sheet.numbers("x_m"), sheet.numbers("y_m"))
    rows = zip(names, positions, sheet.text("building"), strict=True)
    for row, (name, position_m, buildings) in enumerate(rows):
        place = sheet.table.place(row)
        if not name or name in nodes.positions_m:
            problems.add(f"{place}: give each node a name of its own, not '{name}'")
        nodes.positions_m[name] = position_m
        for building in buildings.split():
            if nodes.of_building.setdefault(building, name) != name:
                problems.add(f"{place}: {building} already has a node; keep one")
    problems.raise_any()
    return nodes


def read_links(network: HeatNetwork, nodes: Nodes) -> list[Link]:
    required: list[Column] = ["from", "to"] if network.nodes else ["from", "to", "length_m"]
    sheet, problems = _Sheet(network.pipes or "", network, required), Problems()
    bores = {item.name: sheet.numbers(cast(Column, item.name)) for item in fields(Bore)}
    columns = sheet.text("from"), sheet.text("to"), sheet.numbers("length_m"), sheet.numbers("dn")
    links, out_of_range = [], defaultdict[str, list[str]](list)
    for row, (start, end, length_m, dn) in enumerate(zip(*columns, strict=True)):
        place = sheet.table.place(row)
        if not start or not end or start == end:
            problems.add(f"{place}: a pipe joins two nodes, but this one has '{start}' and '{end}'")
        for name in (start, end) if network.nodes else ():
            if name not in nodes.positions_m:
                hint = suggest(name, nodes.positions_m)
                problems.add(f"{place}: {network.nodes} has no node '{name}'; {hint}")
        if math.isnan(length_m):
            ends = [nodes.positions_m.get(name, math.nan) for name in (start, end)]
            length_m = abs(ends[1] - ends[0])
        if not 0 < length_m <= MAX_LENGTH_M:
            out_of_range["length_m"].append(
                f"{place}: length_m is {'missing' if math.isnan(length_m) else length_m}; give up "
                "to 100000 m, or both nodes' x_m and y_m"
            )
        if not math.isnan(dn) and dn not in SIZES:
            problems.add(
                f"{place}: there is no DN {dn:g}; leave it blank to have the pipe sized, give "
                f"inner_diameter_m, or choose from {', '.join(map(str, SIZES))}"
            )
        given = {key: float(own[row]) for key, own in bores.items() if not math.isnan(own[row])}
        for key, value in given.items():
            if not 0 < value <= (largest := _LARGEST[key]):
                out_of_range[key].append(
                    f"{place}: {key} is {value:g}; give above 0 and up to {largest:g}"
                )
        size = int(dn) if dn in SIZES else None
        links.append(Link(start, end, float(length_m), size, given, place))
    for first, *more in out_of_range.values():  # a whole column in another unit is one cause
        hint = f" ({len(more)} more like this; another unit goes in the header, as in [mm])"
        problems.add(first + hint * bool(more))
    problems.raise_any()
    return links
