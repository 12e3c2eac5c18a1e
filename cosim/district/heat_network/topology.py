"""The heat network's topology: its tables, repeated and dimensioned to the district."""

import math
from dataclasses import replace

import numpy as np
from cosim_fmus import Pipe, Topology
from cosim_fmus.network import MAX_ITEMS

from cosim.district.buildings import Buildings
from cosim.district.heat_network.pipe_sizes import bore, size_for, size_near
from cosim.district.heat_network.tables import MAX_LENGTH_M, Link, Nodes, read_links, read_nodes
from cosim.errors import InputError, Problems, suggest
from cosim.study.keys.heat import HeatNetwork

TRUNK_M = 150.0  # between the copies of a repeated district
_WATER_KJ_KGK = 4.186

# For each node that the main source reaches: the link that feeds it, and that link's other end.
Feeds = dict[str, tuple[int, str]]


def load_topology(network: HeatNetwork, buildings: Buildings) -> Topology:
    if network.service_pipe_m > MAX_LENGTH_M:
        raise InputError(
            f"heat_network.service_pipe_m is {network.service_pipe_m:g}, and the limit is "
            f"{MAX_LENGTH_M:,}; give the length in metres"
        )
    table = read_nodes(network)
    links, sources = read_links(network, table), [name.lower() for name in network.sources]
    root = sources[0]
    _check_connected(links, sources, network)
    nodes = _building_nodes(buildings, table, {root, *_feeds(links, root)}, network)
    if buildings.table is not None and len(nodes) > len(buildings.table):
        links, nodes = _repeat(links, nodes, len(buildings.table), root)
    if network.service_pipe_m:
        ends = [f"{name}/service" for name in buildings.names]
        links += [Link(a, b, network.service_pipe_m) for a, b in zip(nodes, ends, strict=True)]
        nodes = ends
    feeds = _feeds(links, root)
    sizes = [
        link.dn
        or (size_near(link.given["inner_diameter_m"]) if "inner_diameter_m" in link.given else 0)
        for link in links
    ]
    if not all(sizes):
        flows_kg_s = _design_flows(network, buildings, links, feeds, nodes, sources)
        sizes = [dn or size_for(flow) for dn, flow in zip(sizes, flows_kg_s, strict=True)]
    number = {name: index for index, name in enumerate([root, *feeds])}
    pipes = []
    for link, dn in zip(links, sizes, strict=True):
        section = replace(bore(dn), **link.given)
        cross_section = section.inner_diameter_m, section.wall_m, section.resistance_mk_w
        pipes.append(Pipe(number[link.start], number[link.end], link.length_m, *cross_section))
    consumers, suppliers = (tuple(number[name] for name in own) for own in (nodes, sources))
    return Topology(len(number), tuple(pipes), consumers, suppliers)


def _check_connected(links: list[Link], sources: list[str], network: HeatNetwork) -> None:
    problems, known = Problems(), {name for link in links for name in (link.start, link.end)}
    for source in sources:
        if source not in known or sources.count(source) > 1:
            problems.add(
                f"heat_network.sources must name different nodes of {network.pipes}, but has "
                f"'{source}'; {suggest(source, known)}"
            )
    problems.raise_any()
    reached = {sources[0], *_feeds(links, sources[0])}
    for link in [link for link in links if link.start not in reached][:20]:
        problems.add(
            f"{link.place}: no pipe leads from '{sources[0]}' to '{link.start}' or '{link.end}'; "
            "check the nodes' spelling"
        )
    problems.raise_any()


def _building_nodes(
    buildings: Buildings, table: Nodes, known: set[str], network: HeatNetwork
) -> list[str]:
    own, column = buildings.names, [""] * len(buildings.names)
    if buildings.table is not None:
        own = [name.lower() for name in buildings.table.text("building")]
        if "heat_node" in buildings.table.columns:
            column = buildings.table.text("heat_node")
    rows = buildings.rows if buildings.table is not None else range(len(own))
    nodes = [table.of_building.get(own[row]) or column[row].lower() or own[row] for row in rows]
    missing = [
        f"{network.pipes} has no node '{nodes[row]}' for {buildings.describe(row)}; "
        f"name it in the buildings' column heat_node: {suggest(nodes[row], known)}"
        for row in [row for row, node in enumerate(nodes) if node not in known][:20]
    ]
    if missing:
        raise InputError(*missing)
    return nodes


def _feeds(links: list[Link], root: str) -> Feeds:
    neighbours: dict[str, list[tuple[int, str]]] = {}
    for index, link in enumerate(links):
        neighbours.setdefault(link.start, []).append((index, link.end))
        neighbours.setdefault(link.end, []).append((index, link.start))
    feeds: Feeds = {}
    queue = [root]
    for node in queue:
        for index, other in neighbours.get(node, []):
            if other != root and other not in feeds:
                feeds[other] = (index, node)
                queue.append(other)
    return feeds


def _design_flows(
    network: HeatNetwork,
    buildings: Buildings,
    links: list[Link],
    feeds: Feeds,
    nodes: list[str],
    sources: list[str],
) -> list[float]:
    """The larger of two cases: the main source alone, and all sources at their shares."""
    if network.design_kw is None:
        raise InputError("some pipes have no size; give heat_network.design_kw to have them sized")
    taken_kg_s = buildings.positive(network.design_kw) / (_WATER_KJ_KGK * network.design_drop_k)
    flows = np.zeros((len(links), 2))

    def carry(node: str, flow_kg_s: tuple[float, float]) -> None:
        while node in feeds:
            index, node = feeds[node]
            flows[index] += flow_kg_s

    for node, flow_kg_s in zip(nodes, taken_kg_s, strict=True):
        carry(node, (flow_kg_s, flow_kg_s))
    for number, node in enumerate(sources[1:], start=2):
        share = network.parameters.get(f"source_{number}.flow_share", 1.0)
        carry(node, (0.0, -buildings.values(share)[0] * taken_kg_s.sum()))
    design: list[float] = np.abs(flows).max(axis=1).tolist()
    tree = {index for index, _ in feeds.values()}
    for index, link in enumerate(links):
        if index not in tree:  # a pipe that closes a loop can stand in for the weaker feed
            design[index] = min(design[feeds[n][0]] for n in (link.start, link.end) if n in feeds)
    return design


def _repeat(
    links: list[Link], nodes: list[str], size: int, root: str
) -> tuple[list[Link], list[str]]:
    """Copies of the network on a trunk that forks at each copy, which keeps paths short."""

    def copy(node: str, number: int) -> str:
        return f"{node}/{number}" if number else node

    copies = math.ceil(len(nodes) / size)
    if copies * len(links) > MAX_ITEMS:
        raise InputError(
            f"district.buildings repeats its {len(links):,} pipes {copies:,} times, and the limit "
            f"is {MAX_ITEMS:,} pipes; lower district.buildings, or list more in district.table"
        )
    repeated = list(links)
    for number in range(1, copies):
        repeated.append(Link(copy(root, (number - 1) // 2), copy(root, number), TRUNK_M))
        repeated += [
            replace(link, start=copy(link.start, number), end=copy(link.end, number))
            for link in links
        ]
    return repeated, [copy(node, row // size) for row, node in enumerate(nodes)]
