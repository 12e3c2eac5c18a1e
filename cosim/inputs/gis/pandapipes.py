"""A pandapipes net's supply side, as layers. Its JSON is read as data, and no class is imported."""

import json
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import InputError, warn
from cosim.inputs.gis.layer import Layer, Role, Shape, as_cells, check_count, vertices_of

Rows = dict[int, dict[str, Any]]  # by pandapipes' index, without the blank cells

_ZERO_C_K = 273.15
_ATMOSPHERE_BAR = 1.01325
_WATER_J_KGK = 4186.0
_JOINTS = ("valve", "flow_control", "pump", "press_control")
_SOURCES = ("circ_pump_pressure", "circ_pump_mass", "ext_grid")
_MALFORMED = (KeyError, TypeError, ValueError, AttributeError, IndexError, ArithmeticError)


class Net:
    def __init__(self, path: Path, data: Any) -> None:
        self.path = path
        self._tables = _decoded(data)

    def rows(self, name: str) -> Rows:
        """Those in service."""
        if name not in self._tables:
            return {}
        frame = _decoded(self._tables[name])
        check_count(self.path, len(frame["index"]))
        rows = {
            int(index): {k: v for k, v in zip(frame["columns"], row, strict=True) if v is not None}
            for index, row in zip(frame["index"], frame["data"], strict=True)
        }
        return {index: row for index, row in rows.items() if row.get("in_service", True)}

    def sources(self) -> list[dict[str, Any]]:
        """The circulation pumps, or else the external grids. The first holds the pressure."""
        pumps = [row for name in _SOURCES[:2] for row in self.rows(name).values()]
        grids = [row | {"flow_junction": row["junction"]} for row in self.rows("ext_grid").values()]
        return pumps or grids

    def is_gas(self) -> bool:
        return bool(_decoded(self._tables.get("fluid") or {}).get("is_gas"))


def read_pandapipes(path: Path, data: Any) -> dict[Role, Layer | None]:
    try:
        return _layers(Net(path, data))
    except InputError:
        raise
    except (*_MALFORMED, RecursionError) as error:
        raise InputError(
            f"{path}: not a whole pandapipes net ({type(error).__name__}: {str(error)[:80]}); "
            "save it again with pandapipes.to_json"
        ) from None


def operating_point(path: Path, data: Any) -> tuple[list[str], dict[str, float]]:
    """The names of the sources, and the network's parameters that the net states."""
    net = Net(path, data)
    source, found = net.sources()[0], {}
    if isinstance(supply_k := source.get("t_flow_k", source.get("t_k")), int | float):
        found["supply_set_c"] = round(supply_k - _ZERO_C_K, 2)
    flow_bar, lift_bar = source.get("p_flow_bar"), source.get("plift_bar")
    if isinstance(flow_bar, int | float) and isinstance(lift_bar, int | float):
        found["static_pressure_bar"] = round(flow_bar - lift_bar + _ATMOSPHERE_BAR, 2)
        found["pump_max_bar"] = lift_bar
    around_k = [row.get("text_k") for row in net.rows("pipe").values()]
    if around_k := [own for own in around_k if isinstance(own, int | float)]:
        found["soil_mean_c"] = round(float(np.median(np.array(around_k))) - _ZERO_C_K, 2)
        found["soil_amplitude_k"] = 0
    return [_source_name(n) for n in range(1, len(net.sources()) + 1)], found


def _source_name(number: int) -> str:
    return f"source_{number}" if number > 1 else "source"


def _decoded(item: Any) -> Any:
    content = item.get("_object", item)
    return json.loads(content) if isinstance(content, str) else content


