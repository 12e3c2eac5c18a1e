"""What a run folder keeps of the district, as district.json."""

import math
from typing import Any

from cosim.execution.setup import Setup
from cosim.grid.generator import PowerGrid


def district_json(setup: Setup) -> dict[str, Any]:
    """A network's `links` are [node, node, length_m]; a transformer has no length.

    `routes_m` has the line of each link, if the network has coordinates.
    """
    networks = {"grid": _grid(setup.grid)}
    if topology := setup.district.topology:
        networks["heat"] = {
            "links": [[pipe.start, pipe.end, pipe.length_m] for pipe in topology.pipes],
            "buildings": topology.consumers,
            "sources": topology.sources,
        }
        if topology.routes_m:
            networks["heat"]["routes_m"] = [route.round(2).tolist() for route in topology.routes_m]
    return {
        "parameters": {
            name: [value if math.isfinite(value) else None for value in values.tolist()]
            for name, values in setup.parameters.items()
        },
        "positions_m": setup.grid.positions_m,
        "networks": networks,
    }


def _grid(grid: PowerGrid) -> dict[str, Any]:
    net = grid.net
    opened = net.switch[~net.switch.closed.astype(bool)]

    def live(table: Any, kind: str) -> Any:
        cut = table.index.isin(opened.element[opened.et == kind])
        return table[table.in_service.astype(bool) & ~cut]

    lines, trafos = live(net.line, "l"), live(net.trafo, "t")
    stars, impedances = live(net.trafo3w, "t3"), live(net.impedance, "")
    slack_gens = net.gen[net.gen.slack.astype(bool)]
    couplers = net.switch[net.switch.closed.astype(bool) & (net.switch.et == "b")]
    links = [
        *zip(lines.from_bus, lines.to_bus, (lines.length_km * 1000).round(3), strict=True),
        *((a, b, None) for a, b in zip(trafos.hv_bus, trafos.lv_bus, strict=True)),
        *((a, b, None) for a, b in zip(stars.hv_bus, stars.mv_bus, strict=True)),
        *((a, b, None) for a, b in zip(stars.hv_bus, stars.lv_bus, strict=True)),
        *((a, b, 0.0) for a, b in zip(impedances.from_bus, impedances.to_bus, strict=True)),
        *((a, b, 0.0) for a, b in zip(couplers.bus, couplers.element, strict=True)),
    ]
    return {
        "links": [[int(a), int(b), length_m] for a, b, length_m in links],
        "buildings": [int(bus) for bus in grid.buses],
        "sources": [
            int(bus) for feeds in (net.ext_grid, slack_gens) for bus in live(feeds, "").bus
        ],
    }
