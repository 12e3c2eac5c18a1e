"""Reads a heat network's pipes and nodes, from tables or from the layers of GIS files."""

import cmath
import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import cast

import numpy as np

from cosim.district.heat_network.links import Link, Nodes, along_m, place_of
from cosim.district.heat_network.pipe_sizes import ALL_SIZES, Bore
from cosim.errors import InputError, Problems, suggest, warn
from cosim.inputs.gis.files import find_layer, gis_format, read_layer
from cosim.inputs.gis.layer import Layer, Shape
from cosim.inputs.gis.projection import Projection, projection_for
from cosim.inputs.tables.header import normalise
from cosim.inputs.tables.table import Table, read_table
from cosim.study.keys.heat import Column, HeatNetwork

MAX_PIPES = 40_000
MAX_LENGTH_M = 100_000
HEIGHTS_M = (-500, 9000)
_BORE = [item.name for item in fields(Bore)]
_LARGEST = {
    "inner_diameter_m": 2.0, "wall_m": 0.1, "insulation_m": 1.0, "insulation_w_mk": 5.0,
    "depth_m": 100.0, "spacing_m": 10.0, "roughness_mm": 5.0, "loss_w_mk": 1000.0,
}  # fmt: skip
_DN = re.compile(r"(?:dn[ -]?)?(\d{1,4})?")
_MAY_BE_ZERO = ("insulation_m", "depth_m", "roughness_mm", "loss_w_mk")
_TWIN = dict.fromkeys(("1", "yes", "y", "true", "t", "x", "ja", "wahr", "twin", "duo"), True)
_TWIN |= dict.fromkeys(("", "0", "no", "n", "false", "f", "nein", "falsch", "single", "uno"), False)


class _Sheet:
    """A table under our column names, whatever the study maps them to."""

    def __init__(
        self, file: str, network: HeatNetwork, required: Sequence[Column], layer: Layer | None
    ) -> None:
        self._names = {str(key): normalise(name) for key, name in network.columns.items()}
        self._name_chars = layer.name_chars if layer else None
        wanted = [self._names.get(key, key) for key in required]
        self.table = Table(layer.cells) if layer else read_table(Path(file), wanted)
        if not 0 < len(self.table) <= MAX_PIPES:
            raise InputError(f"{file} has {len(self.table)} rows; 1 to {MAX_PIPES} work")

    def _column(self, key: str) -> str | None:
        name = self._names.get(key, key)
        # Only its unit tells whether `insulation` is a thickness or a conductivity.
        found = self.table.find(name, fitting=key.startswith("insulation"))
        if found is None and (cut := name[: self._name_chars]) in self.table.columns:
            if cut != "insulation":
                return cut
            if cut not in self._names.values():
                raise InputError(
                    f"{self.table.path}: '{cut}' may be cut short from insulation_m or "
                    "insulation_w_mk; say which in heat_network.columns"
                )
        if key in self._names and found is None and key != "building":
            hint = self.table.hint(name)
            raise InputError(f"{self.table.path} has no column '{name}' for {key}; {hint}")
        return found

    def text(self, key: str) -> list[str]:
        name = self._column(key)
        return [cell.lower() for cell in self.table.text(name)] if name else [""] * len(self.table)

    def numbers(self, key: Column) -> list[float]:
        name = self._column(key)
        if name is None:
            return [math.nan] * len(self.table)
        if key == "dn" and all(found := [_DN.fullmatch(cell) for cell in self.text(key)]):
            return [float(match[1] or "nan") for match in found if match]
        return list(self.table.numbers(name, math.nan, key))


def read_network(network: HeatNetwork) -> tuple[list[Link], Nodes]:
    """Without `nodes`, the points of the pipes' own file serve as nodes."""
    path, lines, points = Path(network.pipes or ""), None, None
    if gis_format(path):
        lines = read_layer(path, "pipes", network.layer)
        points = None if network.nodes else find_layer(path, "nodes")
    if network.nodes and gis_format(Path(network.nodes)):
        points = read_layer(Path(network.nodes), "nodes")
    drawn = next((layer for layer in (lines, points) if layer and any(layer.shapes)), None)
    nodes = read_nodes(network, points, projection_for(drawn) if drawn else Projection())
    return read_links(network, nodes, lines), nodes


