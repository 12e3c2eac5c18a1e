"""Profile files: a time column, and a column of means for each signal."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.errors import InputError, Problems, suggest
from cosim.inputs.tables.cells import normalise
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.times.parsing import instant
from cosim.inputs.times.resampling import resample
from cosim.inputs.times.time_column import TimeSeriesFile
from cosim.inputs.times.typical_year import repeat_year
from cosim.inputs.units import convert, header_unit, without_brackets

MAX_VALUES = 100_000_000
_MAX_PROBLEMS = 30


@dataclass(frozen=True)
class FileSeries:
    """Interval means from a file. A typical year has the UTC offset of its days."""

    path: Path
    clock: Clock
    columns: dict[str, Floats]
    typical_offset_s: int | None = None

    def span(self, step_s: int) -> Clock | None:
        typical = self.typical_offset_s is not None
        return None if typical else _whole_steps(self.path, self.clock, step_s)

    def on(self, clock: Clock, column: str) -> Floats:
        if self.typical_offset_s is None:
            return resample(self.columns[column], self.clock, clock)
        try:
            return repeat_year(self.columns[column], self.clock, clock, self.typical_offset_s)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None


def read_series(path: Path, step_s: int, zone: str | None) -> tuple[FileSeries, int]:
    """The file's whole steps of `step_s`, and its own step. `zone` is for times without offset."""
    series = read_profiles(path, ReadOptions(zone), {}, {})
    clock = replace(_whole_steps(path, series.clock, step_s), zone=zone or "UTC")
    check_size(series, clock)
    columns = {name: series.on(clock, name) for name in series.columns}
    return FileSeries(path, clock, columns), series.clock.step_s


def read_profiles(
    path: Path, options: ReadOptions, titles: Mapping[str, str], units: Mapping[str, str]
) -> FileSeries:
    """At the file's own step. `titles` gives signals' columns; `units` may omit the building."""
    file = TimeSeriesFile(path, options, titles.values())
    sources = _sources(file, titles)
    units = {normalise(name): unit for name, unit in units.items()}
    problems = Problems()
    known = {*sources, *(name.partition(".")[2] for name in sources)} - {""}
    for name in sorted(units.keys() - known):
        problems.add(f"{path}: `profiles.units` names no signal '{name}'; {suggest(name, known)}")
    with problems.gather():
        clock, order = file.intervals, file.rows[1]
    columns, faults = {}, 0
    for name, column in sources.items():
        with problems.gather():
            columns[name] = file.numbers.read(column)
        faults += name not in columns
        if faults == _MAX_PROBLEMS:
            problems.add(f"{path}: the columns after '{name}' were not checked")
            break
    problems.raise_any()
    for name, column in sources.items():
        columns[name] = columns[name][order]
        if "." in name:
            with problems.gather(f"{path}, column '{column}'"):
                signal = name.partition(".")[2]
                unit = units.get(name) or units.get(signal)
                if unit is None and column != name:
                    unit = header_unit(column, "profiles.units")
                columns[name] = convert(columns[name], unit, signal, clock.step_s)
    problems.raise_any()
    return FileSeries(path, clock, columns)


def _whole_steps(path: Path, source: Clock, step_s: int) -> Clock:
    first, stop = -(-round(source.start.timestamp()) // step_s), source.end.timestamp() // step_s
    if stop <= first:
        raise InputError(f"{path}: covers no whole step of {step_s} s; give a longer period")
    return Clock(instant(first * step_s), step_s, int(stop) - first)


def check_size(series: FileSeries, clock: Clock) -> None:
    if clock.steps * len(series.columns) > MAX_VALUES:
        raise InputError(
            f"{series.path}: more than {MAX_VALUES:,} values at a step of {clock.step_s} s; "
            "shorten the file or use a longer step"
        )


def _sources(file: TimeSeriesFile, titles: Mapping[str, str]) -> dict[str, str]:
    """The column of each signal."""
    problems, mapped = Problems(), {}
    for name, title in titles.items():
        with problems.gather():
            mapped[normalise(name)] = file.find(title)
    sources: dict[str, str] = {}
    used = set(mapped.values())
    for column in file.names:
        name = without_brackets(column)
        if column in used or name in mapped or (titles and "." not in name):
            continue
        # A signal's name has a dot, so a broken signal is never taken for remarks.
        if "." not in name and not file.numbers.has_number(column):
            logging.getLogger(__name__).warning(
                "%s: column %r has no numbers, skipped", file.path, column
            )
        elif sources.setdefault(name, column) != column:
            problems.add(f"{file.path}: '{sources[name]}' and '{column}' are one signal; keep one")
    problems.raise_any()
    if not sources and not mapped:
        raise InputError(
            f"{file.path}: no numbers beside the time; add columns, like b01.space_heat_kw"
        )
    return sources | mapped
