"""Which pipes meet where, and at which nodes the sources and buildings are."""

import cmath
import math
import re
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from cosim.district.buildings import Buildings
from cosim.district.heat_network.links import Link, Nodes, ends_of, joined_nodes, place_of
from cosim.district.heat_network.snapping import connect, snap, with_routes
from cosim.district.heat_network.tables import HEIGHTS_M, places_m, read_network
from cosim.errors import InputError, Problems, suggest, warn
from cosim.study.keys.heat import HeatNetwork

_COORDINATES = re.compile(r"(-?\d{1,9}(?:\.\d+)?)(?: +|, *)(-?\d{1,9}(?:\.\d+)?)")


@dataclass(frozen=True)
class Layout:
    """Its links are connected and have a length. `consumers` has a node for each building."""

    links: list[Link]
    nodes: Nodes
    sources: list[str]
    consumers: list[str]


def drawn_network(network: HeatNetwork) -> tuple[list[Link], Nodes]:
    links, nodes = read_network(network)
    return snap(with_routes(links, nodes), nodes, network.snap_m), nodes


def load_layout(network: HeatNetwork, buildings: Buildings) -> Layout:
    links, nodes = drawn_network(network)
    sources = [name.lower() for name in network.sources]
    options = network.snap_m, network.design_kw is not None
    links = connect(links, nodes, _loose_sources(links, nodes, sources, network), *options)
    if problems := islands(links, nodes, sources[0]):
        raise InputError(*problems[:20])
    consumers, loose = _building_nodes(buildings, nodes, ends_of(links), network)
    links = connect(links, nodes, loose, *options)
    _take_heights(links, nodes)
    links, joined = _join(links, nodes, sources)
    if not links or len({joined[name] for name in sources}) < len(sources):
        raise InputError(
            f"{network.pipes}: pipes of no length leave no network, or make two sources one; "
            "give them a length"
        )
    return Layout(links, nodes, sources, [joined[name] for name in consumers])


def islands(links: list[Link], nodes: Nodes, root: str) -> list[str]:
    """A message for each part that `root` does not reach, with its smallest gap."""
    parts = DisjointSet(ends_of(links))
    for link in links:
        parts.merge(link.start, link.end)
    apart: dict[str, list[Link]] = {}
    for link in links:
        if not parts.connected(link.start, root):
            apart.setdefault(parts[link.start], []).append(link)

    def placed(member: str) -> list[complex]:
        own = (nodes.positions_m.get(name, cmath.nan) for name in sorted(parts.subset(member)))
        return [place_m for place_m in own if not cmath.isnan(place_m)]

    main = [(place_m.real, place_m.imag) for place_m in placed(root)] if apart else []
    tree, found = KDTree(main) if main else None, []
    for first, *more in list(apart.values())[:100]:
        text = f"{first.place}: no pipe leads from '{root}' to '{first.start}' or '{first.end}'"
        fix = "check the nodes' spelling"
        if tree and (own := placed(first.start)):
            gaps_m = tree.query([(place_m.real, place_m.imag) for place_m in own])[0]
            text += (
                f"; this island of {1 + len(more)} pipes is nearest to a connected node at "
                f"{nodes.projection.spell([own[gaps_m.argmin()]])[0]}, {gaps_m.min():.2f} m away"
            )
            if first.start in nodes.unnamed:
                fix = "connect or remove it, or raise heat_network.snap_m"
        found.append(f"{text}; {fix}")
    return found


def heights_m(links: list[Link], known_m: dict[str, float], names: list[str]) -> list[float]:
    """Between known heights a pipe slopes evenly, and beyond them it is level."""
    free = np.array([name not in known_m for name in names])
    if free.all():
        return []
    values = np.array([known_m.get(name, 0.0) for name in names])
    if free.any():
        number = {name: index for index, name in enumerate(names)}
        ends = [number[link.start] for link in links], [number[link.end] for link in links]
        weights = [1 / max(link.length_m, 1e-3) for link in links]
        pulls = sparse.csr_array((weights, ends), shape=(len(names),) * 2)
        pulls = pulls + pulls.T
        balance = (sparse.diags_array(pulls.sum(axis=1)) - pulls).tocsr()[free][:, free]
        values[free] = spsolve(balance.tocsc(), pulls[free] @ values)
    return list(values.tolist())


