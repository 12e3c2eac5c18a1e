"""The heat network's topology: its tables, repeated and dimensioned to the district."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from cosim_fmus import Pipe, Topology
from cosim_fmus.network import MAX_ITEMS

from cosim.arrays import Floats
from cosim.district.buildings import Buildings
from cosim.district.heat_network.layout import heights_m, load_layout
from cosim.district.heat_network.links import Link, straight
from cosim.district.heat_network.pipe_sizes import SIZES, bore, capacity_kg_s, size_for, size_near
from cosim.district.heat_network.tables import MAX_LENGTH_M
from cosim.errors import InputError
from cosim.inputs.gis.projection import Projection
from cosim.study.keys.heat import HeatNetwork

TRUNK_M = 150.0  # between the copies of a repeated district
TWIN_GAP_M = 0.02  # between the two steel pipes in one casing
_WATER_KJ_KGK = 4.186

# For each node that the main source reaches: the link that feeds it, and that link's other end.
Feeds = dict[str, tuple[int, str]]


@dataclass(frozen=True)
class MappedTopology(Topology):
    """`routes_m` has each pipe's line from its start to its end, or none at all."""

    routes_m: tuple[Floats, ...] = field(default=(), compare=False)
    projection: Projection = field(default_factory=Projection, compare=False)


def load_topology(network: HeatNetwork, buildings: Buildings) -> MappedTopology:
    if network.service_pipe_m > MAX_LENGTH_M:
        raise InputError(
            f"heat_network.service_pipe_m is {network.service_pipe_m:g}, and the limit is "
            f"{MAX_LENGTH_M:,}; give the length in metres"
        )
    layout = load_layout(network, buildings)
    links, nodes, sources = list(layout.links), layout.consumers, layout.sources
    root = sources[0]
    names = [root, *_feeds(links, root)]
    height_m = dict(zip(names, heights_m(links, layout.nodes.heights_m, names), strict=False))
    routes = [link.route for link in links if link.route is not None]
    if len(routes) < len(links):
        routes = []
    if buildings.table is not None and len(nodes) > len(buildings.table):
        copies = range(1, math.ceil(len(nodes) / len(buildings.table)))
        taken_kg_s = _taken_kg_s(network, buildings)
        links, nodes, routes = *_repeat(links, nodes, len(buildings.table), root, taken_kg_s), []
        height_m |= {f"{name}/{n}": own for name, own in height_m.items() for n in copies}
    if network.service_pipe_m:
        ends = [f"{name}/service" for name in buildings.names]
        links += [Link(a, b, network.service_pipe_m) for a, b in zip(nodes, ends, strict=True)]
        if routes:
            routes += [straight(*[layout.nodes.positions_m[node]] * 2) for node in nodes]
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
    names = [root, *feeds]
    number = {name: index for index, name in enumerate(names)}
    pipes = tuple(_pipe(link, dn, number) for link, dn in zip(links, sizes, strict=True))
    consumers, suppliers = (tuple(number[name] for name in own) for own in (nodes, sources))
    return MappedTopology(
        len(names), pipes, consumers, suppliers, tuple(heights_m(links, height_m, names)),
        tuple(names), routes_m=tuple(route[:, :2] for route in routes),
        projection=layout.nodes.projection,
    )  # fmt: skip


def _pipe(link: Link, dn: int, number: dict[str, int]) -> Pipe:
    section, laying = replace(bore(dn), **link.given), link.laying
    pipe = Pipe(
        number[link.start], number[link.end], link.length_m, section.inner_diameter_m,
        section.wall_m, section.resistance_mk_w, depth_m=laying.get("depth_m"),
        roughness_mm=laying.get("roughness_mm"),
    )  # fmt: skip
    if "loss_w_mk" in laying:  # it includes the soil, so there is no casing to add the soil's to
        return replace(pipe, resistance_mk_w=1 / max(laying["loss_w_mk"], 1e-9))
    steel_m, spacing_m = section.inner_diameter_m + 2 * section.wall_m, laying.get("spacing_m", 0.0)
    casing_m, twin = steel_m + 2 * section.insulation_m, "twin" in laying
    if spacing_m and spacing_m <= (least_m := steel_m if twin else casing_m - 1e-9):
        raise InputError(
            f"{link.place}: spacing_m is {spacing_m:g}, so pipes of {least_m:.4g} m overlap; "
            "give the distance between their axes"
        )
    if twin:  # the model takes the foam's conductivity from one pipe alone in this casing
        spacing_m = spacing_m or steel_m + TWIN_GAP_M
        casing_m += spacing_m
        alone = replace(section, insulation_m=(casing_m - steel_m) / 2)
        pipe = replace(pipe, resistance_mk_w=alone.resistance_mk_w, twin=True)
    return replace(pipe, outer_diameter_m=casing_m, spacing_m=spacing_m)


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


def _taken_kg_s(network: HeatNetwork, buildings: Buildings) -> Floats:
    if network.design_kw is None:
        raise InputError("some pipes have no size; give heat_network.design_kw to have them sized")
    return buildings.positive(network.design_kw) / (_WATER_KJ_KGK * network.design_drop_k)


def _design_flows(
    network: HeatNetwork,
    buildings: Buildings,
    links: list[Link],
    feeds: Feeds,
    nodes: list[str],
    sources: list[str],
) -> list[float]:
    """The larger of two cases: the main source alone, and all sources at their shares."""
    taken_kg_s = _taken_kg_s(network, buildings)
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
    links: list[Link], nodes: list[str], size: int, root: str, taken_kg_s: Floats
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
    feeders = _trunk_feeders(np.add.reduceat(taken_kg_s, np.arange(0, len(nodes), size)))
    for number in range(1, copies):
        repeated.append(Link(copy(root, feeders[number]), copy(root, number), TRUNK_M))
        repeated += [
            replace(link, start=copy(link.start, number), end=copy(link.end, number))
            for link in links
        ]
    return repeated, [copy(node, row // size) for row, node in enumerate(nodes)]


def _trunk_feeders(copy_kg_s: Floats) -> list[int]:
    """The copy that feeds each copy. Two trunks leave the source, or more if pipes need it."""
    trunks = 2
    while True:
        feeders = [max((number - trunks + 1) // 2, 0) for number in range(len(copy_kg_s))]
        carried_kg_s = copy_kg_s.copy()
        for number in range(len(feeders) - 1, 0, -1):
            carried_kg_s[feeders[number]] += carried_kg_s[number]
        if carried_kg_s[1:].max() <= capacity_kg_s(max(SIZES)) or trunks >= len(feeders):
            return feeders
        trunks *= 2
