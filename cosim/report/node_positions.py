"""Where to draw the nodes of a network."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

Network = dict[str, Any]  # as in district.json
Place = tuple[float, float]
Places = dict[int, Place]


def schematic(network: Network) -> Places:
    """A tree: x counts the links from the source, and each end has a row of its own."""
    neighbours: dict[int, list[int]] = {}
    for a, b, _ in network["links"]:
        neighbours.setdefault(a, []).append(b)
        neighbours.setdefault(b, []).append(a)
    places, depth, row = Places(), dict[int, int](), 0
    for root in (*network["sources"], *network["buildings"], *neighbours):
        if root in depth:
            continue
        depth[root], queue, children = 0, [root], dict[int, list[int]]()
        for node in queue:
            children[node] = [n for n in dict.fromkeys(neighbours.get(node, [])) if n not in depth]
            depth |= dict.fromkeys(children[node], depth[node] + 1)
            queue += children[node]
        ends: dict[int, int] = {}
        for node in reversed(queue):
            ends[node] = sum(ends[child] for child in children[node]) or 1
        first = {root: row}
        for node in queue:
            places[node], below = (depth[node], -first[node]), first[node]
            # The largest branch goes straight on, so that it reads as the trunk.
            for child in sorted(children[node], key=lambda n: -ends[n]):
                first[child], below = below, below + ends[child]
        row += ends[root]
    return places


def around(network: Network, positions_m: list[list[float]]) -> Places:
    """Buildings at their positions; other nodes hang between them, as on springs."""
    fixed = dict(zip(network["buildings"], positions_m, strict=True))
    links = network["links"]
    nodes = list(dict.fromkeys([*fixed, *network["sources"], *(n for k in links for n in k[:2])]))
    number, known = {node: i for i, node in enumerate(nodes)}, len(fixed)
    at_m = np.array(list(fixed.values()), dtype=float)
    if len(nodes) > known:
        starts, ends = ([number[link[side]] for link in links] for side in (0, 1))
        # Short links are stiff; a transformer hardly pulls, as its length says nothing.
        stiffness = [1e-9 if m is None else max(m, 1) ** -2.0 for _, _, m in links]
        springs = sparse.csr_array((stiffness, (starts, ends)), shape=(len(nodes),) * 2)
        springs = springs + springs.T
        # The tiny term holds nodes that reach no building, at the centre.
        balance = (sparse.diags_array(springs.sum(axis=1) + 1e-13) - springs).tocsc()
        centre_m = at_m.mean(axis=0)
        free_m = spsolve(balance[known:, known:], springs[known:, :known] @ (at_m - centre_m))
        at_m = np.vstack([at_m, free_m.reshape(-1, 2) + centre_m])
    return {node: (x, y) for node, (x, y) in zip(nodes, at_m.round(1).tolist(), strict=True)}


def heat_routes(network: Network) -> tuple[list[list[Place]], Places]:
    """Each link's line and each node's place: in metres from the main source, or schematic."""
    if "routes_m" not in network:
        places = schematic(network)
        # Straight, as lines at right angles would cover each other's colours.
        return [[places[a], places[b]] for a, b, _ in network["links"]], places

    def places_on(routes: list[Any]) -> Places:
        pairs = zip(network["links"], routes, strict=True)
        return {link[side]: route[-side] for link, route in pairs for side in (0, 1)}

    x_m, y_m = places_on(network["routes_m"])[network["sources"][0]]
    routes = [
        [(round(x - x_m, 1), round(y - y_m, 1)) for x, y in route] for route in network["routes_m"]
    ]
    return routes, places_on(routes)
