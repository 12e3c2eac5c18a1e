"""Delimited text as named columns of trimmed strings, each row knowing its line."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.arrays import Ints
from cosim.errors import InputError, suggest
from cosim.inputs import units
from cosim.inputs.tables.header import (
    HEADER_LINES,
    MAX_HEADER_CHARS,
    PADDING,
    Header,
    Score,
    find_header,
    is_data,
    normalise,
)

Strings = Any  # a pyarrow array of strings; pyarrow ships no types

MAX_LINES = 6_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 40_000_000
UNNAMED = "unnamed"
_SHOWN = 5
_REMARK_ROWS = 6


@dataclass(frozen=True)
class Cells:
    """`remarks` are the cells above and below a column's title, and `above` the lines over it."""

    path: Path
    separator: str
    columns: dict[str, Strings]
    lines: Ints
    decimal: str | None = None
    row_word: str = "line"
    titles: dict[str, str] = field(default_factory=dict)
    remarks: dict[str, list[str]] = field(default_factory=dict)
    above: list[list[str]] = field(default_factory=list)
    stray: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # rows too long

    def place(self, row: int) -> str:
        return f"{self.path}, {self.row_word} {self.lines[row]}"

    def title(self, name: str) -> str:
        return self.titles.get(name) or name

    def refuse(self, rows: Ints, problem: Callable[[int], str]) -> None:
        """Raise for these rows, if any. They have one cause, so the first stands for all."""
        if len(rows):
            lines = ", ".join(map(str, self.lines[rows[1:_SHOWN]])) + ", ..." * (len(rows) > _SHOWN)
            more = f" ({len(rows) - 1} more like this: {lines})" * (len(rows) > 1)
            raise InputError(f"{self.place(int(rows[0]))}: {problem(int(rows[0]))}{more}")

    def take(self, rows: Ints) -> "Cells":
        columns = {name: strings.take(rows) for name, strings in self.columns.items()}
        stray = np.flatnonzero(np.isin(rows, self.stray))
        return replace(self, columns=columns, lines=self.lines[rows], stray=stray)

    def find(self, title: str) -> str:
        """The column with this name, with or without its unit, or the one that begins with it."""
        name, names = normalise(title), list(self.columns)
        if name in self.columns:
            return name
        found = [n for n in names if units.without_brackets(n) == name]
        found = found or [n for n in names if n.startswith(f"{name}_")]
        if len(found) > 1:
            raise InputError(
                f"{self.path}: '{title}' fits the columns {', '.join(found[:8])}; write one in full"
            )
        if not found:
            hint = suggest(name, (n[:60] for n in names))
            raise InputError(f"{self.path}: no column '{title}'; {hint}")
        return found[0]

    @property
    def why_stray(self) -> str:
        return (
            "a value has no column name above it; name the column, or put quotes around cells "
            f"that contain {self.separator!r}"
        )

    @cached_property
    def constant(self) -> dict[str, str]:
        """The columns that have one text in all their filled cells."""
        found = {}
        for name, strings in self.columns.items():
            if len(held := set(strings[:20].to_pylist()) - {""}) == 1:
                text = held.pop()
                if pc.all(pc.is_in(strings, pa.array([text, ""]))).as_py():
                    found[name] = text
        return found

    @cached_property
    def facts(self) -> list[tuple[str, str]]:
        """What the file says of itself, as names and values. Loose text has no name."""
        lines = [row[:100] for row in self.above if any(row)]
        facts = [(self.title(name), text[:200]) for name, text in self.constant.items()]
        for row, below in zip(lines, [*lines[1:], []], strict=False):
            filled = [text[:200] for text in row if text]
            name, colon, value = filled[0].partition(": ") if filled else ("", "", "")
            facts += [(name, value.strip())] * bool(colon) + [("", text) for text in filled]
            facts += [(filled[0], filled[1])] if len(filled) > 1 else []
            facts += zip(row, below, strict=False) if len(filled) > 1 else []
        return facts


def quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def check_extent(path: Path, data: bytes) -> None:
    """The limits of `split_cells`, ahead of decoding, which can take five times the memory."""
    if data.count(b"\n") > MAX_LINES:
        raise _too_many_lines(path)
    head = data[:MAX_HEADER_CHARS].splitlines()[:HEADER_LINES]
    for mark in (b",", b";", b"\t", b"|"):
        if data.count(mark) > MAX_CELLS or any(line.count(mark) > MAX_COLUMNS for line in head):
            raise _too_many_cells(path)


