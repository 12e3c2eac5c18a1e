"""A file as cells, whichever format its first bytes show."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from cosim.errors import InputError
from cosim.inputs.cells import Cells, Score, check_extent, split_cells
from cosim.inputs.reading import Reading
from cosim.inputs.text import read_text


def read_cells(path: Path, limit_bytes: int, score: Score, reading: Reading) -> Cells:
    mark = b""
    with suppress(OSError):  # read_text names the cause
        if path.is_file():
            with path.open("rb") as file:
                mark = file.read(4)
    if mark == b"\xd0\xcf\x11\xe0":
        raise InputError(
            f"{path}: an old .xls workbook, or one with a password; save it as plain .xlsx or CSV"
        )
    if mark == b"PK\x03\x04":
        from cosim.inputs.excel import read_workbook

        cells = read_workbook(path, limit_bytes, score, reading.sheet)
    elif mark == b"PAR1":
        from cosim.inputs.parquet import read_parquet

        cells = read_parquet(path, limit_bytes)
    else:
        cells = split_cells(
            path, read_text(path, limit_bytes, reading.encoding, check_extent), score
        )
    return replace(cells, decimal=reading.decimal)
