"""Makes a network of drawn lines: joins ends that are near, and connects points to pipes."""

import cmath
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from cosim.district.heat_network.links import (
    Link,
    Nodes,
    along_m,
    ends_of,
    joined_nodes,
    place_of,
    straight,
)
from cosim.errors import InputError, warn
from cosim.inputs.gis.layer import extra

MAX_CONNECTION_M = 1000.0
_NEIGHBOURS = 8

Cuts = dict[int, list[tuple[float, str]]]  # for a link: how far along its route, and which node


def with_routes(links: list[Link], nodes: Nodes) -> list[Link]:
    """Each route runs from `start` to `end`, however it was drawn, and places those nodes."""
    drawn_to = defaultdict[str, list[tuple[int, complex]]](list)
    for index, link in enumerate(links):
        for name in filter(None, (link.start, link.end)) if link.route is not None else ():
            drawn_to[name] += [(index, place_of(vertex)) for vertex in link.route[[0, -1]]]  # type: ignore[index]

    def miss_m(index: int, name: str, place_m: complex) -> float:
        if not cmath.isnan(known_m := nodes.positions_m.get(name, cmath.nan)):
            return abs(known_m - place_m)
        return min((abs(m - place_m) for i, m in drawn_to[name][:20] if i != index), default=0.0)

    routed = list(links)
    for index, link in enumerate(links):
        if (route := link.route) is None:
            continue
        ends, names = [place_of(route[0]), place_of(route[-1])], (link.start, link.end)
        as_drawn_m, turned_m = (
            sum(miss_m(index, *pair) for pair in zip(names, own, strict=True))
            for own in (ends, ends[::-1])
        )
        if turned_m < as_drawn_m:
            routed[index], ends = replace(link, route=route[::-1]), ends[::-1]
        for name, place_m in zip(names, ends, strict=True):
            if name and cmath.isnan(nodes.positions_m.get(name, cmath.nan)):
                nodes.positions_m[name] = place_m
    for index, link in enumerate(routed):
        ends = [nodes.positions_m.get(name, cmath.nan) for name in (link.start, link.end)]
        if link.route is None and not any(map(cmath.isnan, ends)):
            routed[index] = replace(link, route=straight(*ends))
    return routed


def snap(links: list[Link], nodes: Nodes, snap_m: float) -> list[Link]:
    """Names the ends that have no name. What is to be one node gets a link of no length."""
    if all(link.start and link.end for link in links):
        return links
    shapely = extra("shapely", f"{links[0].place}: snapping lines that have no `from` and `to`")
    named, links = ends_of(links), list(links)
    for side, vertex in (("start", 0), ("end", -1)):
        routes = {i: r for i, k in enumerate(links) if (r := k.route) is not None}
        blank = [index for index in routes if not getattr(links[index], side)]
        names = nodes.name_places([place_of(routes[index][vertex]) for index in blank])
        for index, name in zip(blank, names, strict=True):
            links[index] = replace(links[index], **{side: name})  # type: ignore[arg-type]
    names = [name for name, place_m in nodes.positions_m.items() if not cmath.isnan(place_m)]
    points = np.array([[nodes.positions_m[n].real, nodes.positions_m[n].imag] for n in names])
    # Ends that a short pipe connects are near each other with no gap between them.
    near = DisjointSet([*names, *ends_of(links)])
    for link in links:
        if link.length_m <= 2 * snap_m:
            near.merge(link.start, link.end)
    gaps_m, others = KDTree(points).query(points, _NEIGHBOURS, distance_upper_bound=snap_m * 1.001)
    pairs = [(gaps_m[i, k], names[i], names[others[i, k]]) for i, k in np.argwhere(gaps_m < np.inf)]
    joints = [
        Link(a, b, 0.0) for _, a, b in sorted(pairs) if {a, b} & nodes.unnamed and near.merge(a, b)
    ]
    drawn, lines = _lines(shapely, links)
    cuts, done = Cuts(), set()
    places = shapely.points(points)
    for point, line in shapely.STRtree(lines).query(places, "dwithin", snap_m).T:
        link, name = links[drawn[line]], names[point]
        meeting = near[name], line
        if name in named or meeting in done or near[name] in (near[link.start], near[link.end]):
            continue
        done.add(meeting)
        cuts.setdefault(drawn[line], []).append((lines[line].project(places[point]), name))
    links = _cut(links, cuts, snap_m)
    reached = {near[name] for name in ends_of(links)}
    links += [joint for joint in joints if near[joint.start] in reached]
    _warn_of_doubles(links, snap_m)
    return links


