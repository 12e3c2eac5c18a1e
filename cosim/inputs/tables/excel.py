"""One sheet of an .xlsx workbook as cells. Formulas give the values that were last saved."""

import re
import unicodedata
import warnings
import zipfile
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from cosim.errors import InputError, suggest
from cosim.inputs.tables.cells import MAX_LINES, Cells, split_cells
from cosim.inputs.tables.header import HEADER_LINES, Score, normalise
from cosim.inputs.tables.numbers import EITHER

MAX_UNPACKED_BYTES = 100_000_000
MAX_WORKBOOK_CELLS = 4_000_000
_XML_BYTES_PER_BYTE = 5


def read_workbook(
    path: Path, limit_bytes: int, score: Score, sheet: str | None, series: bool
) -> Cells:
    limit_bytes = min(_XML_BYTES_PER_BYTE * limit_bytes, MAX_UNPACKED_BYTES)
    try:
        if path.stat().st_size > limit_bytes:
            raise _too_large(path, limit_bytes)
        with zipfile.ZipFile(path) as archive:
            # zipfile never unpacks more than an entry declares.
            size = sum(entry.file_size for entry in archive.infolist())
            if size > limit_bytes or _count_cells(archive) > MAX_WORKBOOK_CELLS:
                raise _too_large(path, limit_bytes)
        # An open file, as openpyxl would judge a path by its ending. It warns about styles.
        with (
            path.open("rb") as file,
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            chosen = _choose(path, book.worksheets, score, sheet)
            text = _as_text(path, chosen, limit_bytes)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(
            f"{path}: not a readable .xlsx workbook ({str(error)[:100]}); "
            "if it is a zip file, unpack the file to read, or else save it again as .xlsx or CSV"
        ) from None
    cells = split_cells(path, text, score, "\t", series)
    return replace(cells, row_word=f"sheet '{chosen.title}', row")


def _count_cells(archive: zipfile.ZipFile) -> int:
    """By their tags: parsing millions of cells only to refuse them would take many seconds."""
    count = 0
    for entry in archive.infolist():
        with archive.open(entry) as file:
            while chunk := file.read(1 << 20):
                count += sum(map(chunk.count, (b"<c ", b"<c>", b":c ", b":c>")))
    return count


def _choose(path: Path, sheets: list[Any], score: Score, name: str | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    if name is not None:
        for sheet in sheets:
            if normalise(sheet.title) == normalise(name):
                return sheet
        raise InputError(f"{path}: no sheet '{name}'; {suggest(name, (s.title for s in sheets))}")
    ranks = {}
    for sheet in sheets:
        head = [
            [normalise(cell[:200]) for cell in row if isinstance(cell, str)]
            for row in islice(sheet.values, HEADER_LINES)
        ]
        if any(head):
            ranks[sheet] = (max(map(score, head)), sheet.sheet_state == "visible")
    best = [sheet for sheet, rank in ranks.items() if rank == max(ranks.values())] or sheets[:1]
    if len(best) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(repr(sheet.title) for sheet in best[:10])} could each "
            "be meant; keep one, or for a time series choose one with `sheet`"
        )
    return best[0]


def _as_text(path: Path, sheet: Any, limit_bytes: int) -> str:
    """A line for each row, so that the rules for text files apply and name the right row."""
    lines: list[str] = []
    cells = size = 0
    for row in sheet.values:
        cells += len(row)
        # Counted first: many cells can share one long string.
        size += sum(len(cell) for cell in row if isinstance(cell, str))
        if cells > MAX_WORKBOOK_CELLS or size > limit_bytes or len(lines) > MAX_LINES:
            raise _too_large(path, limit_bytes)
        lines.append("\t".join(["" if cell is None else _spell(cell) for cell in row]))
    return unicodedata.normalize("NFC", "\n".join(lines))


def _spell(cell: object) -> str:
    if isinstance(cell, float):
        # A fourth decimal shows that the point is no thousands mark.
        return repr(cell) + "0" * bool(re.match(EITHER, repr(cell)))
    if isinstance(cell, datetime):
        # Dates are stored as fractions of a day, so 00:15 can be 00:14:59.997.
        rounded = cell + timedelta(seconds=0.5)
        return f"{rounded:%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    text = str(cell).replace("\t", " ").replace("\n", " ").replace("\r", " ")
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _too_large(path: Path, limit_bytes: int) -> InputError:
    return InputError(
        f"{path}: too large, the limit for a workbook is {limit_bytes / 1e6:.3g} MB unpacked and "
        f"{MAX_WORKBOOK_CELLS:,} cells; remove other sheets, or save the sheet as CSV"
    )
