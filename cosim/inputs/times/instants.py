"""The instants of a file's rows in UTC, from its cells, what it says of its zone, and the keys."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from cosim.arrays import Floats, Ints
from cosim.clock import DAY_S
from cosim.errors import InputError, Unsettled, warn
from cosim.inputs.tables.cells import Cells, Strings, quoted
from cosim.inputs.tables.numbers import Numbers
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.times.parsing import FIX, WallTimes, parse_times
from cosim.inputs.times.time_column import TimeColumns
from cosim.inputs.times.typical_year import as_one_year
from cosim.inputs.times.zones import (
    StatedZone,
    fixed,
    localise,
    offset_s,
    standard_time,
    time_zone,
    zone_among,
    zone_in,
)

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Instants:
    """Of the `rows` that have a time. `length_s` is NaN where the file does not give it."""

    rows: Ints
    utc_s: Ints
    wall_s: Ints
    length_s: Floats
    at_end: bool
    zone: tzinfo
    zone_text: str
    edge_stated: bool
    has_year: bool


class RowTimes:
    """The wall-clock times of a file's rows. Titles and totals around the data have none."""

    def __init__(self, cells: Cells, columns: TimeColumns, options: ReadOptions) -> None:
        self._cells, self._columns, self._options = cells, columns, options
        self.texts = columns.texts(cells)
        self._times = times = parse_times(cells, self.texts, options)
        self.wall_s, self._length_s = times.wall_s, times.length_s
        self._edge = columns.edge or ("end" if times.closes_days else None)
        self._elapsed_s: Floats | None = None
        if columns.hour:
            self._add_hours(columns.hour)
        if not np.isnan(self._length_s).all():
            self._edge = "start"
        elif columns.until:
            end_s = parse_times(cells, columns.until.texts(cells), options).wall_s
            self._length_s = (end_s - self.wall_s) % DAY_S
        # An interval that ends at 00:59 or 00:59:59 is a whole hour.
        self._length_s += (self._length_s % 60 == 59) + 60 * (self._length_s % 300 == 240)
        self._length_s[self._length_s == 0] = np.nan
        self._refuse_unreadable()
        if (joined_s := as_one_year(self.wall_s)) is not None:
            self.wall_s, self._times = joined_s, times._replace(has_year=False)

    def _add_hours(self, column: str) -> None:
        numbers, minute = Numbers(self._cells), self._columns.minute
        hours = numbers.readings(column)
        if (
            minute is None
            and np.nanmin(hours) >= 1
            and (np.nanmax(hours) >= 24 or self._edge == "end")
        ):
            hours, self._edge = hours - 1, "start"
        since_midnight_s = 3600 * hours + (60 * numbers.readings(minute) if minute else 0)
        # A 25th hour, or 23 in a row without a 24th, shows that hours are counted and not read.
        _, day, counts = np.unique(self.wall_s, return_inverse=True, return_counts=True)
        last = np.zeros(len(counts))
        np.fmax.at(last, day, hours)
        counted = (last == 24) | ((last == 22) & (counts % 23 == 0))
        self._elapsed_s = np.where(counted[day], since_midnight_s, 0.0)
        self.wall_s = self.wall_s + since_midnight_s

    def _refuse_unreadable(self) -> None:
        """A row without a time is a gap, unless a date in it is misspelt or most rows are such."""
        bad = np.isnan(self.wall_s)
        dated = pc.match_substring_regex(self.texts, r"^\d+[-./]\d+[-./]\d+( +\d+:\d+(:\d+)?)?$")
        if 2 * bad.sum() <= len(bad) and len(bad) > 24:
            return
        wrong = bad & (dated.to_numpy(zero_copy_only=False) | (2 * bad.sum() > len(bad)))
        self._cells.refuse(np.flatnonzero(wrong), self.why_unreadable)

    def why_unreadable(self, row: int) -> str:
        text = self.texts[row].as_py()
        wrong = "time" if re.search(r"\d:\d", text) else "date"
        return f"{quoted(text)} is not a {wrong}, or not like the others; {FIX}"

    def instants(self, groups: Ints) -> Instants:
        """`groups` numbers the series that share the file; a row with -1 is left out."""
        options, path = self._options, self._cells.path
        rows = np.flatnonzero((groups >= 0) & ~np.isnan(self.wall_s))
        if len(rows) < 2:
            raise InputError(f"{path}: one row does not show the time step; give at least two")
        if not self._times.has_year:
            rows = self._longest_year(rows)
        wall_s, offsets_s = self.wall_s[rows].astype(np.int64), self._times.offset_s[rows]
        if self._cet_is_local(rows):
            offsets_s[:] = np.nan
        utc_s = wall_s - np.nan_to_num(offsets_s).astype(np.int64)
        zone, text = fixed(np.nan_to_num(offsets_s[-1])), "in each timestamp"
        kept = np.ones(len(rows), dtype=bool)
        if (local := np.isnan(offsets_s)).any():
            stated = self._zone(rows[local])
            zone, text = stated.zone, stated.text
            utc_s[local], kept[local] = self._localise(rows, local, groups[rows], zone)
            if stated.loose and self._ignores_summer_time(rows, utc_s, kept, zone):
                zone, text = standard_time(zone, wall_s[0]), f"{text} without summer time"
                utc_s[local], kept[:] = wall_s[local] - offset_s(zone, 0), True
            self._refuse_skipped(rows[~kept], text)
        at_end = options.stamps == "end" if options.stamps else self._edge == "end"
        length_s = self._length_s[rows[kept]]
        if options.stamps and self._edge not in (None, options.stamps):
            length_s[:] = np.nan
            warn(
                f"{path.name} says that its times mark the {self._edge} of each interval, but "
                f"`{options.key}.stamps` says {options.stamps}; the key is used"
            )
        stated_edge, has_year = bool(options.stamps or self._edge), self._times.has_year
        return Instants(
            rows[kept],
            utc_s[kept],
            wall_s[kept],
            length_s,
            at_end,
            zone,
            text,
            stated_edge,
            has_year,
        )

    def _longest_year(self, rows: Ints) -> Ints:
        """Simulations write their design days before the year."""
        parts = np.split(rows, np.flatnonzero(np.diff(self.wall_s[rows]) < 0) + 1)
        longest = max(parts, key=len)
        if len(np.unique(self.wall_s[rows])) == len(rows) or 2 * len(longest) < len(rows):
            return rows
        if len(longest) < len(rows):
            line = self._cells.lines[longest[0]]
            warn(f"{self._cells.path.name} holds several periods; that from line {line} is used")
        return longest

    def _cet_is_local(self, rows: Ints) -> bool:
        """Each cell says CET, yet the times skip or repeat an hour when the clocks change."""
        if not np.all(self._times.offset_s[rows] == 3600) or not self._cell_zone(rows[0]):
            return False
        wall_s = self.wall_s[rows].astype(np.int64)
        local_s = localise(wall_s, time_zone("Europe/Brussels")).utc_s
        return irregularity(local_s) < irregularity(wall_s)

    def _cell_zone(self, row: int) -> StatedZone | None:
        zone = zone_in(self.texts[row].as_py())
        return zone if zone and zone.loose else None

    def _zone(self, rows: Ints) -> StatedZone:
        cells, options, first_s = self._cells, self._options, int(self.wall_s[rows[0]])
        stated = self._columns.zone or zone_among(cells.facts) or self._cell_zone(rows[0])
        if options.zone:
            # An offset in the column's own name is part of its times, as one in each cell is.
            name = cells.title(self._columns.names[-1])
            named = filter(None, (zone_in(cells.title(own)) for own in self._columns.names))
            exact = any(not zone.loose for zone in named)
            given = StatedZone(options.zone, time_zone(options.zone))
            times_s = np.linspace(self.wall_s[rows].min(), self.wall_s[rows].max(), 50).astype(int)
            if stated and not any(
                all(offset_s(given.zone, t) == offset_s(own, t) for t in times_s.tolist())
                for own in (stated.zone, standard_time(stated.zone, first_s))[: 1 + stated.loose]
            ):
                warn(
                    f"{cells.path.name} says that the times in '{name}' are in {stated.text}, but "
                    f"`{options.key}.zone` says {options.zone}; "
                    + ("the column's name is used" if exact else "the key is used")
                )
            stated = stated if exact else given
        if not self._times.has_year:  # so it has no day on which clocks change
            stated = stated or StatedZone(options.study_zone, time_zone(options.study_zone))
            return StatedZone(f"{stated.text}, standard time", standard_time(stated.zone, first_s))
        if stated is None:
            raise _zone_needed(cells, self.texts, rows[0], options.key)
        return stated

    def _localise(self, rows: Ints, local: Mask, groups: Ints, zone: tzinfo) -> tuple[Ints, Mask]:
        """With the rows to keep: not those in a skipped hour whose place another row has."""
        elapsed_s = 0 if self._elapsed_s is None else self._elapsed_s[rows].astype(np.int64)
        wall_s = self.wall_s[rows].astype(np.int64) - elapsed_s
        utc_s, kept = np.empty_like(wall_s), np.ones(len(rows), dtype=bool)
        for group in np.unique(groups).tolist():
            own = np.flatnonzero(groups == group)
            utc_s[own], skipped, _ = localise(wall_s[own], zone)
            if skipped.any():
                others_s = utc_s[own[~skipped]]
                later_s = np.sort(others_s[others_s >= utc_s[own[skipped]].min() - 1])
                hour_s = utc_s[own[skipped]] // 3600 * 3600
                after = np.searchsorted(later_s, hour_s).clip(0, max(len(later_s) - 1, 0))
                free = later_s[after] > utc_s[own[skipped]] if len(later_s) else False
                kept[own[skipped]] = free
        return (utc_s + elapsed_s)[local].astype(np.int64), kept[local]

    def _ignores_summer_time(self, rows: Ints, utc_s: Ints, kept: Mask, zone: tzinfo) -> bool:
        if not self.empty(rows[~kept]).all():
            return True
        return bool(kept.all()) and irregularity(self.wall_s[rows]) < irregularity(utc_s)

    def _refuse_skipped(self, rows: Ints, zone: str) -> None:
        self._cells.refuse(
            rows[~self.empty(rows)],
            lambda row: (
                f"{quoted(self.texts[row])} does not exist in {zone}, where clocks skip that hour; "
                f"if the file ignores summer time, set `{self._options.key}.zone` to UTC or "
                "Etc/GMT-1 (which is UTC+1)"
            ),
        )

    def empty(self, rows: Ints) -> Mask:
        """Whether these rows have no reading; exports often keep a place for the skipped hour."""
        filled = np.zeros(len(rows), dtype=bool)
        if not len(rows):
            return filled
        timed = {*self._columns.names, *(self._columns.until or self._columns).names}
        others = self._cells.columns.keys() - timed
        for name in others - self._cells.constant.keys() or others:
            number = r"^[-+]?[\d.,]*[1-9][\d.,]*([eE][-+]?\d+)?$"
            found = pc.match_substring_regex(self._cells.columns[name].take(rows), number)
            filled |= found.to_numpy(zero_copy_only=False)
        return ~filled