def _layers(net: Net) -> dict[Role, Layer | None]:
    path, junctions = net.path, net.rows("junction")
    if net.is_gas():
        raise InputError(f"{path}: its fluid is a gas; name a heat network")
    if not (sources := net.sources()):
        raise InputError(f"{path}: no circulation pump or external grid is in service; add one")
    pipes, joints = _branches(net, junctions)
    supply = _reached([*pipes.values(), *joints], [row["flow_junction"] for row in sources])
    if any(row.get("return_junction") in supply for row in sources):
        raise InputError(
            f"{path}: pipes or open valves lead from the supply to the return past the "
            "consumers; close that bypass, or make it a heat_consumer"
        )
    returns = _reached([*pipes.values(), *joints], [row.get("return_junction") for row in sources])
    back = [row for row in pipes.values() if row["from_junction"] in returns]
    if apart := sum(row["from_junction"] not in supply for row in pipes.values()) - len(back):
        warn(f"{path.name}: {apart} pipes that no source reaches are left out")
    pipes = {index: row for index, row in pipes.items() if row["from_junction"] in supply}
    _warn_of_differences(net, list(pipes.values()), back, [*pipes.values(), *joints])

    names = _names({i: row for i, row in junctions.items() if i in supply}, ".+", "")
    rows = {index: _pipe(row, names) for index, row in pipes.items()}
    ends = [(names[j["from_junction"]], names[j["to_junction"]]) for j in joints
            if j["from_junction"] in supply]  # fmt: skip
    nodes = {i: {"node": name, "z_m": junctions[i].get("height_m")} for i, name in names.items()}
    for number, row in enumerate(sources, start=1):
        if (name := _source_name(number)) not in names.values():
            ends.append((name, names[row["flow_junction"]]))
            nodes[-number] = {"node": name}
    rows |= {-n: {"from": a, "to": b, "length_m": 0} for n, (a, b) in enumerate(ends, start=1)}
    consumers = _consumers(net, names)
    for row in consumers.values():
        node = nodes[row.pop("junction")]
        node["building"] = f"{node.get('building', '')} {row['building']}"
    routes = _routes(net, pipes)
    return {
        "pipes": Layer(as_cells(path, rows, "pipe"), [routes.get(index, []) for index in rows]),
        "nodes": Layer(as_cells(path, nodes, "junction"), [[]] * len(nodes)),
        "buildings": Layer(as_cells(path, consumers, "consumer"), [[]] * len(consumers))
        if consumers
        else None,
    }


def _branches(net: Net, junctions: Rows) -> tuple[Rows, list[dict[str, Any]]]:
    """The pipes that water can pass, and the other elements that join two junctions."""
    pipes, joints = net.rows("pipe"), []
    for row in (row for name in _JOINTS for row in net.rows(name).values()):
        if row.get("et") == "pi":
            if not row.get("opened", True):
                pipes.pop(row["element"], None)
        elif row.get("opened", True):
            ends = {"from_junction": row.get("junction"), "to_junction": row.get("element")}
            joints.append(ends | row)

    def live(row: dict[str, Any]) -> bool:
        return row["from_junction"] in junctions and row["to_junction"] in junctions

    return {index: row for index, row in pipes.items() if live(row)}, list(filter(live, joints))


def _reached(branches: list[dict[str, Any]], starts: list[Any]) -> set[int]:
    neighbours = defaultdict[int, set[int]](set)
    for row in branches:
        neighbours[row["from_junction"]].add(row["to_junction"])
        neighbours[row["to_junction"]].add(row["from_junction"])
    reached, queue = set(starts), list(starts)
    for junction in queue:
        queue += neighbours[junction] - reached
        reached |= neighbours[junction]
    return reached


def _warn_of_differences(net: Net, out: list[Any], back: list[Any], branches: list[Any]) -> None:
    name = net.path.name
    out_m2, back_m2 = (sum(r["length_km"] * _inner_m(r) for r in own) for own in (out, back))
    if not math.isclose(out_m2, back_m2, rel_tol=0.01):
        warn(f"{name}: its return pipes are not like its supply pipes, but are taken to be")
    if count := sum(bool(row.get("loss_coefficient")) for row in branches):
        warn(f"{name}: the loss_coefficient of {count} pipes and valves is left out")
    if count := len(net.rows("pump")) + len(net.rows("press_control")):
        warn(f"{name}: {count} pumps and pressure controls within the net are taken as open joints")


