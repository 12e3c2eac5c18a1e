"""Delimited text as named columns of trimmed strings, each row knowing its line."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.arrays import Ints
from cosim.errors import InputError

Strings = Any  # a pyarrow array of strings; pyarrow ships no types
Score = Callable[[list[str]], int]

MAX_LINES = 2_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 40_000_000
HEADER_LINES = 100
UNNAMED = "unnamed"
_MAX_HEADER_CHARS = 1_000_000
_SHOWN = 5
_PADDING = " \t\n\xa0\u202f\u200b\u3000"


@dataclass(frozen=True)
class Cells:
    path: Path
    separator: str
    columns: dict[str, Strings]
    lines: Ints
    decimal: str | None = None
    row_word: str = "line"

    def place(self, row: int) -> str:
        return f"{self.path}, {self.row_word} {self.lines[row]}"

    def refuse(self, rows: Ints, problem: Callable[[int], str]) -> None:
        """Raise for these rows, if any: the first few by line, the rest by count."""
        found = [f"{self.place(row)}: {problem(row)}" for row in rows[:_SHOWN].tolist()]
        if len(rows) > _SHOWN:
            found[-1] += f" ({len(rows) - _SHOWN} more like this)"
        if found:
            raise InputError(*found)


def normalise(name: str) -> str:
    return "_".join(name.strip(_PADDING).lower().split())


def quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def check_extent(path: Path, data: bytes) -> None:
    """The limits of `split_cells`, ahead of decoding, which can take five times the memory."""
    if data.count(b"\n") > MAX_LINES:
        raise _too_many_lines(path)
    head = data[:_MAX_HEADER_CHARS].splitlines()[:HEADER_LINES]
    for mark in (b",", b";", b"\t", b"|"):
        if data.count(mark) > MAX_CELLS or any(line.count(mark) > MAX_COLUMNS for line in head):
            raise _too_many_cells(path)


def split_cells(path: Path, text: str, score: Score, separators: str = ",;\t| ") -> Cells:
    """`score` counts the expected names in a line; the line that scores best is the header."""
    if text.count("\n") > MAX_LINES:
        raise _too_many_lines(path)
    header_line, separator, names = _find_header(path, text, score, separators)
    body = "".join(text.split("\n", header_line)[header_line:])
    body = body.replace("\xa0", " ")
    if separator == " ":
        body = re.sub(r"(?m)^ +| +$", "", re.sub(r"[ \t]+", " ", body))
    if len(names) > MAX_COLUMNS or body.count(separator) > MAX_CELLS:
        raise _too_many_cells(path)
    split = split_quoted if '"' in body else split_unquoted
    rows, lines = split(path, body, separator, header_line + 1)
    return _by_column(Cells(path, separator, {}, lines), rows, names, header_line)


def split_unquoted(path: Path, body: str, separator: str, first_line: int) -> tuple[Any, Ints]:
    """The fast twin of `split_quoted`, for text without quotes."""
    lines = pc.split_pattern(pa.array([body.removesuffix("\n")]), "\n").flatten()
    return pc.split_pattern(lines, separator), first_line + np.arange(len(lines))


def split_quoted(path: Path, body: str, separator: str, first_line: int) -> tuple[Any, Ints]:
    """Rows as lists of strings, and the line on which each starts."""
    # Padding after a closing quote is harmless, but strict parsing would refuse it.
    body = re.sub(rf'" +(?={re.escape(separator)}|\n|$)', '"', body) if separator != " " else body
    source = (match[0] for match in re.finditer(r".*\n|.+", body))
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True)
    starts = [first_line]

    def rows() -> Iterator[list[str]]:
        for row in reader:
            starts.append(first_line + reader.line_num)
            yield row or [""]

    try:
        source_rows, batches = rows(), []
        while batch := [row for _, row in zip(range(1000), source_rows, strict=False)]:
            batches.append(pa.array(batch, pa.list_(pa.string())))
    except csv.Error as error:
        raise InputError(
            f"{path}, line {starts[-1]}: a quote is not closed where its cell ends ({error}); "
            'close it, and write a quote inside a cell as ""'
        ) from None
    return pa.concat_arrays(batches), np.array(starts[:-1], dtype=np.int64)


def _find_header(
    path: Path, text: str, score: Score, separators: str
) -> tuple[int, str, list[str]]:
    best: tuple[tuple[int, bool, bool, int], int, str, list[str]] | None = None
    for number, line in enumerate(text[:_MAX_HEADER_CHARS].split("\n")[:HEADER_LINES], 1):
        if declared := re.fullmatch(r'"?sep=(.)"?[,;\t ]*', line, re.IGNORECASE):
            separators = declared[1]
            continue
        comment = line.lstrip().startswith("#")
        for separator in separators:
            spaced = separator == " "
            source = (line.strip() if spaced else line).lstrip("#")
            try:
                fields = next(csv.reader([source], delimiter=separator, skipinitialspace=True), [])
            except (csv.Error, ValueError):
                continue
            names = [normalise(field) for field in fields]
            words = sum(name[:1].isalpha() for name in names)
            rank = (score(names), not spaced, not comment, words)
            if words and (best is None or rank > best[0]):
                best = (rank, number, separator, names)
    if best is None:
        raise InputError(
            f"{path}: no header in the first {HEADER_LINES} lines; "
            "begin the file with a line of column names"
        )
    return best[1:]


def _by_column(raw: Cells, rows: Any, names: list[str], header_line: int) -> Cells:
    path = raw.path
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        place = f"{path}, line {header_line}"
        problem = "appears more than once; rename or remove one"
        raise InputError(*(f"{place}: column {quoted(name)} {problem}" for name in twice[:_SHOWN]))
    offsets = rows.offsets.to_numpy()
    starts, widths = offsets[:-1], np.diff(offsets)
    flat = pc.utf8_trim(rows.flatten(), _PADDING)
    filled = pc.not_equal(flat, "").to_numpy(zero_copy_only=False)
    counts = np.add.reduceat(filled, starts, dtype=np.int32)
    first = flat.take(starts)
    comment = pc.match_substring_regex(first, r"^#(\s|#|$)").to_numpy(zero_copy_only=False)
    keep = (counts > 0) & ~comment
    # Files joined end to end repeat their header.
    again = pc.equal(pc.utf8_lower(first), names[0]).to_numpy(zero_copy_only=False)
    for row in np.flatnonzero(again & keep & bool(names[0])):
        keep[row] = [normalise(cell) for cell in rows[row].as_py()] != names
    starts, widths, counts = starts[keep], widths[keep], counts[keep]
    if not len(starts):
        raise InputError(f"{path}: no rows below the header on line {header_line}; add the data")
    if len(starts) * len(names) > MAX_CELLS:
        raise _too_many_cells(path)

    cells = Cells(path, raw.separator, {}, raw.lines[keep])
    for index, name in enumerate(names):
        present = widths > index
        where = np.where(present, starts + index, 0)
        used = filled[where] & present
        # A data frame's index is saved as a first column without a name.
        if name or (index == 0 and used.any()):
            column = flat.take(pa.array(where, mask=~present)).fill_null("")
            cells.columns[name or UNNAMED] = column
            counts -= used
    cells.refuse(
        np.flatnonzero(counts),
        lambda row: (
            f"a value has no column name above it on line {header_line}; name the column, "
            f"or put quotes around cells that contain {raw.separator!r}"
        ),
    )
    return cells


def _too_many_lines(path: Path) -> InputError:
    return InputError(f"{path}: more than {MAX_LINES:,} lines; shorten it")


def _too_many_cells(path: Path) -> InputError:
    return InputError(
        f"{path}: more than {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells; "
        "shorten it or use a longer step"
    )