def _zone_needed(cells: Cells, texts: Strings, row: int, key: str) -> Unsettled:
    return Unsettled(
        f"{cells.place(row)}: {quoted(texts[row])} has no UTC offset; set "
        f"`{key}.zone` to the file's time zone, such as Europe/Vienna or UTC",
        "zone",
    )


def irregularity(times_s: Ints | Floats) -> int:
    """How often the distance from one row to the next changes."""
    return int(np.count_nonzero(np.diff(np.sort(times_s), 2)))


def separate_instants(
    cells: Cells, texts: Strings, title: str, options: ReadOptions, twice_ok: bool = False
) -> Ints:
    """For times that form no series, so that their order cannot tell autumn's hours apart.

    With `twice_ok`, a time in that hour is read as its order suggests, and not refused.
    """
    times: WallTimes = parse_times(cells, texts, options)
    cells.refuse(
        np.flatnonzero(np.isnan(times.wall_s) | (not times.has_year)),
        lambda row: f"{quoted(texts[row])} is not a time, or not like the others; {FIX}",
    )
    wall_s, local = times.wall_s.astype(np.int64), np.flatnonzero(np.isnan(times.offset_s))
    utc_s: Ints = wall_s - np.nan_to_num(times.offset_s).astype(np.int64)
    if not len(local):
        return utc_s
    stated = zone_in(title) or zone_among(cells.facts)
    if stated:
        zone = stated.zone
    elif options.zone:
        zone = time_zone(options.zone)
    else:
        raise _zone_needed(cells, texts, local[0], options.key)
    utc_s[local], skipped, twice = localise(wall_s[local], zone)
    twice &= not twice_ok
    for rows, what in ((local[skipped], "does not exist"), (local[twice], "comes twice")):
        text = f"{what} in {zone}, as the clocks change; {FIX}"
        cells.refuse(rows, lambda row, text=text: f"{quoted(texts[row])} {text}")  # type: ignore[misc]
    return utc_s
