"""A log with a row for each charge of a car: plugged in, plugged out, and the energy."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cosim.arrays import Floats, Ints
from cosim.clock import DAY_S, Clock, format_time
from cosim.errors import InputError, Problems, warn
from cosim.inputs import units, vocabulary
from cosim.inputs.profiles.stays import Stays
from cosim.inputs.series.file import where_groups
from cosim.inputs.series.series import FileSeries, edges_s
from cosim.inputs.tables.cells import Cells
from cosim.inputs.tables.numbers import Numbers
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.tables.stated_units import column_unit, stated_unit
from cosim.inputs.times.instants import separate_instants
from cosim.inputs.times.time_column import TimeColumns, all_time_columns
from cosim.inputs.times.zones import instant

_HOME_CHARGER_KW = 22.0
_SILENT_DAYS = 7


class _Charges(NamedTuple):
    arrival_s: Ints
    departure_s: Ints
    energy_kwh: Floats
    places: NDArray[np.str_]

    def take(self, rows: Ints | NDArray[np.bool_]) -> "_Charges":
        return _Charges._make(np.asarray(column)[rows] for column in self)


def read_charges(
    files: Sequence[Cells], options: ReadOptions, column: str | None, unit: str | None
) -> Stays:
    """Rows that are left out or joined are counted in warnings."""
    parts = [_charges(cells, options, column, unit) for cells in files]
    log = _Charges(*map(np.concatenate, zip(*parts, strict=True)))
    if not len(log.places):
        raise InputError(
            f"{files[0].path}: no row has two times and an energy; give a charge a row"
        )
    _, rows = np.unique(np.column_stack(log[:3]), axis=0, return_index=True)  # which also sorts
    _count(np.delete(log.places, rows), "left out as a repetition")
    log = log.take(rows)
    latest_s = np.maximum.accumulate(log.departure_s)
    overlaps = np.append(False, log.arrival_s[1:] < latest_s[:-1])
    if overlaps.sum() > max(3, len(overlaps) / 2):
        raise InputError(
            f"{log.places[overlaps][0]}: {overlaps.sum()} of {len(overlaps)} charges begin before "
            f"another ends, so they are of several cars; pick one with `{options.key}.where: "
            "{COLUMN: [VALUE]}`"
        )
    _count(log.places[overlaps], "joined to an earlier one that had not ended")
    firsts = np.flatnonzero(~overlaps)
    stays = Stays(
        log.arrival_s[firsts],
        np.maximum.reduceat(log.departure_s, firsts),
        np.add.reduceat(log.energy_kwh, firsts),
    )
    fast = stays.energy_kwh > _HOME_CHARGER_KW * (stays.departure_s - stays.arrival_s) / 3600
    _count(
        log.places[firsts[fast]],
        f"with more energy than {_HOME_CHARGER_KW:g} kW gives in the stay; check the unit, as "
        "what the car's charger cannot give counts as missed",
    )
    return stays


def charge_series(
    stays: Stays, paths: Sequence[Path], signal: str, run: Clock, wanted: Clock
) -> FileSeries:
    """The signal at the run's step. Before and after the log, the car is away."""
    name = ", ".join(map(str, paths))
    if not signal.endswith(("_h", "_kwh")):
        raise InputError(
            f"a log of charges gives no '{signal}'; end the name in _h for the time to the "
            "departure (stay_h), or in _kwh for the need (need_kwh)"
        )
    first_s, last_s = int(stays.arrival_s[0]), int(stays.departure_s[-1])
    start_s, end_s = edges_s(run)[[0, -1]].tolist()
    silent_s = max(first_s - start_s, end_s - last_s)
    if silent_s > _SILENT_DAYS * DAY_S:
        text = (
            f"{name} has charges from {format_time(instant(first_s))} to "
            f"{format_time(instant(last_s))}, but the run is {run.period}"
        )
        if silent_s >= end_s - start_s:
            raise InputError(f"{text}; change --start and --days (time.start and time.days)")
        warn(f"{text}; the car is away for the rest")
    clock = wanted.window(-1, wanted.steps + 1)
    values = stays.stay_h(clock) if signal.endswith("_h") else stays.need_kwh(clock)
    return FileSeries.even(name, clock, {signal: values})


