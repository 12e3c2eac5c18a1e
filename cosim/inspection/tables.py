"""Inspects a table without times: pipes, nodes, buildings or a data sheet."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from cosim.district.heat_network.tables import read_network
from cosim.errors import InputError
from cosim.inputs import units
from cosim.inputs.tables.table import Table, read_table
from cosim.inputs.tables.table_units import bare_name, stem
from cosim.inputs.vocabulary import words
from cosim.inspection.findings import Inspection
from cosim.results.comparison import format_value
from cosim.study.keys.heat import HeatNetwork

_COLUMNS = 60
_NODE = "(?:node|knoten|noeud|nodo|knoop|knude|nod|junction|point)"
# Each is matched against a name's words, joined, without its unit.
_NAMES = {
    "from": f"{_NODE}?(?:from|start|begin(?:ning)?|source|von|anfangs?|van|de|desde|da|fra|fran)"
    f"{_NODE}?",
    "to": f"{_NODE}?(?:to|end(?:e|ing)?|target|nach|bis|naar|vers|a|hasta|till?){_NODE}?",
    "length_m": "[a-z]*(?:length|lange|laenge|lengte|longueur|longitud|lunghezza|l[a]?engde|langd|"
    "lngde|pituus|dlugosc|delka|comprimento)",
    "dn": "dn|nennweite|nominal(?:diameter|size)|diametrenominal",
    "inner_diameter_m": "(?:inner|inside|internal|innen|binnen|indre)(?:diameter|durchmesser)|"
    "diametr[eo]inter(?:ieur|ior|no)|di",
    "wall_m": "wall(?:thickness)?|wand(?:starke|staerke|dicke|dikte)",
    "insulation_m": "(?:insulation|damm(?:ung)?|isolier(?:ung)?|isolatie|isolation)"
    "(?:thickness|starke|dicke|dikte)?",
    "insulation_w_mk": "insulation|[a-z]*(?:conductivity|leitfahigkeit)|lambda|uvalue",
    "depth_m": "(?:laying|burial|verlege)?(?:depth|tiefe)|diepte|profondeur",
    "twin": "twin(?:pipe)?|doppelrohr",
    "spacing_m": "spacing|achsabstand",
    "roughness_mm": "roughness|rauh?igkeit|rauheit",
    "loss_w_mk": "heatlosscoefficient",
    "node": f"{_NODE}(?:id|name)?",
    "x_m": "x(?:position|coordinate|koordinate)?|easting|rechtswert",
    "y_m": "y(?:position|coordinate|koordinate)?|northing|hochwert",
    "z_m": "z(?:position|coordinate|koordinate)?|elevation|altitude|gelandehohe",
    "building": "(?:building|house|gebaude|gebaeude|haus|gebouw|batiment|edificio|bygning)"
    "(?:id|name)?",
}
PIPE_COLUMNS, _NODES = list(_NAMES)[:13], list(_NAMES)[13:]
_SUMMED = ("power", "energy", "mass", "area")


def names_its_kind(path: Path) -> bool:
    """Whether it is a table of pipes or of buildings, even if a column looks like a time."""
    try:
        table = _read(path)
        known = recognised(table, [])
    except InputError:
        return False
    if "building" in known:
        return len(set(table.text(known["building"]))) == len(table) and len(table) < 8000
    return {"from", "to"} <= set(known) and bool({"length_m", "dn"} & set(known))


def inspect_table(path: Path) -> Inspection:
    table = _read(path)
    found = Inspection("a table", {"rows": f"{len(table):,}"})
    known = recognised(table, found.doubts)
    if {"from", "to"} <= set(known):
        known = {key: known[key] for key in PIPE_COLUMNS if key in known}
        found.kind, found.study = "a table of pipes", network_keys(table, "pipes", known)
    elif "node" in known and ("x_m" in known or len(table.columns) <= 2):
        known = {key: known[key] for key in _NODES if key in known}
        found.kind, found.study = "a table of nodes", network_keys(table, "nodes", known)
    elif "building" in known:
        if known["building"] != "building":
            found.doubts.append(f"rename the column '{table.title(known['building'])}' to building")
        known = {"building": known["building"]}
        found.kind, found.study = "a table of buildings", {"district": {"table": str(path)}}
    else:
        known = {}
        found.doubts.append(
            "no column gives times, buildings or the ends of pipes; a data sheet goes in a "
            "device's `table`, and for a time series use --set time_column=NAME"
        )
    found.table = column_rows(table, known, found)
    if "length_m" in known:
        _try_pipes(found)
    return found


def column_rows(table: Table, known: dict[str, str], found: Inspection) -> list[list[str]]:
    """What each column is read as. Doubts are added to `found`."""
    used = {column: key for key, column in known.items()}
    rows = [["column", "unit", "read as", "blank", "total", "range"]]
    for column in table.columns[:_COLUMNS]:
        try:
            name = used.get(column) or (
                "" if "heat_network" in found.study else _name(table, column)
            )
            rows.append(_row(table, column, name))
        except InputError as error:
            rows.append([table.title(column), "", "refused", "", "", ""])
            found.doubts += error.problems
    if (more := len(table.columns) - _COLUMNS) > 0:
        rows.append([f"and {more} more", *[""] * 5])
    for key, column in known.items():
        if key.endswith("_m") and not any(table.units(column, key)):
            found.doubts.append(f"'{table.title(column)}' has no unit, so it is taken as metres")
    return rows


def _read(path: Path) -> Table:
    return read_table(path, [], likely=("building", "from", "to", "node", "length_m", "dn"))


def recognised(table: Table, doubts: list[str]) -> dict[str, str]:
    """Our column names, and the file's."""
    known = {}
    for key, pattern in _NAMES.items():
        for column in sorted(table.columns[:_COLUMNS], key=lambda column: column != key):
            if column != key and not re.fullmatch(pattern, "".join(words(stem(column)))):
                continue
            try:
                unit = next(filter(None, table.units(column, key)), None)
            except InputError as error:
                doubts += [text for text in error.problems if key != "insulation_w_mk"]
                continue
            if not key.startswith("insulation") or (unit and units.converts(unit, key)):
                known[key] = column
                break
    return known