def _loose_sources(
    links: list[Link], nodes: Nodes, sources: list[str], network: HeatNetwork
) -> dict[str, str]:
    """The sources that have a position, but no pipe yet."""
    problems, known, loose = Problems(), ends_of(links), {}
    drawn = any(link.route is not None for link in links)
    for source in sources:
        if drawn and source not in known and (match := _COORDINATES.fullmatch(source)):
            point = nodes.projection.to_plane(np.array([match.groups()], dtype=float))
            nodes.positions_m[source] = place_of(point[0])
        placed = drawn and not cmath.isnan(nodes.positions_m.get(source, cmath.nan))
        if not (source in known or placed) or sources.count(source) > 1:
            named = {*known, *nodes.positions_m} - nodes.unnamed
            hints = [suggest(source, named)] * bool(named)
            hints += (
                [f"give its coordinates, as in '{min(nodes.unnamed)}'"] if nodes.unnamed else []
            )
            problems.add(
                f"heat_network.sources must name different nodes of {network.pipes}, but has "
                f"'{source}'; {', or '.join(hints)}"
            )
        elif source not in known:
            loose[source] = f"the source '{source}'"
    problems.raise_any()
    return loose


def _building_nodes(
    buildings: Buildings, nodes: Nodes, known: set[str], network: HeatNetwork
) -> tuple[list[str], dict[str, str]]:
    """Each building's node, and those of them that have a position, but no pipe yet."""
    table, own, column = buildings.table, buildings.names, [""] * len(buildings.names)
    if table is not None:
        own = [name.lower() for name in table.text(buildings.name_column)]
        column = table.text("heat_node") if "heat_node" in table.columns else [""] * len(own)
    rows = buildings.rows if table is not None else range(len(own))
    chosen = [nodes.of_building.get(own[row]) or column[row].lower() or own[row] for row in rows]
    if table is not None:

        def numbers(name: str) -> list[float]:
            found = table.find(name)
            return list(table.numbers(name, math.nan)) if found else [math.nan] * len(own)

        positions_m, drawn_m = [complex(math.nan)] * len(own), [math.nan] * len(own)
        if not known.issuperset(chosen):
            x_m, y_m = numbers("x_m"), numbers("y_m")
            positions_m, drawn_m = places_m(x_m, y_m, buildings.layer, nodes.projection)
        stated_m = np.where(np.isnan(z_m := numbers("z_m")), drawn_m, z_m)
        for row, node in zip(rows, chosen, strict=True):
            if node == own[row] and node not in known:
                nodes.positions_m.setdefault(node, positions_m[row])
            if not math.isnan(stated_m[row]):
                nodes.heights_m.setdefault(node, float(stated_m[row]))
    loose = {node: buildings.describe(row) for row, node in enumerate(chosen) if node not in known}
    missing = [node for node in loose if cmath.isnan(nodes.positions_m.get(node, cmath.nan))]
    if missing:
        raise InputError(*(
            f"{network.pipes} has no node '{node}' for {loose[node]}; give its x_m and y_m, or "
            f"name it in the buildings' column heat_node: {suggest(node, known - nodes.unnamed)}"
            for node in missing[:20]
        ))  # fmt: skip
    return chosen, loose


def _take_heights(links: list[Link], nodes: Nodes) -> None:
    for link in links:
        if link.route is not None:
            for name, height_m in ((link.start, link.route[0, 2]), (link.end, link.route[-1, 2])):
                if not math.isnan(height_m):
                    nodes.heights_m.setdefault(name, float(height_m))
    for name, height_m in nodes.heights_m.items():
        if not HEIGHTS_M[0] <= height_m <= HEIGHTS_M[1]:
            raise InputError(
                f"the node '{name}' is at a height of {height_m:g} m; give a z_m from "
                f"{HEIGHTS_M[0]} to {HEIGHTS_M[1]}, or leave it blank"
            )


def _join(links: list[Link], nodes: Nodes, sources: list[str]) -> tuple[list[Link], dict[str, str]]:
    """The ends of a link of no length are one node. Also gives that node for each name."""
    names = dict.fromkeys(name for link in links for name in (link.start, link.end))
    same = joined_nodes(links)
    kept: dict[str, str] = {}
    for name in sorted(names, key=lambda name: (name not in sources, name in nodes.unnamed)):
        node = kept.setdefault(same[name], name)
        if name in nodes.heights_m:
            nodes.heights_m.setdefault(node, nodes.heights_m[name])
    joined = {name: kept[same[name]] for name in names}
    links = [replace(link, start=joined[link.start], end=joined[link.end]) for link in links]
    if rings := [link for link in links if link.start == link.end and link.length_m > 1]:
        warn(
            f"{rings[0].short_place}: both ends are the node '{rings[0].start}', so the pipe "
            f"carries nothing and is left out ({len(rings)} such pipes)"
        )
    return [link for link in links if link.start != link.end], joined
