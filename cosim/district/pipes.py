"""The heat network's topology, from a pipe table and commercial pipe sizes."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from cosim_fmus import Pipe, Topology

from cosim.arrays import Floats
from cosim.district.buildings import Buildings
from cosim.errors import InputError, Problems, suggest
from cosim.inputs.table import read_table
from cosim.study.keys.heat import HeatNetwork

SOURCE = "source"
INSULATION_W_MK = 0.024
TRUNK_M = 150.0  # between the copies of a repeated district
_WATER_KJ_KGK = 4.186

# Bonded steel pipes with reinforced insulation.
# DN: steel outer diameter, wall and casing diameter in mm; design velocity in m/s.
SIZES = {
    25: (33.7, 3.2, 110, 1.1),
    32: (42.4, 3.2, 125, 1.2),
    40: (48.3, 3.2, 125, 1.2),
    50: (60.3, 3.2, 140, 1.4),
    65: (76.1, 3.2, 160, 1.4),
    80: (88.9, 3.2, 180, 1.6),
    100: (114.3, 3.6, 225, 1.6),
    125: (139.7, 3.6, 250, 1.8),
    150: (168.3, 4.0, 280, 2.1),
    200: (219.1, 4.5, 355, 2.4),
    250: (273.0, 5.0, 450, 2.7),
    300: (323.9, 5.6, 500, 3.0),
    400: (406.4, 6.3, 630, 3.0),
    500: (508.0, 6.3, 800, 3.0),
    600: (610.0, 7.1, 900, 3.0),
    800: (813.0, 8.8, 1100, 3.0),
    1000: (1016.0, 11.0, 1300, 3.0),
    1200: (1219.0, 12.5, 1500, 3.0),
}


@dataclass(frozen=True)
class _Link:
    start: str
    end: str
    length_m: float
    dn: int | None  # None: to be sized


def load_topology(network: HeatNetwork, buildings: Buildings, design_kw: Floats) -> Topology:
    links = _read_links(Path(network.pipes))
    nodes = _building_nodes(buildings, links, network.pipes)
    if buildings.table is not None and len(nodes) > len(buildings.table):
        links, nodes = _repeat(links, nodes, len(buildings.table))
    if network.service_pipe_m:
        ends = [f"{name}/service" for name in buildings.names]
        links += [
            _Link(a, b, network.service_pipe_m, None) for a, b in zip(nodes, ends, strict=True)
        ]
        nodes = ends
    feeds = _feeding_links(links)
    flow_kg_s = [0.0] * len(links)
    for node, heat_kw in zip(nodes, design_kw, strict=True):
        while node != SOURCE:
            index, node = feeds[node]
            flow_kg_s[index] += heat_kw / (_WATER_KJ_KGK * network.design_drop_k)
    number = {name: index for index, name in enumerate([SOURCE, *feeds])}
    pipes = [
        _pipe(number[link.start], number[link.end], link.length_m, link.dn or _size(flow))
        for link, flow in zip(links, flow_kg_s, strict=True)
    ]
    return Topology(len(number), tuple(pipes), tuple(number[node] for node in nodes), (0,))


def _read_links(path: Path) -> list[_Link]:
    table = read_table(path, ["from", "to", "length_m"])
    sizes = table.numbers("dn", blank=0) if "dn" in table.columns else [0.0] * len(table)
    rows = zip(table.text("from"), table.text("to"), table.numbers("length_m"), sizes, strict=True)
    links = [_Link(a.lower(), b.lower(), length, int(dn) or None) for a, b, length, dn in rows]
    reached = {SOURCE, *_feeding_links(links)}
    problems = Problems()
    for row, link in enumerate(links):
        if link.length_m <= 0:
            problems.add(f"{table.place(row)}: length_m must be above 0, not {link.length_m:g}")
        if sizes[row] and sizes[row] not in SIZES:
            problems.add(
                f"{table.place(row)}: there is no DN {sizes[row]:g}; leave it blank to have the "
                f"pipe sized, or choose from {', '.join(map(str, SIZES))}"
            )
        if link.start == link.end or link.start not in reached:
            problems.add(
                f"{table.place(row)}: a pipe must join two nodes that are connected to the node "
                f"'{SOURCE}', but this one joins '{link.start}' and '{link.end}'"
            )
    problems.raise_any()
    return links


def _building_nodes(buildings: Buildings, links: list[_Link], source: str) -> list[str]:
    table = buildings.table
    if table is not None and "heat_node" in table.columns:
        column = table.text("heat_node")
        nodes = [column[row].lower() for row in buildings.rows]
    else:
        nodes = list(buildings.names)
    known = {SOURCE, *_feeding_links(links)}
    if missing := [row for row, node in enumerate(nodes) if node not in known][:20]:
        raise InputError(
            *(
                f"{source} has no node '{nodes[row]}' for {buildings.describe(row)}; name it in "
                f"the building table's column heat_node: {suggest(nodes[row], known)}"
                for row in missing
            )
        )
    return nodes


def _feeding_links(links: list[_Link]) -> dict[str, tuple[int, str]]:
    """For each node that the source reaches: the link that feeds it and that link's other end."""
    neighbours: dict[str, list[tuple[int, str]]] = {}
    for index, link in enumerate(links):
        neighbours.setdefault(link.start, []).append((index, link.end))
        neighbours.setdefault(link.end, []).append((index, link.start))
    feeds: dict[str, tuple[int, str]] = {}
    queue = [SOURCE]
    for node in queue:
        for index, other in neighbours.get(node, []):
            if other != SOURCE and other not in feeds:
                feeds[other] = (index, node)
                queue.append(other)
    return feeds


def _repeat(links: list[_Link], nodes: list[str], size: int) -> tuple[list[_Link], list[str]]:
    """Copies of the network on a trunk that forks at each copy, which keeps paths short."""

    def copy(node: str, number: int) -> str:
        return f"{node}/{number}" if number else node

    repeated = list(links)
    for number in range(1, math.ceil(len(nodes) / size)):
        repeated.append(_Link(copy(SOURCE, (number - 1) // 2), copy(SOURCE, number), TRUNK_M, None))
        repeated += [
            replace(link, start=copy(link.start, number), end=copy(link.end, number))
            for link in links
        ]
    return repeated, [copy(node, row // size) for row, node in enumerate(nodes)]


def _size(flow_kg_s: float) -> int:
    for dn, (outer_mm, wall_mm, _, velocity_m_s) in SIZES.items():
        if flow_kg_s <= velocity_m_s * math.pi / 4 * (outer_mm - 2 * wall_mm) ** 2 / 1000:
            return dn
    raise InputError(f"no pipe carries {flow_kg_s:.0f} kg/s; lower heat_network.design_kw")


def _pipe(start: int, end: int, length_m: float, dn: int) -> Pipe:
    outer_mm, wall_mm, casing_mm, _ = SIZES[dn]
    resistance_mk_w = math.log(casing_mm / outer_mm) / (2 * math.pi * INSULATION_W_MK)
    inner_m = (outer_mm - 2 * wall_mm) / 1000
    return Pipe(start, end, float(length_m), inner_m, wall_mm / 1000, resistance_mk_w)