def split_cells(
    path: Path, text: str, score: Score, separators: str = ",;\t| ", series: bool = False
) -> Cells:
    """`score` counts the expected names in a line. A `series` may have flaws in what is unused."""
    if text.count("\n") > MAX_LINES:
        raise _too_many_lines(path)
    header = find_header(path, text, score, separators, series)
    body = "".join(text.split("\n", header.line)[header.line :])
    body = body.replace("\xa0", " ")
    if header.separator == " ":
        body = re.sub(r"(?m)^ +| +$", "", re.sub(r"[ \t]+", " ", body))
    if len(header.titles) > MAX_COLUMNS or body.count(header.separator) > MAX_CELLS:
        raise _too_many_cells(path)
    split = split_quoted if '"' in body else split_unquoted
    rows, lines = split(path, body, header.separator, header.line + 1)
    cells = _by_column(Cells(path, header.separator, {}, lines), rows, header, series)
    if not series:
        cells.refuse(cells.stray, lambda row: cells.why_stray)
    return cells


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


def _names(path: Path, header: Header, series: bool) -> list[str]:
    names = [normalise(title) for title in header.titles]
    twice = [name for name, count in Counter(names).items() if name and count > 1]
    if twice and not series:
        place = f"{path}, line {header.line}"
        problem = "appears more than once; rename or remove one"
        raise InputError(*(f"{place}: column {quoted(name)} {problem}" for name in twice[:_SHOWN]))
    # Between commas, a value under no name may be the decimals of its neighbour.
    numbered = series and (header.separator != "," or not any(names))
    for index, name in enumerate(names):
        if name in twice or (numbered and not name and (index or not any(names))):
            names[index] = f"{name}_column_{index + 1}".lstrip("_")
    return names


def _remark_rows(rows: Any, kept: Ints, series: bool) -> dict[int, list[str]]:
    """The rows of units, or of further titles, between the header and the data."""
    found: dict[int, list[str]] = {}
    for row in kept[:_REMARK_ROWS].tolist():
        texts = [text.strip(PADDING) for text in rows[row].as_py()]
        if is_data(texts):
            return found
        # A single letter may be a name, unless the row has none.
        likely = [t for t in texts if len(t) > 1 or t == "m" or texts[0] in ("", "-")]
        if not series and not any(t != "in" and units.table_unit(t) for t in likely):
            break
        found[row] = texts
    return {} if series else found


def _by_column(raw: Cells, rows: Any, header: Header, series: bool) -> Cells:
    path, header_line, names = raw.path, header.line, _names(raw.path, header, series)
    offsets = rows.offsets.to_numpy()
    starts, widths = offsets[:-1], np.diff(offsets)
    flat = pc.utf8_trim(rows.flatten(), PADDING)
    filled = pc.not_equal(flat, "").to_numpy(zero_copy_only=False)
    counts = np.add.reduceat(filled, starts, dtype=np.int32)
    first = flat.take(starts)
    comment = pc.match_substring_regex(first, r"^#(\s|#|$)").to_numpy(zero_copy_only=False)
    keep = (counts > 0) & ~comment
    # Files joined end to end repeat their header.
    lower = [title.lower() for title in header.titles]
    again = pc.equal(pc.utf8_lower(first), lower[0]).to_numpy(zero_copy_only=False)
    for row in np.flatnonzero(again & keep & any(header.titles[:1])):
        keep[row] = list(map(normalise, rows[row].as_py()[:2])) != list(map(normalise, lower[:2]))
    below = _remark_rows(rows, np.flatnonzero(keep), series)
    keep[list(below)] = False
    starts, widths, counts = starts[keep], widths[keep], counts[keep]
    if not len(starts):
        raise InputError(f"{path}: no rows below the header on line {header_line}; add the data")
    if len(starts) * len(names) > MAX_CELLS:
        raise _too_many_cells(path)

    cells = Cells(path, raw.separator, {}, raw.lines[keep], above=header.above)
    nearest = [row for row in header.above[-1:] if len(row) == len(names) > 2]
    if nearest and is_data(nearest[0]) and any(sum(map(bool, r)) > 2 for r in header.above[-2:-1]):
        nearest = []  # facts that the line above them names, as wide as the table by chance
    remarks = [*below.values(), *(row for row in nearest if sum(map(bool, row)) > 1)]
    for index, name in enumerate(names):
        present = widths > index
        where = np.where(present, starts + index, 0)
        used = filled[where] & present
        # A data frame's index is saved as a first column without a name.
        if (name and header.titles[index]) or ((name or index == 0) and used.any()):
            name = name or UNNAMED
            cells.columns[name] = flat.take(pa.array(where, mask=~present)).fill_null("")
            cells.titles[name] = header.titles[index]
            cells.remarks[name] = [row[index] for row in remarks if any(row[index : index + 1])]
            counts -= used
    return replace(cells, stray=np.flatnonzero(counts))


def _too_many_lines(path: Path) -> InputError:
    return InputError(f"{path}: more than {MAX_LINES:,} lines; shorten it")


def _too_many_cells(path: Path) -> InputError:
    return InputError(
        f"{path}: more than {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells; "
        "shorten it or use a longer step"
    )
