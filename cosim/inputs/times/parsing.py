"""A file's time column as evenly spaced instants in UTC."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from cosim.arrays import Ints
from cosim.clock import DAY_S, format_time
from cosim.errors import InputError
from cosim.inputs.tables.cells import Cells, quoted
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.times.formats import ORDERS, day_number, split_timestamp, time_of_day

_FIX = "write times like 2019-01-31T13:45Z"


def instant(time_s: int) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=int(time_s))


def time_zone(zone: str) -> ZoneInfo:
    try:
        return ZoneInfo(zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {quoted(zone)}; use a name such as Europe/Vienna or UTC"
        ) from None


def read_times(
    cells: Cells, timestamps: list[str], options: ReadOptions, header_offset_s: int | None
) -> tuple[int, int, Ints]:
    """The first instant and the step in seconds, and the rows in order of time."""
    utc = read_instants(cells, timestamps, options, header_offset_s, True)
    order = np.argsort(utc, kind="stable")
    return int(utc[order[0]]), _step_s(cells, timestamps, utc, order), order


def read_instants(
    cells: Cells,
    timestamps: list[str],
    options: ReadOptions,
    header_offset_s: int | None,
    series: bool,
) -> Ints:
    """Seconds since 1970. Only in a `series` does the order tell the autumn's two hours apart."""
    parts = [split_timestamp(" ".join(text.lower().split())) for text in timestamps]
    times = {text: time_of_day(text) for text in {time for _, time in parts}}
    parsed = [times[time] for _, time in parts]
    cells.refuse(
        np.flatnonzero([time is None for time in parsed]),
        lambda row: f"{quoted(timestamps[row])} is not a time; {_FIX}",
    )
    seconds = np.array([time[0] for time in parsed if time])
    offsets = np.array([time[1] for time in parsed if time], dtype=np.float64)
    if header_offset_s is not None:
        offsets[np.isnan(offsets)] = header_offset_s
    wall = _days(cells, timestamps, [day for day, _ in parts], options) * DAY_S + seconds
    utc = wall - np.nan_to_num(offsets).astype(np.int64)
    local = np.flatnonzero(np.isnan(offsets))
    if len(local):
        if options.zone is None:
            raise InputError(
                f"{cells.place(local[0])}: {quoted(timestamps[local[0]])} has no UTC offset; set "
                f"`{options.key}.zone` to the file's time zone, such as Europe/Vienna or UTC"
            )
        local = local[::-1] if wall[0] > wall[-1] else local
        utc[local] = _localise(cells, timestamps, wall, local, options.zone, options.key, series)
    return np.asarray(utc, dtype=np.int64)


def _days(cells: Cells, timestamps: list[str], dates: list[str], options: ReadOptions) -> Ints:
    """Day numbers, in the one order of day, month and year that the whole column allows."""
    index: dict[str, int] = {}
    rows = np.array([index.setdefault(text, len(index)) for text in dates])
    readings = [
        np.array([day_number(text, order) for text in index], dtype=np.float64)
        for order in ([options.date_order] if options.date_order else ORDERS)
    ]
    fullest = min(readings, key=lambda days: int(np.isnan(days).sum()))
    cells.refuse(
        np.flatnonzero(np.isnan(fullest)[rows]),
        lambda row: f"{quoted(timestamps[row])} is not a date, or not like the others; {_FIX}",
    )
    valid = [days for days in readings if not np.isnan(days).any()]
    # Rows are at most a day apart, so a date order that jumps by months is wrong.
    likely = [days for days in valid if (np.diff(np.unique(days)) == 1).all()] or valid
    differs = np.any([days != likely[0] for days in likely], axis=0)
    cells.refuse(
        np.flatnonzero(differs[rows])[:1],
        lambda row: (
            f"{quoted(timestamps[row])} is ambiguous: the file does not show "
            f"the order of day, month and year; {_FIX}, "
            f"or set `{options.key}.date_order` to dmy, mdy or ymd"
        ),
    )
    return np.asarray(likely[0][rows], dtype=np.int64)


def _localise(
    cells: Cells, timestamps: list[str], wall: Ints, rows: Ints, zone: str, key: str, series: bool
) -> Ints:
    import pandas as pd

    naive = pd.DatetimeIndex(wall[rows].astype("datetime64[s]"))
    # Of the hour that comes twice in autumn, the first is summer time.
    aware = naive.tz_localize(time_zone(zone), ambiguous=~naive.duplicated(), nonexistent="NaT")
    cells.refuse(
        rows[aware.isna()],
        lambda row: (
            f"{quoted(timestamps[row])} does not exist in {zone}, where clocks skip that hour; if "
            f"the file ignores summer time, set `{key}.zone` to UTC or Etc/GMT-1 (which is UTC+1)"
        ),
    )
    if not series:
        twice = f"comes twice in {zone}, as the clocks go back; {_FIX}"
        ambiguous = naive.tz_localize(time_zone(zone), ambiguous="NaT").isna()
        cells.refuse(rows[ambiguous], lambda row: f"{quoted(timestamps[row])} {twice}")
    return np.asarray(aware.as_unit("s").asi8, dtype=np.int64)


def _step_s(cells: Cells, timestamps: list[str], utc: Ints, order: Ints) -> int:
    if len(utc) < 2:
        raise InputError(f"{cells.path}: one row does not show the time step; give at least two")
    gaps = np.diff(utc[order])
    before = np.empty_like(order)
    before[order] = np.roll(order, 1)
    cells.refuse(
        order[1:][gaps == 0],
        lambda row: (
            f"{quoted(timestamps[row])} is a duplicate of the time on line "
            f"{cells.lines[before[row]]}; remove one row, or check the time zone"
        ),
    )
    lengths, counts = np.unique(gaps, return_counts=True)
    step_s = int(lengths[counts.argmax()])
    if step_s > DAY_S:
        raise InputError(f"{cells.path}: rows are {step_s} s apart; give at least one a day")
    cells.refuse(
        order[1:][gaps != step_s],
        lambda row: (
            f"{quoted(timestamps[row])} leaves a gap of {utc[row] - utc[before[row]]} s after line "
            f"{cells.lines[before[row]]}, but the file's step is {step_s} s; give a row for "
            f"{format_time(instant(utc[before[row]] + step_s))} and each step on, or check the "
            "time zone"
        ),
    )
    return step_s
