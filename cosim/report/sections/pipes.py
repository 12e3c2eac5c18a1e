"""The heat network's results by pipe, and its pressure diagram. pipes.js draws them."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from cosim.report.node_positions import heat_routes
from cosim.report.plots import numbers
from cosim.report.runs import FinishedRun, Runs
from cosim.results.run_folder import read_json

# Column, title and unit, and whether its low end is the worse one.
_MEASURES = (
    ("velocity_max_m_s", "Highest velocity", "m/s", False),
    ("gradient_max_pa_m", "Highest pressure gradient", "Pa/m", False),
    ("loss_w_m", "Mean heat loss", "W/m", False),
    ("supply_mean_c", "Mean supply temperature", "°C", True),
)


def content(runs: Runs) -> dict[str, Any] | None:
    shapes: list[dict[str, Any]] = []  # most runs share theirs
    maps = []
    for shown in runs.drawn:
        if (pipes := shown.run.pipes).empty:
            continue
        network = read_json(shown.run.path / "district.json")["networks"]["heat"]
        routes, places = heat_routes(network)
        shape = {
            "to_scale": "routes_m" in network,
            "routes": routes,
            "sources": [places[node] for node in network["sources"]],
            "ends": pipes[["from", "to"]].to_numpy().tolist(),
            "length_m": numbers(pipes.length_m.to_numpy()),
        }
        if shape not in shapes:
            shapes.append(shape)
        hours = shown.clock.steps * shown.clock.step_s / 3600
        pipes = pipes.assign(loss_w_m=1e6 * pipes.loss_mwh / hours / pipes.length_m)
        values = [numbers(pipes[column].to_numpy(), 4) for column, *_ in _MEASURES]
        own = {"shape": shapes.index(shape), "values": values, "path": _worst_path(shown, places)}
        maps.append({"label": shown.label, **own})
    data = {"shapes": shapes, "maps": maps, "measures": _MEASURES}
    return {"runs": runs, "data": data} if maps else None


def _worst_path(shown: FinishedRun, places: dict[int, Any]) -> dict[str, Any]:
    nodes = shown.run.nodes.dropna(subset="path_m").sort_values("path_m")
    peak = shown.run.info["pump_peak"]
    time = datetime.fromisoformat(peak["time"]).astimezone(ZoneInfo(shown.clock.zone))
    columns = ("path_m", "z_m", "supply_bar", "return_bar")
    return {name: numbers(nodes[name].to_numpy()) for name in columns} | {
        "nodes": nodes.node.tolist(),
        "end": places[nodes.index[-1]],
        "building": peak["building"],
        "time": f"{time.day} {time:%b %Y %H:%M}",
    }
