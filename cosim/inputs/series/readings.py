"""The rows of one or more files on one time axis, and a column of them as means of a signal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Floats, Ints
from cosim.clock import DAY_S, format_time
from cosim.errors import InputError, Problems
from cosim.inputs import units
from cosim.inputs.series.file import TimeSeriesFile
from cosim.inputs.tables.cells import quoted
from cosim.inputs.tables.stated_units import column_unit, unit_column
from cosim.inputs.times.spacing import spacing, spans
from cosim.inputs.times.zones import instant

_ROUNDING = 1e-6  # of a register that was logged in single precision
_JUMP, _LEAST_RISES = 200, 12


class Column(NamedTuple):
    """A value for each row, and its unit as one of `units`. None is the signal's own."""

    title: str
    values: Floats
    units: list[str | None]
    unit_of: Ints


class _Group(NamedTuple):
    """One series' rows in order of time. Each of `repeats` has the time of the row before it."""

    rows: Ints
    repeats: Ints
    repeated: Ints


class Readings:
    """Rows are numbered through all files. A `meter`'s intervals lie between its readings."""

    def __init__(self, files: Sequence[TimeSeriesFile], meter: bool = False) -> None:
        self.files, self.meter = files, meter
        self.name = ", ".join(str(file.path) for file in files)
        parts = [file.instants for file in files]
        self.first = parts[0]
        self._at_end = at_end = parts[0].at_end and not meter
        if not meter and any(part.at_end != at_end for part in parts):
            raise InputError(
                f"{self.name}: some mark an interval by its start and some by its end; give files "
                "of one kind"
            )
        self._starts = np.cumsum([0, *(len(part.rows) for part in parts)])
        self._utc_s = np.concatenate([part.utc_s for part in parts])
        times_s, firsts, self._time_of = np.unique(self._utc_s, True, True)
        if len(times_s) < 2:
            raise InputError(f"{self.name}: one time does not show the step; give at least two")
        stated_s = np.concatenate([part.length_s for part in parts])[firsts]
        self._reach_s, self.step_s, self.uneven = spacing(times_s, stated_s, at_end, parts[0].zone)
        if self.step_s > DAY_S:
            raise InputError(
                f"{self.name}: rows are {self.step_s} s apart; give at least one a day"
            )
        starts_s, ends_s = spans(times_s, self._reach_s, at_end)
        self._lengths_s = ends_s - starts_s
        self.edges_s = times_s if meter else np.union1d(starts_s, ends_s)
        groups = np.concatenate([file.groups[file.instants.rows] for file in files])
        self._groups = [self._group(np.flatnonzero(groups == n)) for n in np.unique(groups)]
        self._rows_at = [self._cover(group) for group in self._groups]
        # Registers for day and night may each fill every row, or take turns.
        covering = np.sum([rows >= 0 for rows in self._rows_at], axis=0)
        self.overlap = meter or np.mean(covering[covering > 0] == len(self._groups)) > 0.5

    @property
    def series_count(self) -> int:
        return len(self._groups)

    def _group(self, rows: Ints) -> _Group:
        rows = rows[np.argsort(self._utc_s[rows], kind="stable")]
        new = np.diff(self._utc_s[rows], prepend=-(2**62)) > 0
        return _Group(rows[new], rows[~new], rows[new][np.cumsum(new) - 1][~new])

    def _cover(self, group: _Group) -> Ints:
        """The row that holds in each interval, or -1."""
        reach_s = self._reach_s[self._time_of[group.rows]]
        starts_s, ends_s = spans(self._utc_s[group.rows], reach_s, self._at_end)
        own = np.searchsorted(starts_s, self.edges_s[:-1], "right") - 1
        return np.where((own >= 0) & (self.edges_s[:-1] < ends_s[own]), group.rows[own], -1)

    def column(self, title: str, signal: str, unit: str | None, key: str) -> Column:
        values, found, unit_of, problems = [], dict[str | None, int](), [], Problems()
        for file in self.files:
            name, rows = file.cells.find(title), file.instants.rows
            values.append(file.readings(name))
            cells = file.wanted_cells
            with problems.gather(f"{file.path}, column '{name}'"):
                own, index = [column_unit(cells, name, signal, unit, key)], np.zeros(len(rows), int)
                if (
                    not unit
                    and (beside := unit_column(cells, name, signal))
                    and beside not in cells.constant
                ):
                    encoded = file.cells.columns[beside].take(rows).dictionary_encode()
                    own = [text or None for text in encoded.dictionary.to_pylist()]
                    index = encoded.indices.to_numpy()
                    values[-1][np.array([text is None for text in own])[index]] = np.nan
                for text in filter(None, own):
                    units.convert(np.zeros(0), text, signal, 1)
                unit_of.append(np.array([found.setdefault(u, len(found)) for u in own])[index])
        problems.raise_any()
        return Column(title, np.concatenate(values), list(found), np.concatenate(unit_of))

    def means(self, column: Column, signal: str) -> Floats:
        """Of interval values, in the signal's unit."""
        values, lengths_s = column.values.copy(), self._lengths_s[self._time_of]
        for number, unit in enumerate(column.units):
            own = slice(None) if len(column.units) == 1 else column.unit_of == number
            values[own] = units.convert(values[own], unit, signal, lengths_s[own])
        values = np.append(self._settle(values), np.nan)
        parts = np.array([values[rows] for rows in self._rows_at])
        if self.overlap:
            return np.asarray(parts.sum(axis=0))
        covered = np.array(self._rows_at) >= 0
        return np.where(covered.any(axis=0), np.where(covered, parts, 0).sum(axis=0), np.nan)

    def rates(self, column: Column, signal: str) -> tuple[Floats, Floats]:
        """Of a meter: the rates with gaps as NaN, and with what it counted across them."""
        values, unit = self._in_one_unit(column, signal)
        strict, known = np.zeros((2, len(self.edges_s) - 1))
        for group in self._groups:
            rows = _sound_readings(group.rows, values)
            if len(rows) < 2:
                return strict + np.nan, known + np.nan
            times_s, rises = self._utc_s[rows], np.diff(values[rows])
            rises[(rises < 0) & (rises > -_ROUNDING * values[rows[1:]])] = 0.0
            # A counter that is set back to 0 while it stands still has lost nothing.
            rises[1:][(values[rows[2:]] == 0) & (rises[:-1] == 0)] = 0.0
            rises[_jumps(rises, np.diff(times_s))] = np.nan
            rate = units.convert(np.where(rises < 0, np.nan, rises), unit, signal, np.diff(times_s))
            left_out = np.diff(np.searchsorted(self._utc_s[group.rows], times_s)) > 1
            late = np.diff(times_s) > self._reach_s[self._time_of[rows[:-1]]]
            if self.uneven and not late.all():  # a log of changes is silent while little passes
                late &= rises > np.nanquantile(rises[~late], 0.99)
            own = np.searchsorted(times_s, self.edges_s[:-1], "right") - 1
            known += np.append(rate, np.nan)[own]
            strict += np.append(np.where((left_out | late) & (rises != 0), np.nan, rate), np.nan)[
                own
            ]
        return strict, known

    def in_order(self, column: Column) -> list[Floats]:
        """Each series' readings as the file has them, without the missing ones."""
        parts = (column.values[group.rows] for group in self._groups)
        return [part[~np.isnan(part)] for part in parts]

    def _in_one_unit(self, column: Column, signal: str) -> tuple[Floats, str | None]:
        stated = [unit for unit in column.units if unit]
        if not stated or not all(map(units.is_amount, stated)):
            raise InputError(
                f"{self.name}, column '{column.title}': a meter counts an amount; set `unit`, "
                "such as kWh or m3"
            )
        sizes = np.array(
            [units.convert(np.ones(1), u or stated[0], signal, 1)[0] for u in column.units]
        )
        return self._settle(column.values * (sizes / sizes[0])[column.unit_of]), column.units[
            0
        ] or stated[0]

    def _settle(self, values: Floats) -> Floats:
        """Rows with one time count once if they agree. In a log, the later row holds."""
        for _, repeats, repeated in self._groups:
            there = ~np.isnan(values[repeats])
            repeats, repeated = repeats[there], repeated[there]
            blank = np.isnan(values[repeated]) | self.uneven
            values[repeated[blank]] = values[repeats[blank]]
            if not self.uneven:
                values[repeated[values[repeats] != values[repeated]]] = np.nan
        return values

    def place(self, row: int) -> tuple[TimeSeriesFile, int]:
        """A row's file, and its number there."""
        number = int(np.searchsorted(self._starts, row, "right")) - 1
        return self.files[number], int(self.files[number].instants.rows[row - self._starts[number]])

    def place_at(self, time_s: int) -> str:
        """The file and the line of the interval that holds this time."""
        interval = int(np.searchsorted(self.edges_s, time_s, "right")) - 1
        file, row = self.place(max(0, *(int(rows[interval]) for rows in self._rows_at)))
        return file.cells.place(row)

    def why_gap(self, column: Column, time_s: int) -> str | None:
        """None if this column has a value at that time."""
        interval = int(np.searchsorted(self.edges_s, time_s, "right")) - 1
        covered = any(rows[interval] >= 0 for rows in self._rows_at)
        for group, rows_at in zip(self._groups, self._rows_at, strict=True):
            own = int(np.searchsorted(self._utc_s[group.rows], time_s, "right"))
            row = rows_at[interval]
            before, after = group.rows[max(own - 1, 0)], group.rows[min(own, len(group.rows) - 1)]
            for suspect in (before, after) if self.meter else [row] * int(row >= 0):
                if cause := self._why_unsound(column, group, int(suspect)):
                    return cause
            earlier, later = column.values[[before, after]]
            if self.meter and (later < earlier or after in self._jump_rows(column, group)):
                file, number = self.place(after)
                return (
                    f"{file.cells.place(number)}: the register '{file.cells.find(column.title)}' "
                    f"{'falls' if later < earlier else 'jumps'} from {earlier:.12g} to "
                    f"{later:.12g}, as after a reset or a change of meter"
                )
            late = self._utc_s[after] - self._utc_s[before] > self._reach_s[self._time_of[before]]
            if (self.meter and (late or before == after)) or (
                row < 0 and (self.overlap or not covered)
            ):
                return self._no_row(int(before), int(after), time_s)
        return None

    def _jump_rows(self, column: Column, group: _Group) -> Ints:
        rows = _sound_readings(group.rows, column.values)
        return rows[1:][_jumps(np.diff(column.values[rows]), np.diff(self._utc_s[rows]))]

    def _why_unsound(self, column: Column, group: _Group, row: int) -> str | None:
        file, number = self.place(row)
        for repeat in group.repeats[group.repeated == row].tolist() * (not self.uneven):
            if abs(column.values[repeat] - column.values[row]) > 0:
                other, own = self.place(repeat)
                where = f"line {file.cells.lines[number]}" + f" of {file.path}" * (
                    other is not file
                )
                return (
                    f"{other.cells.place(own)}: {quoted(other.times.texts[own])} is a duplicate of "
                    f"the time on {where}, with another value, which a wrong time zone can cause"
                )
        if np.isnan(column.values[row]):
            cause = file.why_missing(file.cells.find(column.title), number)
            return f"{file.cells.place(number)}: {cause}"
        return None

    def _no_row(self, before: int, after: int, time_s: int) -> str:
        (file, first), (other, second) = self.place(before), self.place(after)
        when = format_time(instant(time_s + int(self._reach_s[self._time_of[before]]) * self.meter))
        if before == after:
            return f"{file.cells.place(first)}: no row for {when} lies beyond this one"
        if other is file and abs(second - first) > 1:
            between = np.arange(min(first, second), max(first, second))
            for row in between[np.isnan(file.times.wall_s[between])][:1].tolist():
                return f"{file.cells.place(row)}: {file.times.why_unreadable(row)}"
        return (
            f"{other.cells.place(second)}: {quoted(other.times.texts[second])} leaves a gap of "
            f"{self._utc_s[after] - self._utc_s[before]} s after line {file.cells.lines[first]}, "
            f"where the step is {self.step_s} s, so there is no row for {when}"
        )


def _sound_readings(rows: Ints, values: Floats) -> Ints:
    """Without missing ones, and without those at which a register drops out and comes back."""
    rows = rows[~np.isnan(values[rows])]
    levels = values[rows]
    firsts = np.flatnonzero(np.diff(levels, prepend=np.nan) != 0)
    held = levels[firsts]
    dips = np.zeros(len(held), dtype=bool)
    dips[1:-1] = (held[1:-1] < held[:-2] * (1 - _ROUNDING)) & (held[2:] >= held[:-2])
    return np.asarray(rows[~np.repeat(dips, np.diff(firsts, append=len(rows)))])


def _jumps(rises: Floats, lengths_s: Ints) -> NDArray[np.bool_]:
    """Single rises that dwarf both their neighbours and all but a few others."""
    if np.count_nonzero(rises > 0) < _LEAST_RISES:
        return np.zeros(len(rises), dtype=bool)
    found = np.ones(len(rises), dtype=bool)
    for sizes in (rises, rises / lengths_s):
        beside = np.maximum(np.append(sizes[1:], 0), np.append(0, sizes[:-1]))
        found &= sizes > _JUMP * np.maximum(beside, np.quantile(sizes[sizes > 0], 0.9))
    return found
