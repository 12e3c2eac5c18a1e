"""Profile files: a time column, and a column of means for each signal."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from cosim.clock import Clock
from cosim.errors import InputError, Problems, suggest
from cosim.inputs.series.file import TimeSeriesFile
from cosim.inputs.series.plausibility import check_load, check_price
from cosim.inputs.series.readings import Readings
from cosim.inputs.series.series import FileSeries
from cosim.inputs.series.signal import as_series
from cosim.inputs.tables.header import normalise
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.units import without_brackets

MAX_VALUES = 100_000_000
_MAX_PROBLEMS = 30
_METER = (
    "give it under `profiles.signals` with `kind: meter`, or with `kind: intervals` if it is a load"
)


def read_profiles(
    paths: Sequence[Path],
    options: ReadOptions,
    titles: Mapping[str, str],
    units: Mapping[str, str],
    is_used: Callable[[str], bool] = lambda name: True,
) -> tuple[FileSeries, list[str]]:
    """At the files' own step, and with the names of the columns that are not used.

    `titles` gives signals' columns; `units` may omit the building.
    """
    files = [TimeSeriesFile(path, options, titles.values()) for path in paths]
    sources, problems = _sources(files[0], titles), Problems()
    units = {normalise(name): unit for name, unit in units.items()}
    known = {*sources, *(name.partition(".")[2] for name in sources)} - {""}
    for name in sorted(units.keys() - known):
        problems.add(
            f"{paths[0]}: `profiles.units` names no signal '{name}'; {suggest(name, known)}"
        )
    readings = Readings(files)
    values, columns, faults = {}, {}, 0
    for name in filter(is_used, sources):
        with problems.gather():
            signal = name.rpartition(".")[2]
            unit = units.get(name) or units.get(signal)
            column = readings.column(sources[name], signal, unit, f"{options.key}.units")
            means = readings.means(column, signal)
            check_load(readings, column, signal, _METER)
            if not unit and signal.endswith("_eur_kwh"):
                check_price(readings, column, means, False, options.key)
            values[name] = means
            # Only a column with a gap is asked for its cause.
            columns[name] = [column] if (means != means).any() else []
        faults += name not in values
        if faults == _MAX_PROBLEMS:
            problems.add(f"{paths[0]}: the columns after '{name}' were not checked")
            break
    problems.raise_any()
    return as_series(readings, values, columns), [name for name in sources if name not in values]


def check_size(series: FileSeries, clock: Clock) -> None:
    if clock.steps * len(series.columns) > MAX_VALUES:
        raise InputError(
            f"{series.name}: more than {MAX_VALUES:,} values at a step of {clock.step_s} s; "
            "shorten the file or use a longer step"
        )


def _sources(file: TimeSeriesFile, titles: Mapping[str, str]) -> dict[str, str]:
    """The column of each signal."""
    problems, mapped = Problems(), {}
    for name, title in titles.items():
        with problems.gather():
            mapped[normalise(name)] = file.cells.find(title)
    sources: dict[str, str] = {}
    used = {*mapped.values(), *(file.cells.find(title) for title, _ in file.options.where)}
    for column in file.names:
        name = without_brackets(normalise(file.cells.title(column)))
        if column in used or name in mapped or (titles and "." not in name):
            continue
        # A signal's name has a dot, so a broken signal is never taken for remarks.
        if "." not in name and not file.numbers.has_number(column):
            continue
        if sources.setdefault(name, column) != column:
            problems.add(f"{file.path}: '{sources[name]}' and '{column}' are one signal; keep one")
    problems.raise_any()
    if not sources and not mapped:
        raise InputError(
            f"{file.path}: no numbers beside the time; add columns, like b01.space_heat_kw"
        )
    return sources | mapped
