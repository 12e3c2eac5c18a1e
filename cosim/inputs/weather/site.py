"""The site that a table of weather states."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

from cosim.inputs.tables.cells import Cells
from cosim.inputs.vocabulary import plain
from cosim.inputs.weather.names import LATITUDE, LONGITUDE
from cosim.inputs.weather.quantity import Site

_NUMBER = r"[-+]?\d+(?:[.,]\d+)?"
_METADATA_BYTES = 20_000


def stated_site(cells: Cells) -> Site | None:
    """Above the header, in columns of its own, or in a small table packed beside the data."""
    if station := station_line(cells):
        return station[1], station[2]
    return _among(cells.facts) or _among(_packed_facts(cells.path))


def station_line(cells: Cells) -> tuple[float, float, float] | None:
    """UTC offset, latitude and longitude, from a line that has them unnamed, as in TMY3."""
    for row in cells.above:
        filled = [text for text in row if text]
        numeric = [bool(re.fullmatch(_NUMBER, text)) for text in filled]
        if numeric[:2] == [True, False] and numeric[-5:] == [False, *[True] * 4]:
            ahead_h, north, east = (float(text.replace(",", ".")) for text in filled[-4:-1])
            if abs(north) <= 90 and abs(east) <= 180 and abs(ahead_h - east / 15) < 3.5:
                return ahead_h, north, east
    return None


def _among(facts: list[tuple[str, str]]) -> Site | None:
    text = plain("\n".join(f"{name}: {value}" for name, value in facts)).lower()
    angles = []
    for words, limit in ((LATITUDE, 90), (LONGITUDE, 180)):
        found = re.search(
            rf"(?<![a-z])(?:{words})(?:_deg| ?[(\[][^\n)\]]*[)\]])?[ .:=]+({_NUMBER}) ?°? ?"
            r"(?:([nsew])\b|(?![\d.,°' ]*[\d'°]))",
            text,
        )
        if not found or abs(angle := float(found[1].replace(",", "."))) > limit:
            return None
        angles.append(-abs(angle) if found[2] in ("s", "w") else angle)
    return angles[0], angles[1]


def _packed_facts(path: Path) -> list[tuple[str, str]]:
    """The last row of each, which is where a station stands now."""
    facts: list[tuple[str, str]] = []
    with suppress(zipfile.BadZipFile, OSError, RuntimeError), zipfile.ZipFile(path) as archive:
        for entry in archive.infolist()[:50]:
            if entry.file_size < _METADATA_BYTES and entry.filename.lower().endswith(".txt"):
                lines = archive.read(entry).decode("latin-1").strip().splitlines() or [""]
                facts += zip(lines[0].split(";"), lines[-1].split(";"), strict=False)
    return facts
