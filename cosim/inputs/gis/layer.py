"""A GIS file's features, as the cells of a table and a shape for each row."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from cosim.arrays import Floats
from cosim.errors import InputError, warn
from cosim.inputs.tables.cells import Cells, quoted
from cosim.inputs.tables.header import normalise
from cosim.inputs.tables.numbers import EITHER

LIMIT_BYTES = 100_000_000
MAX_FEATURES = 100_000
MAX_VERTICES = 1_000_000
MAX_FIELDS = 255

Role = Literal["pipes", "nodes", "buildings"]
Shape = list[Floats]  # its parts, with x, y and z in each row; z is NaN where the file has none
Feature = tuple[int, Mapping[str, Any], Any]  # its number, attributes and GeoJSON geometry


@dataclass(frozen=True)
class Layer:
    """The shapes of pipes are lines, and those of nodes and buildings are single points."""

    cells: Cells
    shapes: list[Shape]
    crs: str | None = None
    name_chars: int | None = None  # to which the format cuts the names of columns


def extra(module: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the extra `gis`: pip install 'district-cosim[gis]'"
        ) from None


def fits(geometry_type: str, role: Role) -> bool:
    is_line = "Line" in geometry_type or "Curve" in geometry_type.replace("CurvePolygon", "")
    return is_line == (role == "pipes")


def as_cells(path: Path, rows: Mapping[int, Mapping[str, Any]], row_word: str) -> Cells:
    titles: dict[str, str] = {}
    named = []
    for number, row in rows.items():
        named.append({normalise(title): value for title, value in row.items()})
        if len(named[-1]) < len(row):
            raise InputError(
                f"{path}, {row_word} {number}: two attributes differ only in case; rename one"
            )
        titles |= dict(zip(named[-1], row, strict=True))
    if len(titles) > MAX_FIELDS:
        raise InputError(f"{path}: more than {MAX_FIELDS} attributes; export fewer")
    columns = {name: pa.array([_spell(row.get(name)) for row in named]) for name in titles if name}
    return Cells(path, ";", columns, np.array(list(rows)), row_word=row_word, titles=titles)


def as_layer(path: Path, features: Sequence[Feature], role: Role, crs: str | None) -> Layer | None:
    """Of the features that fit the role; None if there are none."""
    rows, shapes, vertices = {}, [], 0
    for number, attributes, geometry in features:
        try:
            if geometry is None:  # a pipe may do with its ends' names
                given = {normalise(name) for name, value in attributes.items() if _spell(value)}
                if ("node" in given or "building" in given) == (role == "pipes"):
                    continue
            elif not fits(geometry["type"], role):
                continue
            shape = [] if geometry is None else _shape(geometry)
        except (KeyError, TypeError, ValueError, IndexError, OverflowError):
            raise InputError(
                f"{path}, feature {number}: its geometry is not a valid point, line or polygon; "
                "repair or remove it"
            ) from None
        if (vertices := vertices + sum(map(len, shape))) > MAX_VERTICES:
            raise InputError(f"{path}: more than {MAX_VERTICES:,} vertices; simplify its lines")
        rows[number] = attributes
        shapes.append(shape)
    return Layer(as_cells(path, rows, "feature"), shapes, crs) if rows else None


def named_only(layer: Layer, column: str) -> Layer:
    """The plant and the junctions may be among the buildings, but have no name in `column`."""
    cells = layer.cells
    names = cells.columns[column].to_pylist() if column in cells.columns else []
    rows = np.flatnonzero(list(map(bool, names)))
    if not 0 < len(rows) < len(layer.shapes):
        return layer
    left_out = len(layer.shapes) - len(rows)
    warn(f"{cells.path.name}: {left_out} features without `{column}` are left out")
    return replace(layer, cells=cells.take(rows), shapes=[layer.shapes[row] for row in rows])


def check_count(path: Path, features: int) -> None:
    if features > MAX_FEATURES:
        raise InputError(f"{path}: more than {MAX_FEATURES:,} features; export only the district")


def vertices_of(coordinates: Any) -> Floats:
    points = np.array([[*point[:3], math.nan][:3] for point in coordinates], dtype=float)
    if points.shape[1:] != (3,) or not (np.abs(points[:, :2]) < 1e9).all():
        raise ValueError(quoted(coordinates))
    return points


def _shape(geometry: Mapping[str, Any]) -> Shape:
    kind, coordinates = geometry["type"], geometry["coordinates"]
    if not len(coordinates):
        return []
    parts = coordinates if kind.startswith("Multi") else [coordinates]
    if kind.endswith("LineString"):
        lines = [vertices_of(part) for part in parts]
        return [line if len(line) > 1 else line[[0, 0]] for line in lines]
    if kind.endswith("Polygon"):  # the middle of its outlines' extent
        outline = np.vstack([vertices_of(part[0]) for part in parts])
        return [np.array([[*(outline.min(0) + outline.max(0))[:2] / 2, math.nan]])]
    if kind.endswith("Point"):
        return [vertices_of(parts).mean(axis=0, keepdims=True)]
    raise ValueError(kind)


def _spell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool) or (isinstance(value, float) and value.is_integer()):
        return str(int(value))  # a column of whole numbers with a blank is read as floats
    if isinstance(value, float):  # a fourth decimal shows that its point is a point
        return repr(value) + "0" * bool(re.search(EITHER, repr(value)))
    text = json.dumps(value)[:200] if isinstance(value, list | dict) else str(value)
    return text.encode(errors="replace").decode().strip()
