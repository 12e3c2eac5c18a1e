"""Reads the files that `profiles` and `tariff` name."""

from dataclasses import replace
from pathlib import Path

from cosim.clock import Clock
from cosim.inputs.profiles.charges import charge_series, read_charges
from cosim.inputs.profiles.dhwcalc import read_dhwcalc
from cosim.inputs.profiles.stays import Stays
from cosim.inputs.series.file import TimeSeriesFile, read_timed_cells
from cosim.inputs.series.series import FileSeries
from cosim.inputs.series.signal import SignalKeys, read_signal
from cosim.inputs.tables.cells import Cells
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.times.typical_year import standard_offset_s
from cosim.study.keys.data import FileOptions, Source


def read_options(options: FileOptions, key: str, study_zone: str = "UTC") -> ReadOptions:
    named = options.time_column or []
    return ReadOptions(
        options.zone, options.sheet, options.encoding, options.decimal, options.date_order,
        (named,) if isinstance(named, str) else tuple(named), options.stamps, key,
        tuple((column, tuple(choices)) for column, choices in options.where.items()),
        study_zone, len(options.paths),
    )  # fmt: skip


def on_any_year(series: FileSeries, options: FileOptions, run: Clock) -> FileSeries:
    if not options.typical_year or series.typical_offset_s is not None:
        return series
    return replace(series, typical_offset_s=_day_offset_s(options, run))


def _day_offset_s(options: FileOptions, run: Clock) -> int:
    return standard_offset_s(options.zone or run.zone, run.start.year)


class ChargeLogs:
    """Cars that follow each other in one log share its reading."""

    def __init__(self) -> None:
        self._last: dict[tuple[object, ...], Cells] = {}

    def read(self, source: Source, options: ReadOptions) -> Stays:
        last, self._last = self._last, {}
        for path in source.paths:
            same = path, options.sheet, options.encoding, options.decimal
            cells = last.get(same) or read_timed_cells(path, options, source.column)
            self._last[same] = replace(cells, decimal=options.decimal)
        column = source.column[0] if source.column else None
        return read_charges(list(self._last.values()), options, column, source.unit)


class SignalFiles:
    """Signals that follow each other in one file share its reading."""

    def __init__(self, run: Clock, wanted: Clock) -> None:
        """`wanted` is the run with its history and its horizon."""
        self._run, self._wanted, self._logs = run, wanted, ChargeLogs()
        self._last: dict[tuple[Path, ReadOptions], TimeSeriesFile] = {}

    def read(self, source: Source, signal: str, key: str) -> FileSeries:
        options = read_options(source, key, self._run.zone)
        if source.kind == "charges":
            stays = self._logs.read(source, options)
            return charge_series(stays, source.paths, signal, self._run, self._wanted)
        if source.kind == "dhwcalc":
            offset_s = _day_offset_s(source, self._run)
            return read_dhwcalc(source.paths[0], signal, source.unit, options, offset_s)
        last, self._last = self._last, {}
        for path in source.paths:
            file = last.get(same := (path, replace(options, key="")))
            # In a workbook, the columns can decide which sheet is meant.
            if file is None or "sheet" in file.cells.row_word:
                file = TimeSeriesFile(path, options, [*source.column, *source.subtract])
            self._last[same], file.options = file, options
        scale = None if isinstance(source.scale, str) else source.scale
        keys = SignalKeys(source.column, source.subtract, source.unit, source.kind, scale)
        return on_any_year(read_signal(list(self._last.values()), signal, keys), source, self._run)