def network_keys(table: Table, key: str, known: dict[str, str]) -> dict[str, Any]:
    columns = {ours: table.title(own) for ours, own in known.items() if own != ours}
    return {"heat_network": {key: str(table.path)} | ({"columns": columns} if columns else {})}


def _try_pipes(found: Inspection) -> None:
    network = HeatNetwork.model_validate(found.study["heat_network"])
    try:
        links = read_network(network)[0]
    except InputError as error:
        found.doubts += [text for text in error.problems[:3] if text not in found.doubts]
        return
    nodes = {name for link in links for name in (link.start, link.end)}
    found.facts["nodes"] = f"{len(nodes):,}"
    if "source" not in nodes:
        starts = {link.start for link in links} - {link.end for link in links}
        ends = {link.end for link in links} - {link.start for link in links}
        roots = min([sorted(starts or nodes), sorted(ends or nodes)], key=len)
        found.study["heat_network"]["sources"] = roots[:1]
        found.doubts.append("no node is named source, so `sources` is a guess")
    if any(link.dn is None and "inner_diameter_m" not in link.given for link in links):
        found.doubts.append("some pipes have no size; `design_kw` sizes them")


def _name(table: Table, column: str) -> str:
    """The name by which a formula takes it."""
    name = bare_name(column)
    stated = {units.table_unit(unit) for unit in table.units(column, name) if unit}
    if units.table_ending(name) or not (endings := sorted(filter(None, stated))):
        return name
    return f"{name}_{endings[0]}"


def _row(table: Table, column: str, name: str) -> list[str]:
    blank = str(table.text(column).count("") or "")
    if name in ("from", "to", "twin", "node", "building") or not table.is_numeric(column):
        return [table.title(column), "", name, blank, "", ""]
    stated = ", ".join(filter(None, dict.fromkeys(table.units(column, name))))
    values = table.numbers(column, np.nan, name or None)
    summed = name == "length_m" or units.table_kind(name) in _SUMMED
    total = format_value(np.nansum(values)) if summed else ""
    span = f"{format_value(np.nanmin(values))} to {format_value(np.nanmax(values))}"
    return [table.title(column), stated[:30], name, blank, total, span]