def places_m(
    x_m: Sequence[float], y_m: Sequence[float], layer: Layer | None, projection: Projection
) -> tuple[list[complex], list[float]]:
    """Each row's position and height by its shape, or else by its columns. NaN is unknown."""
    points = np.column_stack([x_m, y_m, np.full(len(x_m), math.nan)])
    rows = [row for row, shape in enumerate(layer.shapes if layer else []) if shape]
    points[rows] = math.nan
    points = projection.to_plane(points)
    if layer and rows:
        points[rows] = projection.to_plane(np.vstack([layer.shapes[r][0] for r in rows]), layer)
    # A GIS writes 0 where it knows no height.
    heights_m = points[:, 2] if np.nan_to_num(points[:, 2]).any() else points[:, 2] * math.nan
    return list(map(place_of, points)), heights_m.tolist()


def read_nodes(network: HeatNetwork, layer: Layer | None, projection: Projection) -> Nodes:
    nodes = Nodes(projection=projection)
    if network.nodes is None and layer is None:
        return nodes
    sheet, problems = _Sheet(network.nodes or "", network, ["node"], layer), Problems()
    names, houses = sheet.text("node"), sheet.text("building")
    positions, drawn_m = places_m(sheet.numbers("x_m"), sheet.numbers("y_m"), layer, projection)
    if layer:
        if not any(names):  # a `name` that several points have, such as "valve", is no node's
            names = next(filter(any, map(sheet.text, ("name", "id"))), names)
            counts = Counter(names)
            names = [name if counts[name] == 1 else "" for name in names]
        spelled = projection.spell(positions)
        names = [a or b or c for a, b, c in zip(names, houses, spelled, strict=True)]
        nodes.unnamed.update(set(names) & set(spelled))
    for row, (name, height_m) in enumerate(zip(names, sheet.numbers("z_m"), strict=True)):
        place = sheet.table.place(row)
        if not name or (name in nodes.positions_m and name not in nodes.unnamed):
            problems.add(f"{place}: give each node a name of its own, not '{name}'")
        nodes.positions_m[name] = positions[row]
        if not math.isnan(height_m := drawn_m[row] if math.isnan(height_m) else height_m):
            nodes.heights_m[name] = float(height_m)
        for building in houses[row].split():
            if nodes.of_building.setdefault(building, name) != name:
                problems.add(f"{place}: {building} already has a node; keep one")
    problems.raise_any()
    return nodes