def connect(
    links: list[Link], nodes: Nodes, places: dict[str, str], snap_m: float, can_size: bool
) -> list[Link]:
    """Adds a straight pipe from each of these nodes to the nearest pipe.

    `places` says where each is named, for messages.
    """
    if not places:
        return links
    shapely = extra("shapely", f"connecting {next(iter(places.values()))} to the nearest pipe")
    drawn, lines = _lines(shapely, links)
    if not drawn:
        raise InputError("the pipes have no coordinates to connect to; give the nodes' x_m and y_m")
    places_m = [nodes.positions_m[name] for name in places]
    points = shapely.points([(place_m.real, place_m.imag) for place_m in places_m])
    nearest = shapely.STRtree(lines).query_nearest(points, all_matches=False)[1]
    at_m = shapely.line_locate_point(lines[nearest], points)
    on_pipes = shapely.get_coordinates(shapely.line_interpolate_point(lines[nearest], at_m))
    feet_m = list(map(place_of, on_pipes))
    cuts, added = Cuts(), []
    for row, (name, foot) in enumerate(zip(places, nodes.name_places(feet_m), strict=True)):
        if (length_m := abs(places_m[row] - feet_m[row])) > MAX_CONNECTION_M:
            raise InputError(
                f"{places[name]} is {length_m:,.0f} m from the nearest pipe, at {foot}, and the "
                f"limit is {MAX_CONNECTION_M:,.0f} m; check its coordinates and their system"
            )
        main = links[drawn[nearest[row]]]
        cuts.setdefault(drawn[nearest[row]], []).append((at_m[row], foot))
        link = Link(foot, name, length_m * (length_m > snap_m), place=places[name])
        if not can_size:
            link = replace(link, dn=main.dn, given=main.given, laying=main.laying)
        added.append(replace(link, route=straight(feet_m[row], places_m[row])))
    if not can_size and (count := sum(link.length_m > 0 for link in added)):
        warn(f"{count} connections have the size of their main; heat_network.design_kw sizes them")
    return _cut(links, cuts, snap_m) + added


def _lines(shapely: Any, links: list[Link]) -> tuple[list[int], Any]:
    routes = {i: k.route for i, k in enumerate(links) if k.route is not None and k.length_m}
    lines = [shapely.LineString(route[:, :2]) for route in routes.values()]
    return list(routes), np.array(lines, dtype=object)


def _cut(links: list[Link], cuts: Cuts, snap_m: float) -> list[Link]:
    """A cut within `snap_m` of an end or of the cut before it falls on that."""
    pieces = []
    for index, link in enumerate(links):
        if index not in cuts or link.route is None:
            pieces.append(link)
            continue
        vertices_m, stops = along_m(link.route), [(0.0, link.start)]
        whole_m = float(vertices_m[-1])
        for at_m, name in sorted(cuts[index]):
            before_m, after_m = at_m - stops[-1][0], whole_m - at_m
            if min(before_m, after_m) <= snap_m:
                at_m = stops[-1][0] if before_m <= after_m else whole_m
            stops.append((at_m, name))
        for (from_m, start), (to_m, end) in pairwise([*stops, (whole_m, link.end)]):
            own_m = [from_m, *vertices_m[(from_m < vertices_m) & (vertices_m < to_m)], to_m]
            route = np.column_stack([np.interp(own_m, vertices_m, axis) for axis in link.route.T])
            share = (to_m - from_m) / whole_m if whole_m else float(end == link.end)
            length_m = float(link.length_m * share)
            pieces.append(replace(link, start=start, end=end, length_m=length_m, route=route))
    return pieces


def _warn_of_doubles(links: list[Link], snap_m: float) -> None:
    same = joined_nodes(links)
    long = [link for link in links if link.length_m > 2 * snap_m]
    pairs = [frozenset((same[link.start], same[link.end])) for link in long]
    counts = Counter(pairs)
    if doubles := [link for link, pair in zip(long, pairs, strict=True) if counts[pair] > 1]:
        warn(
            f"{doubles[0].short_place}: {len(doubles)} lines share both ends with another; each "
            "is a supply pipe with its return, so leave out return lines with heat_network.where"
        )
