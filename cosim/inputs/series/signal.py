"""One signal from the columns of its files: interval values, or the readings of a meter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cosim.arrays import Floats
from cosim.clock import DAY_S
from cosim.errors import InputError, Problems, warn
from cosim.inputs import units
from cosim.inputs.series.file import TimeSeriesFile
from cosim.inputs.series.plausibility import check_load, check_price, seems_end_stamped
from cosim.inputs.series.readings import Column, Readings
from cosim.inputs.series.series import FileSeries
from cosim.inputs.times.zones import instant, offset_s


@dataclass(frozen=True)
class SignalKeys:
    """What a study says of a signal. `kind` is None where it does not say."""

    add: Sequence[str] = ()
    subtract: Sequence[str] = ()
    unit: str | None = None
    kind: str | None = None
    scale: float | None = 1.0  # None if it is a formula


def read_signal(files: Sequence[TimeSeriesFile], signal: str, keys: SignalKeys) -> FileSeries:
    """Means over the files' own intervals, in the unit that ends the signal's name."""
    problems, key = Problems(), files[0].options.key
    readings = Readings(files, keys.kind == "meter")
    if readings.series_count > 1 and readings.overlap and not units.is_rate(signal):
        raise InputError(
            f"{readings.name}: `{key}.where` picks several rows for one time, and {signal} cannot "
            "be summed; pick one series"
        )
    columns: list[Column] = []
    strict, known = np.zeros((2, len(readings.edges_s) - 1))
    for sign, titles in ((1, keys.add or [_only_column(files[0], signal)]), (-1, keys.subtract)):
        for title in titles:
            with problems.gather():
                columns.append(column := readings.column(title, signal, keys.unit, "unit"))
                if readings.meter:
                    own, counted = readings.rates(column, signal)
                    known += sign * counted
                else:
                    own = readings.means(column, signal)
                strict += sign * own
                if keys.kind is None:
                    fix = f"set `{key}.kind` to meter, or to intervals if each row is a load"
                    check_load(readings, column, signal, fix)
                if not keys.unit and keys.scale is not None and signal.endswith("_eur_kwh"):
                    check_price(readings, column, own * keys.scale, keys.scale != 1, key)
    problems.raise_any()
    series = as_series(readings, {signal: strict}, {signal: columns})
    return replace(series, known={signal: known}) if readings.meter else series


def as_series(
    readings: Readings, values: dict[str, Floats], sources: Mapping[str, Sequence[Column]]
) -> FileSeries:
    """`sources` are the columns from which a gap in each of the `values` can be explained."""
    first, file = readings.first, readings.files[0]
    if seems_end_stamped(readings):
        warn(
            f"{file.path.name} begins one step after midnight, as files do whose "
            "times mark the end of each interval, but they are taken as starts; set "
            f"`{file.options.key}.stamps` to end or start"
        )

    def why_gap(name: str, time_s: int) -> str:
        causes = (readings.why_gap(column, time_s) for column in sources.get(name, ()))
        when = f"{instant(time_s):%d %B, %H:%M} UTC"
        inside = readings.edges_s[0] <= time_s < readings.edges_s[-1]
        return next(
            filter(None, causes if inside else ()), f"{readings.name} has no value for {when}"
        )

    series = FileSeries(readings.name, readings.edges_s, readings.step_s, values, why_gap=why_gap)
    series = replace(series, place_at=readings.place_at)
    return series if first.has_year else _as_typical_year(series, offset_s(first.zone, 0))


def _as_typical_year(series: FileSeries, ahead_s: int) -> FileSeries:
    """Dates without a year fit any year. What they leave out of it is a gap."""
    year = instant(int(series.edges_s[len(series.edges_s) // 2]) + ahead_s).year
    first_s = round(instant(0).replace(year=year).timestamp()) - ahead_s
    last_s = first_s + (366 if year % 4 == 0 else 365) * DAY_S
    if series.edges_s[-1] - series.edges_s[0] >= last_s - first_s:  # its end meets its start
        return replace(series, typical_offset_s=ahead_s)
    before, after = (
        [first_s][: int(series.edges_s[0] > first_s)],
        [last_s][: int(series.edges_s[-1] < last_s)],
    )
    edges_s = np.array([*before, *series.edges_s, *after])
    padding = len(before), len(after)
    columns = {n: np.pad(own, padding, constant_values=np.nan) for n, own in series.columns.items()}
    return replace(series, edges_s=edges_s, columns=columns, typical_offset_s=ahead_s)


def _only_column(file: TimeSeriesFile, signal: str) -> str:
    found = [name for name in file.names if units.without_brackets(name) == signal]
    if not found:
        found = [name for name in file.names if file.numbers.has_number(name)]
        found = [name for name in found if file.numbers.is_numeric(name)] or found
        # A meter's number is a number too.
        found = [name for name in found if not file.is_label(name)] or found
    if len(found) != 1:
        choices = ", ".join(name[:60] for name in (found or file.names)[:30]) or "none"
        raise InputError(f"{file.path}: set `column` to the column to use; there are: {choices}")
    return found[0]
