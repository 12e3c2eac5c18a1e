"""The results by pipe on their lines, for a GIS."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from cosim.district.heat_network.topology import MappedTopology
from cosim.inputs.gis.projection import WGS84
from cosim.results.run_folder import PIPES
from cosim.system.folders import replacing


def write_pipes_geojson(topology: MappedTopology | None, folder: Path) -> None:
    """Nothing is written for a network without coordinates."""
    if topology is None or not topology.routes_m:
        return
    vertices, crs = topology.projection.to_geojson(np.vstack(topology.routes_m))
    ends = np.cumsum([len(route) for route in topology.routes_m])
    lines = np.split(vertices.round(9 if crs == WGS84 else 4), ends[:-1])
    features = [
        {
            "type": "Feature",
            "properties": {name: _finite(value) for name, value in row.items()},
            "geometry": {"type": "LineString", "coordinates": line.tolist()},
        }
        for row, line in zip(pq.read_table(folder / PIPES).to_pylist(), lines, strict=True)
    ]
    collection: dict[str, Any] = {"type": "FeatureCollection", "name": "pipes"}
    if crs and crs != WGS84:
        name = f"urn:ogc:def:crs:{crs.replace(':', '::')}"
        collection["crs"] = {"type": "name", "properties": {"name": name}}
    with replacing(folder / "pipes.geojson") as draft:
        draft.write_text(json.dumps(collection | {"features": features}) + "\n", encoding="utf-8")


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
