"""The grid and the heat network, with each building's extremes. district.js draws them."""

from typing import Any

import numpy as np

from cosim.report.node_positions import Network, around, heat_routes, schematic
from cosim.report.plots import numbers
from cosim.report.runs import FinishedRun, Runs
from cosim.results.run_folder import read_json


def content(runs: Runs) -> dict[str, Any] | None:
    shapes: list[dict[str, Any]] = []  # most runs share theirs
    maps = []
    for shown in runs.drawn:
        district, own = read_json(shown.run.path / "district.json"), {}
        for kind, signal in (("grid", "voltage_pu"), ("heat", "supply_c")):
            low, high = shown.extremes(signal)
            if np.isnan(low).all() or not (shape := _shape(shown, district, kind)):
                continue
            if shape not in shapes:
                shapes.append(shape)
            own[kind] = {"shape": shapes.index(shape), "low": numbers(low), "high": numbers(high)}
        if own:
            maps.append({"label": shown.label, **own})
    return {"runs": runs, "data": {"shapes": shapes, "maps": maps}} if maps else None


def _shape(shown: FinishedRun, district: dict[str, Any], kind: str) -> dict[str, Any] | None:
    names = shown.run.info["buildings"]
    network: Network | None = district.get("networks", {}).get(kind)
    if network and "routes_m" in network:
        routes, places = heat_routes(network)
        return {
            "to_scale": True,
            "names": names,
            **{key: [places[node] for node in network[key]] for key in ("buildings", "sources")},
            "path": [place for route in routes for place in (*route, (None, None))],
        }
    positions_m = district.get("positions_m") if kind == "grid" else None
    if not positions_m or not np.isfinite(np.array(positions_m, dtype=float)).all():
        positions_m = None
    if network is None:
        if positions_m is None:
            return None
        network = {"links": [], "buildings": list(range(len(names))), "sources": []}
    places = around(network, positions_m) if positions_m else schematic(network)
    stations = [b for _, b, length_m in network["links"] if length_m is None]
    if positions_m:  # a station that feeds no cable has no place among the buildings
        wired = {node for link in network["links"] if link[2] is not None for node in link[:2]}
        stations = [node for node in stations if node in wired or node in network["buildings"]]
    path: list[tuple[float | None, float | None]] = []
    for a, b, length_m in network["links"]:
        start, end = sorted((places[a], places[b]))
        if not positions_m:
            path += [start, (start[0], end[1]), end, (None, None)]
        elif length_m is not None:
            path += [start, end, (None, None)]
    return {
        "to_scale": bool(positions_m),
        "names": names,
        "buildings": positions_m or [places[node] for node in network["buildings"]],
        "sources": [places[node] for node in stations or network["sources"]],
        "path": path,
    }
