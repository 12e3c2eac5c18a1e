"""Where to draw the nodes of a network."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

Network = dict[str, Any]  # as in district.json
Places = dict[int, tuple[float, float]]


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
