"""A file with a time column: its columns by name, and its rows in order of time."""

import re
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from cosim.arrays import Ints
from cosim.clock import Clock
from cosim.errors import InputError, suggest
from cosim.inputs.tables.cells import UNNAMED, normalise
from cosim.inputs.tables.file_type import read_cells
from cosim.inputs.tables.numbers import Numbers
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.times.parsing import instant, read_times, time_zone
from cosim.inputs.units import without_brackets

LIMIT_BYTES = 200_000_000
_WORD = r"time_?stamp|date[_/]?time|time|date|zeitstempel|zeitpunkt|uhrzeit|zeit|datum"
_ZONE = r"(?:_?[(\[].*[)\]]|_utc|_gmt|_local)?"
_TIME_NAME = re.compile(rf"(?:(?:utc|local)_)?(?P<word>{_WORD}){_ZONE}")
_START, _END = (
    re.compile(rf"(?:(?:{_WORD}|interval|period)_)?(?:{edge})(?:_?(?:{_WORD}))?{_ZONE}")
    for edge in ("start|begin|beginn|from|von", "end|ende|to|until|bis")
)
_UTC_MARK = re.compile(r"(?<![a-z])(?:utc|gmt)(?:_?([+-]\d\d?)(?::?(\d\d))?)?(?![a-z])")


class TimeSeriesFile:
    def __init__(self, path: Path, options: ReadOptions, wanted: Iterable[str] = ()) -> None:
        """`wanted` names columns, which help to find the header and the sheet."""
        if options.zone is not None:
            time_zone(options.zone)
        self.path, self._options = path, options
        expected = {normalise(name) for name in (*wanted, options.time_column or "") if name}

        def score(names: list[str]) -> int:
            timed = any(p.fullmatch(name) for name in names for p in (_TIME_NAME, _START, _END))
            split = (name.split("_", 12) for name in names if expected)
            starts = {"_".join(words[: n + 1]) for words in split for n in range(len(words))}
            return timed + len(expected & starts)

        self.cells = read_cells(path, LIMIT_BYTES, score, options)
        self.numbers = Numbers(self.cells)
        self._time_names = self._time_columns()
        self.names = [
            name
            for name in self.cells.columns
            if name not in (*self._time_names, UNNAMED) and not _END.fullmatch(name)
        ]

    def find(self, title: str) -> str:
        """The column with this name, with or without its unit, or the one that begins with it."""
        name, names = normalise(title), list(self.cells.columns)
        if name in self.cells.columns:
            return name
        found = [n for n in names if without_brackets(n) == name]
        found = found or [n for n in names if n.startswith(f"{name}_")]
        if len(found) > 1:
            raise InputError(
                f"{self.path}: '{title}' fits the columns {', '.join(found[:8])}; write one in full"
            )
        if not found:
            hint = suggest(name, (n[:60] for n in names))
            raise InputError(f"{self.path}: no column '{title}'; {hint}")
        return found[0]

    @cached_property
    def rows(self) -> tuple[Clock, Ints]:
        """A tick for each row, starting at its timestamp, and the rows in order of time."""
        columns = [self.cells.columns[name].to_pylist() for name in self._time_names]
        timestamps = [" ".join(parts) for parts in zip(*columns, strict=True)]
        offset_s = header_offset_s(self._time_names)
        start_s, step_s, order = read_times(self.cells, timestamps, self._options, offset_s)
        return Clock(instant(start_s), step_s, len(order)), order

    @property
    def intervals(self) -> Clock:
        """The intervals that the rows describe."""
        clock = self.rows[0]
        named_end = any(map(_END.fullmatch, self._time_names))
        at_end = self._options.stamps == "end" if self._options.stamps else named_end
        return clock.window(-1, clock.steps - 1) if at_end else clock

    def _time_columns(self) -> list[str]:
        """One column of timestamps, or a date column and a time-of-day column."""
        columns, key = self.cells.columns, f"`{self._options.key}.time_column`"
        if self._options.time_column:
            return [self.find(self._options.time_column)]
        words = {name: m["word"] for name in columns if (m := _TIME_NAME.fullmatch(name))}
        dates = [name for name, word in words.items() if word in ("date", "datum")]
        times = [name for name in words if name not in dates]
        for edge in (_START, _END):
            times = times or [name for name in columns if edge.fullmatch(name)]
        if not dates + times and UNNAMED in columns:
            return [UNNAMED]
        if not dates + times:
            raise InputError(
                f"{self.path}: no time column; name the column of times 'time', or set {key}"
            )
        if len(dates) > 1 or len(times) > 1:
            raise InputError(
                f"{self.path}: several time columns ({', '.join(dates + times)}); "
                f"keep one, or set {key}"
            )
        return dates + times


def header_offset_s(names: list[str]) -> int | None:
    """The offset that a header such as `time (UTC)` or `time (UTC+1)` states."""
    mark = _UTC_MARK.search(" ".join(names))
    if not mark:
        return None
    hours = mark[1] or "+0"
    return int(hours) * 3600 + int(hours[0] + (mark[2] or "0")) * 60
