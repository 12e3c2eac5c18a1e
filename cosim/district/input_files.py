"""Reads the files that `profiles` and `tariff` name."""

from dataclasses import replace
from pathlib import Path

from cosim.clock import Clock
from cosim.inputs.profiles.files import FileSeries
from cosim.inputs.profiles.meters import read_dhwcalc, read_signal
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.times.time_column import TimeSeriesFile
from cosim.inputs.times.typical_year import standard_offset_s
from cosim.study.keys.data import FileOptions, Source


def read_options(options: FileOptions, key: str) -> ReadOptions:
    return ReadOptions(
        options.zone, options.sheet, options.encoding, options.decimal, options.date_order,
        options.time_column, options.stamps, key,
    )  # fmt: skip


def day_offset_s(options: FileOptions, run: Clock) -> int:
    return standard_offset_s(options.zone or run.zone, run.start.year)


class SignalFiles:
    """Signals that follow each other in one file share its reading."""

    def __init__(self, run: Clock) -> None:
        self._run = run
        self._last: tuple[tuple[Path, ReadOptions], TimeSeriesFile] | None = None

    def read(self, source: Source, signal: str, key: str) -> FileSeries:
        assert source.file is not None
        path, reading = Path(source.file), read_options(source, key)
        offset_s = day_offset_s(source, self._run)
        if source.kind == "dhwcalc":
            return read_dhwcalc(path, signal, source.unit, reading, offset_s)
        add, subtract = source.column, source.subtract
        same = (path, replace(reading, key=""))
        # In a workbook, the columns can decide which sheet is meant.
        last = self._last[1] if self._last and self._last[0] == same else None
        if last is None or "sheet" in last.cells.row_word:
            last = TimeSeriesFile(path, reading, [*add, *subtract])
            self._last = same, last
        found = read_signal(last, signal, add, subtract, source.unit, source.kind == "meter")
        return replace(found, typical_offset_s=offset_s) if source.typical_year else found