def _charges(cells: Cells, options: ReadOptions, column: str | None, unit: str | None) -> _Charges:
    times = _time_columns(cells, options)
    name = cells.find(column) if column else _energy_column(cells, times, options.key)
    cells = cells.take(np.flatnonzero(where_groups(cells, options) >= 0))
    cells.refuse(cells.stray, lambda row: cells.why_stray)
    whole = np.ones(len(cells.lines), dtype=bool)
    for own in (*times[0].names, *times[1].names, name):
        whole &= pc.match_substring_regex(cells.columns[own], r"\pN").to_numpy(zero_copy_only=False)
    places = np.array([cells.place(row) for row in range(len(whole))], dtype=np.str_)
    _count(places[~whole], "left out for lack of a time or of the energy")
    if not whole.any():
        none_s = np.zeros(0, dtype=np.int64)
        return _Charges(none_s, none_s, np.zeros(0), places[whole])
    cells, problems = cells.take(np.flatnonzero(whole)), Problems()
    energy_kwh = Numbers(cells).read(name)
    cells.refuse(
        np.flatnonzero(energy_kwh < 0),
        lambda row: f"column '{name}' holds {energy_kwh[row]:g}; a charge is 0 or more",
    )
    with problems.gather(f"{cells.path}, column '{name}'"):
        unit = column_unit(cells, name, "need_kwh", unit, f"{options.key}.unit")
        energy_kwh = units.convert(energy_kwh, unit, "need_kwh", 1)
    problems.raise_any()
    log = _Charges(*_instants(cells, times, options), energy_kwh, places[whole])
    lasting = log.departure_s > log.arrival_s
    _count(log.places[~lasting], "left out, as the end is not after the start")
    return log.take(lasting)


def _time_columns(cells: Cells, options: ReadOptions) -> list[TimeColumns]:
    named = [cells.find(title) for title in options.time_column]
    found = all_time_columns(cells, named)
    chosen = [own for own in found if not named or set(own.names) & set(named)]
    if len(chosen) != 2:
        names = ", ".join(own.names[-1] for own in found) or "none"
        raise InputError(
            f"{cells.path}: a log of charges needs the times of plugging in and of plugging out, "
            f"and the columns of times are: {names}; name the two in `{options.key}.time_column`"
        )
    return sorted(chosen, key=lambda own: own.edge == "end")


def _instants(cells: Cells, times: list[TimeColumns], options: ReadOptions) -> tuple[Ints, Ints]:
    """Both columns are read as one, so that they agree on the order of day and month."""
    count = len(cells.lines)
    in_turn = np.arange(2 * count).reshape(2, count).T.ravel()
    texts = pa.concat_arrays([own.texts(cells) for own in times]).take(in_turn)
    title = " ".join(cells.title(name) for name in times[0].names)
    both_s = separate_instants(cells.take(in_turn % count), texts, title, options, twice_ok=True)
    first_s, second_s = both_s.reshape(count, 2).T
    if times[0].date == times[1].date:  # one date for both, so an earlier end is on the next day
        return first_s, second_s + DAY_S * (second_s < first_s)
    return (second_s, first_s) if np.median(second_s - first_s) < 0 else (first_s, second_s)


def _energy_column(cells: Cells, times: list[TimeColumns], key: str) -> str:
    numbers, timed = Numbers(cells), {name for own in times for name in own.names}
    numeric = [name for name in cells.columns if name not in timed and numbers.is_numeric(name)]
    kinds = {name: units.kind_of(stated_unit(cells, name)) for name in numeric}
    found = [name for name in numeric if kinds[name] == "energy"]
    named = [
        name
        for name in found or numeric
        if vocabulary.has_word(cells.title(name), vocabulary.ENERGY)
    ]
    if len(found := named or found) != 1:
        choices = ", ".join(name[:60] for name in (found or numeric)[:30]) or "none"
        raise InputError(
            f"{cells.path}: set `{key}.column` to the energy of a charge; there are: {choices}"
        )
    return found[0]


def _count(places: NDArray[np.str_], what: str) -> None:
    if len(places) == 1:
        warn(f"{places[0]}: 1 charge {what}")
    elif len(places):
        warn(f"{places[0]} and others: {len(places)} charges {what}")