def _names(rows: Rows, pattern: str, prefix: str) -> dict[int, str]:
    """The net's own names if each is usable and stands once, and otherwise the indices."""
    names = {index: str(row.get("name", "")).strip().lower() for index, row in rows.items()}
    if len(set(names.values())) == len(names) and all(
        re.fullmatch(pattern, name) for name in names.values()
    ):
        return names
    return {index: f"{prefix}{index}" for index in rows}


def _inner_m(row: dict[str, Any]) -> float:
    return float(
        row["inner_diameter_mm"] / 1000 if "inner_diameter_mm" in row else row["diameter_m"]
    )


def _pipe(row: dict[str, Any], names: dict[int, str]) -> dict[str, Any]:
    inner_m = _inner_m(row)
    outer_m = max(row.get("outer_diameter_mm", 0) / 1000, inner_m)
    return {
        "from": names[row["from_junction"]],
        "to": names[row["to_junction"]],
        "length_m": row["length_km"] * 1000,
        "inner_diameter_m": inner_m,
        "roughness_mm": row.get("k_mm"),
        "loss_w_mk": row.get("u_w_per_m2k", row.get("alpha_w_per_m2k", 0)) * math.pi * outer_m,
    }


def _consumers(net: Net, names: dict[int, str]) -> Rows:
    controlled = {
        row[end]: row.get("controlled_mdot_kg_per_s")
        for row in net.rows("flow_control").values()
        for end in ("from_junction", "to_junction")
    }
    found: Rows = {}
    for table in ("heat_consumer", "heat_exchanger", "sink"):
        rows = net.rows(table)
        titles = _names(rows, r"[\w-]+", f"{table.removeprefix('heat_')}_")
        for index, row in rows.items():
            ends = [row.get(end) for end in ("from_junction", "to_junction", "junction")]
            if (junction := next((end for end in ends if end in names), None)) is None:
                warn(f"{net.path.name}: {table} {index} is left out, as no source reaches it")
                continue
            heat_w, drop_k = row.get("qext_w"), row.get("deltat_k")
            flow_kg_s = row.get("controlled_mdot_kg_per_s")
            if table == "sink":
                heat_w, flow_kg_s = 0, row["mdot_kg_per_s"] * row.get("scaling", 1)
            elif table == "heat_exchanger":
                flow_kg_s = controlled.get(ends[0], controlled.get(ends[1]))
            elif drop_k and flow_kg_s is None and heat_w is not None:
                flow_kg_s = heat_w / (_WATER_J_KGK * drop_k)
            elif drop_k and heat_w is None and flow_kg_s is not None:
                heat_w = flow_kg_s * _WATER_J_KGK * drop_k
            own = {"building": titles[index], "junction": junction, "heat_node": names[junction]}
            own |= {"heat_kw": None if heat_w is None else heat_w / 1000, "flow_kg_s": flow_kg_s}
            if "treturn_k" in row:
                own["return_c"] = row["treturn_k"] - _ZERO_C_K
            found[max(found) + 1 if index in found else index] = own
    return found


def _routes(net: Net, pipes: Rows) -> dict[int, Shape]:
    """None unless they are in metres: many nets are drawn as a schematic."""
    points, lines, routes = net.rows("junction_geodata"), net.rows("pipe_geodata"), {}
    try:
        for index, row in pipes.items():
            ends = [points.get(row[end], {}) for end in ("from_junction", "to_junction")]
            line = lines.get(index, {}).get("coords") or [(p["x"], p["y"]) for p in ends]
            routes[index] = vertices_of(line if len(line) > 1 else [line[0]] * 2)
    except _MALFORMED:
        return {}
    drawn_m = sum(np.hypot(*np.diff(line[:, :2], axis=0).T).sum() for line in routes.values())
    true = math.isclose(
        drawn_m, sum(1000 * row["length_km"] for row in pipes.values()), rel_tol=0.2
    )
    return {index: [line] for index, line in routes.items()} if true else {}
