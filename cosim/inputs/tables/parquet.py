"""A Parquet file as cells. Its size is checked from its footer, before anything is unpacked."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cosim.errors import InputError
from cosim.inputs.tables import cells
from cosim.inputs.tables.cells import MAX_CELLS, MAX_COLUMNS, MAX_LINES, quoted
from cosim.inputs.tables.header import normalise
from cosim.inputs.tables.numbers import EITHER


def read_parquet(path: Path, limit_bytes: int) -> cells.Cells:
    too_large = InputError(
        f"{path}: too large, the limits are {limit_bytes / 1e6:.3g} MB unpacked, {MAX_LINES:,} "
        f"rows, {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells; shorten it"
    )
    try:
        footer = pq.read_metadata(path)
        rows, width = footer.num_rows, footer.num_columns
        size = sum(footer.row_group(i).total_byte_size for i in range(footer.num_row_groups))
        too_many = rows > MAX_LINES or width > MAX_COLUMNS or rows * width > MAX_CELLS
        if too_many or max(size, rows * width * 4) > limit_bytes:
            raise too_large
        schema = footer.schema.to_arrow_schema()
        for field in schema:
            if pa.types.is_nested(field.type):
                raise InputError(f"{path}: column {quoted(field.name)} is nested; remove it")
        # Text stays a dictionary until it is measured: many rows can share one long string.
        with pq.ParquetFile(path, read_dictionary=list(range(width))) as file:
            table = file.read(use_threads=False)
        if sum(_text_bytes(chunk) for column in table for chunk in column.chunks) > limit_bytes:
            raise too_large
        has_text = any(pa.types.is_dictionary(column.type) for column in table)
        spelled = [_spell(column, has_text) for column in table]
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{path}: not a readable Parquet file ({str(error)[:100]}); write it again"
        ) from None
    if not rows:
        raise InputError(f"{path}: no rows; add the data")
    columns = {}
    for title, strings in zip(table.column_names, spelled, strict=True):
        name = cells.UNNAMED if title in ("", "__index_level_0__") else normalise(title)
        if name in columns:
            raise InputError(f"{path}: column {quoted(name)} appears more than once; rename one")
        columns[name] = strings
    return cells.Cells(path, ",", columns, np.arange(1, rows + 1), row_word="row")


def _text_bytes(chunk: Any) -> int:
    if not pa.types.is_dictionary(chunk.type):
        return 0
    lengths = pc.binary_length(chunk.dictionary.cast(pa.string()))
    return int(pc.sum(lengths.take(chunk.indices)).as_py() or 0)


def _spell(column: Any, has_text: bool) -> Any:
    kind = column.type
    if pa.types.is_timestamp(kind) and kind.tz:
        column = column.cast(pa.timestamp(kind.unit, "UTC"))
    elif pa.types.is_boolean(kind):
        column = column.cast(pa.int8())
    strings = column.cast(pa.string()).combine_chunks().fill_null("")
    if has_text and (pa.types.is_floating(kind) or pa.types.is_decimal(kind)):
        # Beside text with decimal commas, a fourth decimal shows that a point is a point.
        return pc.replace_substring_regex(strings, EITHER, r"\00")
    return pc.utf8_trim_whitespace(strings)
