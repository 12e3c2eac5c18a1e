"""Reads the files that `profiles` and `tariff` name, and puts them on a run's clock."""

from dataclasses import dataclass, replace
from pathlib import Path

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.errors import InputError
from cosim.inputs.profiles.files import whole_steps
from cosim.inputs.profiles.meters import read_dhwcalc, read_signal
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.times.resampling import resample
from cosim.inputs.times.time_column import TimeSeriesFile
from cosim.inputs.times.typical_year import repeat_year, standard_offset_s
from cosim.study.keys.data import FileOptions, Source


@dataclass(frozen=True)
class FileSeries:
    """What a file holds. A typical year has the UTC offset at which its days begin."""

    path: Path
    clock: Clock
    columns: dict[str, Floats]
    typical_offset_s: int | None

    def span(self, step_s: int) -> Clock | None:
        typical = self.typical_offset_s is not None
        return None if typical else whole_steps(self.path, self.clock, step_s)

    def on(self, clock: Clock, column: str) -> Floats:
        if self.typical_offset_s is None:
            return resample(self.columns[column], self.clock, clock)
        try:
            return repeat_year(self.columns[column], self.clock, clock, self.typical_offset_s)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None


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
            found = read_dhwcalc(path, signal, source.unit, reading, offset_s)
        else:
            add, subtract = source.column, source.subtract
            same = (path, replace(reading, key=""))
            # In a workbook, the columns can decide which sheet is meant.
            last = self._last[1] if self._last and self._last[0] == same else None
            if last is None or "sheet" in last.cells.row_word:
                last = TimeSeriesFile(path, reading, [*add, *subtract])
                self._last = same, last
            found = read_signal(last, signal, add, subtract, source.unit, source.kind == "meter")
        typical = source.typical_year or source.kind == "dhwcalc"
        return FileSeries(path, found.clock, {signal: found.values}, offset_s if typical else None)
