"""From a file's coordinates to true metres on a plane, and back."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.errors import InputError, warn
from cosim.inputs.gis.layer import Layer, extra

WGS84 = "EPSG:4326"
_SCALE_ERROR = 0.002  # UTM and national grids are within this, and Web Mercator is far off
_UTM = re.compile(r"EPSG:(32[67]([0-5]\d|60)|258[23]\d|269[0-2]\d)")
_MERCATOR = re.compile(r"EPSG:(3857|3395|3785|900913|102100)")


@dataclass(frozen=True)
class Projection:
    """`crs` is that of the pipes' file, if known. `plane` is the same if that is true to scale."""

    crs: str | None = None
    plane: str | None = None

    def to_plane(self, points: Floats, layer: Layer | None = None) -> Floats:
        """Points are in the pipes' coordinates, unless their `layer` has others."""
        own = layer and self.crs and _crs_of(layer, points)
        moved = _transform(points, own or self.crs, self.plane)
        moved = np.where(np.isnan(points), np.nan, moved)
        if (np.isfinite(points) != np.isfinite(moved)).any():
            place = layer.cells.path if layer else "x_m and y_m"
            raise InputError(f"{place}: coordinates lie outside their reference system; correct it")
        return moved

    def to_file(self, points_m: Floats) -> Floats:
        return _transform(points_m, self.plane, self.crs)

    def to_geojson(self, points_m: Floats) -> tuple[Floats, str | None]:
        """Longitude and latitude where that can be done, and the system that they are in."""
        if self.crs:
            with suppress(InputError):  # without the extra
                return _transform(points_m, self.plane, WGS84), WGS84
        return points_m, self.crs

    def spell(self, points_m: list[complex]) -> list[str]:
        """As the file has them, to a centimetre."""
        points = self.to_file(np.array([[p.real, p.imag] for p in points_m]).reshape(-1, 2))
        digits = 7 if self.crs and _like_degrees(points) else 2
        return [f"{x:.{digits}f} {y:.{digits}f}" for x, y in points.round(digits) + 0.0]


def projection_for(layer: Layer) -> Projection:
    parts = [part for shape in layer.shapes for part in shape]
    if not parts or not (crs := _crs_of(layer, points := np.vstack(parts))):
        return Projection()
    path = layer.cells.path
    try:
        pyproj = extra("pyproj", f"{path} is not in metres, so it")
    except InputError:
        if _like_degrees(points) or _MERCATOR.fullmatch(crs):
            raise
        if not _UTM.fullmatch(crs):
            warn(f"{path.name}: {crs} is taken to be in true metres; the extra `gis` checks that")
        return Projection(crs, crs)
    return Projection(crs, _plane(pyproj, path, crs, np.median(points[:, :2], axis=0)))


def _plane(pyproj: Any, path: Path, crs: str, centre: Floats) -> str:
    nearby = centre + np.array([[0, 0], [1, 0], [0, 1]])
    degrees = _transform(nearby, crs, WGS84, path)
    longitude, latitude = degrees[0]
    if not (abs(longitude) <= 360 and abs(latitude) <= 90):
        raise InputError(
            f"{path}: {centre[0]:.9g} {centre[1]:.9g} lies outside its reference system "
            f"{crs_name(crs)}; assign the right one in your GIS"
        )
    geod = pyproj.Geod(ellps="WGS84")
    if all(abs(geod.inv(*degrees[0], *other)[2] - 1) < _SCALE_ERROR for other in degrees[1:]):
        return crs
    return f"+proj=tmerc +lon_0={longitude:.3f} +lat_0={latitude:.3f} +datum=WGS84 +units=m"


def crs_name(crs: str) -> str:
    """Its code, or the name that its definition begins with."""
    return match[1] if (match := re.search(r'"([^"]{1,80})"', crs)) else crs[:80]


def _crs_of(layer: Layer, points: Floats) -> str | None:
    return layer.crs or (WGS84 if _like_degrees(points) else None)


def _like_degrees(points: Floats) -> bool:
    """No network is 2 degrees wide, and none is as small as 2 m."""
    known = points[np.isfinite(points[:, 0]), :2]
    in_range = len(known) and (np.abs(known) <= (180, 90)).all()
    return bool(in_range and np.ptp(known, axis=0).max() < 2)


def _transform(points: Floats, old: str | None, new: str | None, path: object = "") -> Floats:
    if old == new or not old or not new:
        return points
    pyproj = extra("pyproj", f"converting from {crs_name(old)}")
    try:
        transformer = pyproj.Transformer.from_crs(old, new, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{path or 'a GIS file'}: its reference system {crs_name(old)} is not known; "
            "assign one with an EPSG code in your GIS"
        ) from None
    x, y = transformer.transform(points[:, 0].tolist(), points[:, 1].tolist())
    return np.column_stack([x, y, points[:, 2:]])
