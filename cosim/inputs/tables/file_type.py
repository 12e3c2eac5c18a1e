"""A file as cells, whichever format its first bytes show."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from cosim.errors import InputError
from cosim.inputs.tables.cells import Cells, check_extent, split_cells
from cosim.inputs.tables.header import Score
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.tables.text import is_packed_text, read_text


def read_cells(
    path: Path, limit_bytes: int, score: Score, options: ReadOptions, series: bool = False
) -> Cells:
    mark = b""
    with suppress(OSError):  # read_text names the cause
        if path.is_file():
            with path.open("rb") as file:
                mark = file.read(4)
    if mark == b"\xd0\xcf\x11\xe0":
        raise InputError(
            f"{path}: an old .xls workbook, or one with a password; save it as plain .xlsx or CSV"
        )
    if mark == b"PK\x03\x04" and not is_packed_text(path):
        from cosim.inputs.tables.excel import read_workbook

        cells = read_workbook(path, limit_bytes, score, options.sheet, series)
    elif mark == b"PAR1":
        from cosim.inputs.tables.parquet import read_parquet

        cells = read_parquet(path, limit_bytes)
    else:
        text = read_text(path, limit_bytes, options.encoding, check_extent)
        cells = split_cells(path, text, score, series=series)
    return replace(cells, decimal=options.decimal)