def read_links(network: HeatNetwork, nodes: Nodes, layer: Layer | None = None) -> list[Link]:
    required: list[Column] = ["from", "to"] if network.nodes else ["from", "to", "length_m"]
    sheet, problems = _Sheet(network.pipes or "", network, required, layer), Problems()
    measures = {key: sheet.numbers(cast(Column, key)) for key in _LARGEST}
    shapes = _on_plane(layer, nodes.projection) if layer else [[]] * len(sheet.table)
    columns = sheet.text("from"), sheet.text("to"), sheet.numbers("length_m"), sheet.numbers("dn")
    links, out_of_range, twins = [], defaultdict[str, list[str]](list), sheet.text("twin")
    unlike, unlisted, chosen = [], set[str](), _chosen(sheet.table, network)
    for row, (start, end, length_m, dn) in enumerate(zip(*columns, strict=True)):
        if not chosen[row]:
            continue
        place, shape = sheet.table.place(row), shapes[row]
        if not shape and (not start or not end or (start == end and length_m != 0)):
            problems.add(f"{place}: a pipe joins two nodes, but this one has '{start}' and '{end}'")
        for name in (start, end) if network.nodes and not shape else ():
            if name in nodes.positions_m:
                continue
            unlisted.add(name)
            if math.isnan(length_m):
                hint = suggest(name, nodes.positions_m)
                problems.add(f"{place}: {network.nodes} has no node '{name}'; {hint}")
        ends = [nodes.positions_m.get(name, cmath.nan) for name in (start, end)]
        drawn_m = sum(along_m(part)[-1] for part in shape) if shape else abs(ends[1] - ends[0])
        if math.isnan(length_m):
            length_m = round(drawn_m, 6) if shape else drawn_m
        elif shape and not math.isclose(length_m, drawn_m, rel_tol=0.2, abs_tol=5):
            found = f"length_m is {length_m:g}, but its line is {drawn_m:.1f} m"
            unlike.append(f"{Path(place).name}: {found}")
        if not 0 <= length_m <= MAX_LENGTH_M:
            out_of_range["length_m"].append(
                f"{place}: length_m is {'missing' if math.isnan(length_m) else length_m}; give up "
                "to 100000 m, or both nodes' x_m and y_m"
            )
        if length_m and not math.isnan(dn) and dn not in ALL_SIZES:
            problems.add(
                f"{place}: there is no DN {dn:g}; leave it blank to have the pipe sized, give "
                f"inner_diameter_m, or choose from {', '.join(map(str, ALL_SIZES))}"
            )
        given = {key: float(own[row]) for key, own in measures.items() if not math.isnan(own[row])}
        for key, value in given.items() if length_m else ():
            if not (0 < value <= _LARGEST[key] or (value == 0 and key in _MAY_BE_ZERO)):
                least = "0 or more" if key in _MAY_BE_ZERO else "above 0"
                out_of_range[key].append(
                    f"{place}: {key} is {value:g}; give {least} and up to {_LARGEST[key]:g}"
                )
        if twins[row] not in _TWIN:
            problems.add(f"{place}: twin is '{twins[row][:40]}'; write yes or no")
        elif _TWIN[twins[row]] and given.get("insulation_m") == 0:
            problems.add(f"{place}: a twin pipe lies in foam; give insulation_m above 0")
        laying = {key: given.pop(key) for key in list(given) if key not in _BORE}
        laying |= {"twin": 1.0} if _TWIN.get(twins[row]) else {}
        link = Link(start, end, float(length_m), int(dn) if dn in ALL_SIZES else None, given, place)
        links += _drawn(replace(link, laying=laying), shape)
    for first, *more in out_of_range.values():  # a whole column in another unit is one cause
        hint = f" ({len(more)} more like this; another unit goes in the header, as in [mm])"
        problems.add(first + hint * bool(more))
    problems.raise_any()
    if unlike:
        warn(f"{unlike[0]}; length_m is used ({len(unlike)} such pipes)")
    # The table may list only some nodes, but a name left over on each side suggests a typo.
    if unlisted and (unused := nodes.positions_m.keys() - {*columns[0], *columns[1]}):
        name = min(unused)
        warn(
            f"{Path(network.nodes or '').name}: no pipe ends at '{name}'; {suggest(name, unlisted)}"
        )
    return links


def _chosen(table: Table, network: HeatNetwork) -> list[bool]:
    chosen = [True] * len(table)
    for column, choices in network.where.items():
        cells, wanted = [cell.lower() for cell in table.text(column)], set(map(str.lower, choices))
        chosen = [so_far and cell in wanted for so_far, cell in zip(chosen, cells, strict=True)]
        if not any(chosen):
            raise InputError(
                f"{table.path}: heat_network.where leaves no pipe with {column} '{choices[0]}'; "
                + suggest(choices[0], {cell[:60] for cell in cells})
            )
    return chosen


def _on_plane(layer: Layer, projection: Projection) -> list[Shape]:
    if not (parts := [part for shape in layer.shapes for part in shape]):
        return layer.shapes
    vertices = projection.to_plane(np.vstack(parts), layer)
    if not np.nan_to_num(vertices[:, 2]).any():
        vertices[:, 2] = math.nan
    moved = iter(np.split(vertices, np.cumsum(list(map(len, parts)))))
    return [[next(moved) for _ in shape] for shape in layer.shapes]


def _drawn(link: Link, shape: Shape) -> list[Link]:
    """A line of several parts is one pipe if its ends have names, and else a pipe for each."""
    if not shape:
        return [link]
    if len(shape) == 1 or link.start or link.end:
        return [replace(link, route=np.vstack(shape))]
    lengths_m = [float(along_m(part)[-1]) for part in shape]
    scale = link.length_m / (sum(lengths_m) or 1)
    return [
        replace(link, length_m=length_m * scale, route=part)
        for part, length_m in zip(shape, lengths_m, strict=True)
    ]
