"""GeoPackages and Shapefiles, through GDAL.

GDAL takes some paths as addresses or archives, and some files as pointers to others. So it only
sees a checked copy under a name of ours.
"""

import re
import shutil
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cosim.errors import InputError, suggest
from cosim.inputs.gis.layer import LIMIT_BYTES, Layer, Role, as_layer, check_count, extra, fits
from cosim.inputs.gis.side_files import side_files
from cosim.inputs.tables.cells import quoted

_SPATIAL_INDEX = re.compile(r'CREATE VIRTUAL TABLE ("[^"]+"|\w+) USING rtree ?\([\w\s,]*\)', re.I)


def read_shapefile(path: Path, role: Role) -> Layer | None:
    files = {".shp": path} | {file.suffix.lower(): file for file in side_files(path)}
    if missing := [path.stem + suffix for suffix in (".shx", ".dbf") if suffix not in files]:
        raise InputError(f"{path}: a Shapefile needs {' and '.join(missing)} in the same folder")
    with _copied(path, files) as (pyogrio, copy):
        layer = _read(pyogrio, path, copy, None, role)
    return layer and replace(layer, name_chars=10)


def read_geopackage(path: Path, role: Role, name: str | None) -> Layer | None:
    if (log := Path(f"{path}-wal")).is_file() and log.stat().st_size:
        raise InputError(f"{path}: its last changes are still in {log.name}; close it in your GIS")
    with _copied(path, {".gpkg": path}) as (pyogrio, copy):
        _check_plain_tables(path, copy)
        layers = {own: kind for own, kind in pyogrio.list_layers(copy).tolist() if kind}
        able = [own for own, kind in layers.items() if kind == "Unknown" or fits(kind, role)]
        chosen = [own for own in able if own.lower() == (name or role).lower()]
        if name and not chosen:
            raise InputError(f"{path} has no layer of lines '{name}'; {suggest(name, able)}")
        if not chosen and role != "pipes" and len(layers) > 1:
            column = role.removesuffix("s")
            fields = {own: pyogrio.read_info(copy, layer=own)["fields"] for own in able}
            able = [own for own in able if column in map(str.lower, fields[own])]
        if len(chosen := chosen or able) > 1:
            fix = "choose one with heat_network.layer" if role == "pipes" else f"name one '{role}'"
            raise InputError(f"{path}: the layers {', '.join(chosen[:20])} could be {role}; {fix}")
        return _read(pyogrio, path, copy, chosen[0], role) if chosen else None


@contextmanager
def _copied(path: Path, files: dict[str, Path]) -> Iterator[tuple[Any, Path]]:
    """`files` are by their suffix, and the first is the one to open."""
    if sum(file.stat().st_size for file in files.values()) > LIMIT_BYTES:
        raise InputError(f"{path}: larger than {LIMIT_BYTES / 1e6:g} MB; export only the district")
    pyogrio, shapely = (extra(name, f"reading {path}") for name in ("pyogrio", "shapely"))
    errors = pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, sqlite3.Error
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of measures, and of details of the format
        try:
            copies = [shutil.copyfile(file, Path(folder, f"copy{s}")) for s, file in files.items()]
            yield pyogrio, copies[0]
        except (*errors, shapely.errors.ShapelyError, OSError, UnicodeError) as error:
            cause = str(error).replace(str(Path(folder, "copy")), path.stem)[:200]
            raise InputError(f"{path}: cannot be read ({cause}); export it again") from None


def _check_plain_tables(path: Path, copy: Path) -> None:
    """A view or a virtual table can have GDAL open other data."""
    with closing(sqlite3.connect(f"{copy.as_uri()}?immutable=1", uri=True)) as database:
        for name, sql in database.execute("SELECT name, sql FROM sqlite_master WHERE sql NOTNULL"):
            plain = re.match(r"CREATE (TABLE|TRIGGER|(UNIQUE )?INDEX)\b", str(sql), re.I)
            if not plain and not _SPATIAL_INDEX.fullmatch(str(sql)):
                raise InputError(
                    f"{path}: {quoted(name)} is a view or a virtual table, which may point "
                    "outside the file; export the layers to a new GeoPackage"
                )


def _read(pyogrio: Any, path: Path, copy: Path, name: str | None, role: Role) -> Layer | None:
    import shapely

    check_count(path, pyogrio.read_info(copy, layer=name, force_feature_count=True)["features"])
    meta, _, geometries, columns = pyogrio.raw.read(copy, layer=name, datetime_as_string=True)
    # Single precision would turn 0.1 into 0.10000000149.
    columns = [c.astype(str).astype(float) if c.dtype == "float32" else c for c in columns]
    fields = {field: column.tolist() for field, column in zip(meta["fields"], columns, strict=True)}
    features = [
        (row + 1, {k: own[row] for k, own in fields.items()}, shape and shape.__geo_interface__)
        for row, shape in enumerate(s or None for s in shapely.from_wkb(geometries))
    ]
    crs = meta["crs"]
    undefined = not crs or re.match(r'LOCAL_CS|ENGCRS|\w+\["Undefined', crs)
    return as_layer(path, features, role, None if undefined else crs)
