"""Cells as numbers, with the decimal mark taken from the file and never guessed."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cosim.arrays import Floats
from cosim.errors import Unsettled
from cosim.inputs import units
from cosim.inputs.tables.cells import Cells, Strings, quoted

# Written for a missing reading. A column that has such values for real has others near them.
_MARKS = (-99, -99.9, -999, -999.9, -999.99, -9999, -9999.9, -99999, -999999, 9999.9, 99999, 999999)
_GROUP = "[ '\u2019\xa0\u202f\u2009]"
EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


def _spelling(mark: str, group: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}(({_GROUP}|[{group}])\d{{3}})+)"
    return rf"^[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?$"


_POINT, _COMMA = _spelling(".", ","), _spelling(",", ".")


def _matches(strings: Strings, pattern: str) -> NDArray[np.bool_]:
    found = pc.match_substring_regex(strings, pattern)
    return np.asarray(found.to_numpy(zero_copy_only=False), dtype=np.bool_)


def _tidy(strings: Strings) -> Strings:
    return pc.replace_substring(strings, "\u2212", "-")


def _marks(point: NDArray[np.bool_], comma: NDArray[np.bool_]) -> set[str]:
    """The decimal marks proven by cells that can be read only one way."""
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


class Numbers:
    """Reads the columns of one file; a clear column settles `1.234` in an unclear one."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells

    def is_numeric(self, column: str) -> bool:
        """Whether at least half the filled cells are numbers, so that a typo hides no column."""
        strings = self._bare(column)
        number = _matches(strings, _POINT) | _matches(strings, _COMMA)
        return bool(number.any() and 2 * number.sum() >= _matches(strings, ".").sum())

    def has_number(self, column: str) -> bool:
        return bool(_matches(self._bare(column), f"{_POINT}|{_COMMA}").any())

    def read(self, column: str, blank: float | None = None) -> Floats:
        """The fast twin of `read_spelled`, which it calls unless the column is plain."""
        values = self._cast(column)
        return self.read_spelled(column, blank) if values is None else values

    def readings(self, column: str) -> Floats:
        """NaN where a cell holds no number, or a mark for a missing one."""
        values = self._cast(column)
        if values is None:
            strings = self._bare(column)
            numbers = pc.if_else(_matches(strings, f"{_POINT}|{_COMMA}"), strings, "")
            values = self.read_spelled(column, np.nan, numbers)
        for mark in _MARKS:
            if (marked := values == mark).any():
                near = (np.abs(values - mark) < 0.5 * abs(mark)) & ~np.isin(values, _MARKS)
                values[marked & (not near.any())] = np.nan
        return values

    def _bare(self, column: str) -> Strings:
        """Without the unit, where each cell has one after its number."""
        strings = _tidy(self._cells.columns[column])
        if unit := units.after_number(strings[:50].to_pylist()):
            ends = pc.ends_with(strings, unit)
            bare = pc.utf8_rtrim_whitespace(pc.utf8_slice_codeunits(strings, 0, -len(unit)))
            return pc.if_else(ends, bare, strings)
        return strings

    def _cast(self, column: str) -> Floats | None:
        if self._plain:
            with suppress(pa.ArrowInvalid):
                values = np.array(self._cells.columns[column].cast(pa.float64()), dtype=np.float64)
                if np.isfinite(values).all():
                    return values
        return None

    def read_spelled(
        self, column: str, blank: float | None = None, strings: Strings = None
    ) -> Floats:
        cells, strings = self._cells, self._bare(column) if strings is None else strings
        point, comma = _matches(strings, _POINT), _matches(strings, _COMMA)
        empty = _matches(strings, "^$")

        def not_a_number(row: int) -> str:
            if empty[row]:
                return f"column '{column}' is blank; write a number"
            return (
                f"column '{column}' holds {quoted(strings[row])}; "
                "write a finite number, without a unit"
            )

        allowed = point | comma | (empty & (blank is not None))
        cells.refuse(np.flatnonzero(~allowed), not_a_number)
        by_comma = comma & ~point
        either = _matches(strings, EITHER)
        if either.any():
            marks = _marks(point, comma) or self._file_marks or ({"."} if self._plain else set())
            marks = {cells.decimal} if cells.decimal else marks
            if len(marks) != 1:
                row = int(either.argmax())
                raise Unsettled(
                    f"{cells.place(row)}: column '{column}' holds {quoted(strings[row])}, which "
                    "may have a decimal or a thousands mark; add a fourth decimal or remove the "
                    "thousands mark, or for a time series set `decimal`",
                    "decimal",
                    ",." if "," in strings[row].as_py() else ".,",
                )
            by_comma |= either & (marks == {","})
        swapped = pc.replace_substring(pc.replace_substring(strings, ".", ""), ",", ".")
        pointed = pc.if_else(by_comma, swapped, strings)
        digits = pc.replace_substring_regex(pointed, f",|{_GROUP}", "")
        values = np.array(pc.if_else(empty, "0", digits).cast(pa.float64()), dtype=np.float64)
        cells.refuse(np.flatnonzero(~np.isfinite(values)), not_a_number)
        if blank is not None:
            values[empty] = blank
        return values

    @cached_property
    def _plain(self) -> bool:
        """Commas separate the cells and no number has one, so a point is a decimal point."""
        if self._cells.separator != "," or self._cells.decimal == ",":
            return False
        for strings in self._cells.columns.values():
            with_comma = strings.filter(pc.match_substring(strings, ","))
            if len(with_comma) and _matches(_tidy(with_comma), f"{_POINT}|{_COMMA}").any():
                return False
        return True

    @cached_property
    def _file_marks(self) -> set[str]:
        found: set[str] = set()
        for column, strings in self._cells.columns.items():
            if self.is_numeric(column):
                found |= _marks(_matches(_tidy(strings), _POINT), _matches(_tidy(strings), _COMMA))
        return found
