"""Inspects a GIS file or a pandapipes net, by joining its pipes as a run would."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from cosim.district.heat_network.layout import drawn_network, islands
from cosim.district.heat_network.links import Link, ends_of
from cosim.errors import InputError
from cosim.inputs.gis.files import find_layer, gis_format, read_json
from cosim.inputs.gis.layer import Layer
from cosim.inputs.gis.pandapipes import operating_point
from cosim.inputs.gis.projection import crs_name
from cosim.inputs.tables.table import Table
from cosim.inspection.findings import Inspection
from cosim.inspection.tables import PIPE_COLUMNS, column_rows, network_keys, recognised
from cosim.study.keys.heat import HeatNetwork


def inspect_gis(path: Path, keys: Mapping[str, Any]) -> Inspection:
    """`keys` are those of `heat_network`."""
    kind, name = gis_format(path), HeatNetwork.model_validate({**keys, "pipes": str(path)}).layer
    found = Inspection("a pandapipes net" if kind == "pandapipes" else f"a {kind} file")
    if lines := find_layer(path, "pipes", name):
        table = Table(lines.cells)
        known = {k: v for k, v in recognised(table, found.doubts).items() if k in PIPE_COLUMNS}
        # Lines have lengths of their own, and a column without a unit may be in any.
        if "length_m" in known and not any(table.units(known["length_m"], "length_m")):
            del known["length_m"]
        found.study = network_keys(table, "pipes", known)
        found.study["heat_network"] |= keys
        found.table = column_rows(table, known, found)
        _try_network(found, lines)
    elif points := find_layer(path, "buildings") or find_layer(path, "nodes"):
        table = Table(points.cells)
        found.facts["points"] = f"{len(table):,}"
        houses = "building" in table.columns and "node" not in table.columns
        found.study = (
            {"district": {"table": str(path)}} if houses else network_keys(table, "nodes", {})
        )
        found.table = column_rows(table, {}, found)
        if houses and len(set(table.text("building"))) < len(table):
            found.doubts.append("`building` repeats names; give each building its own")
        if not {"building", "node", "name", "id"} & set(table.columns):
            found.doubts.append("no column names them; add `building` or `node`")
    else:
        raise InputError(f"{path} has no lines, points or polygons; export them to it")
    if kind == "pandapipes":
        _add_operation(found, path)
    return found


def _try_network(found: Inspection, lines: Layer) -> None:
    keys = found.study["heat_network"]
    try:
        links, nodes = drawn_network(network := HeatNetwork.model_validate(keys))
    except InputError as error:
        found.doubts += [text for text in error.problems[:3] if text not in found.doubts]
        return
    crs, real = nodes.projection.crs, [link for link in links if link.length_m]
    if any(lines.shapes):
        found.facts["coordinates"] = crs_name(crs) if crs else "metres, in no stated system"
    found.facts["pipes"] = f"{len(real):,}, {sum(link.length_m for link in real):,.0f} m in all"
    if joints := len(links) - len(real):
        found.facts["joints"] = f"{joints:,} gaps and pipes of no length"
    if nodes.heights_m:
        heights_m = nodes.heights_m.values()
        found.facts["heights"] = f"{min(heights_m):g} to {max(heights_m):g} m"
    root = network.sources[0].lower()
    if root not in ends_of(links):
        guess = _likely_source(links)
        if root not in nodes.positions_m and "sources" not in keys:
            keys["sources"] = [guess]
            found.doubts.append("no node is named source, so `sources` is a guess")
        root = guess
    apart = islands(links, nodes, root)
    found.doubts += apart[:5] + ["there are more islands"] * (len(apart) > 5)
    if any(link.dn is None and "inner_diameter_m" not in link.given for link in real):
        found.doubts.append("some pipes have no size; `design_kw` sizes them")


def _likely_source(links: list[Link]) -> str:
    """In the largest part, the dead end of the widest pipe."""
    parts = DisjointSet(ends_of(links))
    for link in links:
        parts.merge(link.start, link.end)
    degree = Counter(name for link in links for name in (link.start, link.end))
    sizes = Counter(parts[name] for name in degree)

    def rank(name: str, link: Link) -> tuple[Any, ...]:
        width_mm = link.dn or 1000 * link.given.get("inner_diameter_m", 0)
        return sizes[parts[name]], degree[name] == 1, width_mm, name == link.start

    ends = ((name, link) for link in links for name in (link.start, link.end))
    return max(ends, key=lambda end: rank(*end))[0]


def _add_operation(found: Inspection, path: Path) -> None:
    sources, parameters = operating_point(path, read_json(path))
    keys = {"parameters": parameters} | ({"sources": sources} if len(sources) > 1 else {})
    found.study["heat_network"] = keys | found.study["heat_network"]
    if len(sources) > 1:
        found.doubts.append("give each further source its parameter source_N.flow_share")
    if consumers := find_layer(path, "buildings"):
        table = Table(consumers.cells)
        found.facts["consumers"] = f"{len(table):,}"
        fixed = {name: name for name in ("flow_kg_s", "heat_kw") if all(table.text(name))}
        found.study["district"] = {"table": str(path), "constants": fixed}
        if len(fixed) < 2:
            found.doubts.append("not every consumer has a fixed flow and heat; add a substation")
