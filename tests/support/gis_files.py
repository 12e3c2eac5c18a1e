"""One heat network in each format, and pandapipes' JSON."""

import json

import numpy as np

ORIGIN = np.array([412_000, 5_369_000])  # in EPSG:25832
# Metres east and north, and the height.
NODES = {"source": (0, 0, 200), "x": (300, 0, 210), "n1": (300, 200, 230), "n2": (500, 0, 205)}
# From, to, DN and the bends on the way.
PIPES = [
    ("source", "x", 65, []),
    ("x", "n1", 40, [(375, 100)]),
    ("x", "n2", 40, []),
    ("n1", "n2", 25, [(500, 200)]),
]
LENGTHS_M = [300, 250, 200, 400]


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": np.asarray(coordinates, float).tolist()}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def line(*points, **properties):
    return feature("LineString", ORIGIN + points, **({"dn": 40} | properties))


def point(place, **properties):
    return feature("Point", ORIGIN + place, **properties)


def lines(named=True):
    return [
        line(NODES[a][:2], *bends, NODES[b][:2], dn=dn, **({"from": a, "to": b} if named else {}))
        for a, b, dn, bends in PIPES
    ]


def points():
    return [point((x, y), node=name, z_m=z) for name, (x, y, z) in NODES.items()]


def write_geojson(path, features, crs="urn:ogc:def:crs:EPSG::25832"):
    member = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    path.write_text(json.dumps({"type": "FeatureCollection", **member, "features": features}))
    return str(path)


def write_layer(path, features, crs, **options):
    """Through GDAL, in the format of the path's suffix."""
    import pyogrio.raw
    import pyproj
    import shapely

    move = pyproj.Transformer.from_crs(25832, crs, always_xy=True).transform
    shapes = [shapely.geometry.shape(own["geometry"]) for own in features]
    shapes = shapely.transform(shapes, lambda xy: np.column_stack(move(*xy.T.tolist())))
    names = list(features[0]["properties"])
    columns = [np.array([own["properties"][name] for own in features]) for name in names]
    columns = [own.astype(object) if own.dtype.kind == "U" else own for own in columns]
    kind = shapes[0].geom_type
    pyogrio.raw.write(
        str(path), shapely.to_wkb(shapes), columns, names, geometry_type=kind, crs=crs, **options
    )
    return str(path)


def write_pandapipes(path, **tables):
    """Each table is a list of rows."""

    def frame(rows):
        columns = list(dict.fromkeys(name for row in rows for name in row))
        data = [[row.get(name) for name in columns] for row in rows]
        split = {"columns": columns, "index": list(range(len(rows))), "data": data}
        return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps(split)}

    net = {"_module": "pandapipes.pandapipes_net", "_class": "pandapipesNet"}
    path.write_text(json.dumps(net | {"_object": {k: frame(v) for k, v in tables.items()}}))
    return str(path)
