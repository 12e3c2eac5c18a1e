"""Recognises GIS files and pandapipes nets by their first bytes, and reads a layer of one."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from cosim.errors import InputError
from cosim.inputs.gis.gdal import read_geopackage, read_shapefile
from cosim.inputs.gis.layer import LIMIT_BYTES, Layer, Role, as_layer, check_count, named_only
from cosim.inputs.gis.pandapipes import read_pandapipes
from cosim.inputs.tables.cells import quoted
from cosim.inputs.tables.text import read_text

Format = Literal["GeoJSON", "GeoPackage", "Shapefile", "pandapipes"]


def gis_format(path: Path) -> Format | None:
    head = b""
    with suppress(OSError):  # the reader of tables names the cause
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(100_000)
    if head.startswith(b"SQLite format 3\0"):
        return "GeoPackage"
    if head.startswith(b"\0\0\x27\x0a"):
        return "Shapefile"
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    is_json = text.startswith(b"{") or path.suffix.lower() == ".json"
    if is_json and b'"pandapipesNet"' in text:
        return "pandapipes"
    if is_json and re.search(rb'"(Feature(Collection)?|features)"', text):
        return "GeoJSON"
    return "GeoJSON" if head and path.suffix.lower() == ".geojson" else None


def find_layer(
    path: Path, role: Role, name: str | None = None, name_column: str = "building"
) -> Layer | None:
    """None if the file has no features for this role. `name` chooses a GeoPackage's layer."""
    layer = _layer(path, role, name)
    return named_only(layer, name_column) if layer and role == "buildings" else layer


def _layer(path: Path, role: Role, name: str | None) -> Layer | None:
    kind = gis_format(path)
    if kind == "GeoPackage":
        return read_geopackage(path, role, name)
    if kind == "Shapefile":
        return read_shapefile(path, role)
    data = read_json(path)
    return read_pandapipes(path, data)[role] if kind == "pandapipes" else _geojson(path, data, role)


def read_layer(
    path: Path, role: Role, name: str | None = None, name_column: str = "building"
) -> Layer:
    if (layer := find_layer(path, role, name, name_column)) is None:
        wanted = "lines" if role == "pipes" else "points or polygons"
        raise InputError(f"{path} has no {wanted} to serve as {role}; name a file that has")
    return layer


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path, LIMIT_BYTES, None))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}); export it again") from None


def _geojson(path: Path, data: Any, role: Role) -> Layer | None:
    try:
        features = [data] if data.get("type") == "Feature" else data["features"]
        check_count(path, len(features))
        numbered = [
            (number, dict(feature.get("properties") or {}), feature.get("geometry"))
            for number, feature in enumerate(features, start=1)
        ]
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{path}: not a GeoJSON FeatureCollection; export it as one") from None
    return as_layer(path, numbered, role, _crs(path, data.get("crs")))


def _crs(path: Path, member: Any) -> str | None:
    """Only a code is taken from the file, so it can point PROJ at no other file or address."""
    if not member:
        return None
    text = json.dumps(member)[:1000]
    if "CRS84" in text.upper():
        return "EPSG:4326"
    if code := re.search(r"EPSG\b.*?\b(\d{4,6})\b", text, re.IGNORECASE):
        return f"EPSG:{code[1]}"
    raise InputError(f"{path}: its `crs` is {quoted(text)}; name it by a code, as in EPSG:25832")
