"""A column of timestamps as wall-clock times, with their offsets and their intervals' lengths."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.clock import DAY_S
from cosim.errors import Unsettled
from cosim.inputs.tables.cells import Cells, Strings, quoted
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.times.formats import (
    ORDERS,
    TIGHT_RANGE,
    day_number,
    split_range,
    split_timestamp,
    time_of_day,
    with_year,
)

FIX = "write times like 2019-01-31T13:45Z"
_CHUNK_ROWS = 100_000


class WallTimes(NamedTuple):
    """Seconds since 1970 as a clock on the wall shows them; NaN where a cell holds no time."""

    wall_s: Floats
    offset_s: Floats  # NaN where the cell gives none
    length_s: Floats  # NaN where the cell is no range
    has_year: bool
    closes_days: bool  # its midnights belong to the day before, as 24:00 does


def parse_times(cells: Cells, texts: Strings, options: ReadOptions) -> WallTimes:
    """Each date and each time of day is parsed once, however often it comes."""
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    codes = np.zeros((len(texts), 3), dtype=np.int64)
    ends = {"": 0}
    for first in range(0, len(texts), _CHUNK_ROWS):
        chunk = texts[first : first + _CHUNK_ROWS].to_pylist()
        codes[first : first + len(chunk)] = [
            (
                dates.setdefault(date, len(dates)),
                clocks.setdefault(clock, len(clocks)),
                ends.setdefault(end, len(ends)),
            )
            for date, clock, end in _parts(chunk)
        ]
    end_s = _clocks(ends)[codes[:, 2], 0]
    pairs = [TIGHT_RANGE.fullmatch(text) for text in clocks]
    starts = list(clocks)
    if len({pair[2] for pair in pairs if pair}) > 2:  # a zone has no more than two offsets
        starts = [pair[1] if pair else text for pair, text in zip(pairs, clocks, strict=True)]
        end_s = _clocks([pair[2] if pair else "" for pair in pairs])[codes[:, 1], 0]
    seconds, offset_s = _clocks(starts)[codes[:, 1]].T
    dated = with_year(list(dates))
    wall_s = _days(cells, texts, dated or list(dates), codes[:, 0], options) * DAY_S + seconds
    # 00:00 after 23:45 of the same date is that day's end.
    late = np.flatnonzero(
        (seconds[1:] == 0) & (np.diff(codes[:, 0]) == 0) & (seconds[:-1] > 79_000)
    )
    late = late[wall_s[late] > wall_s[late - 1]] + 1
    wall_s[late] += DAY_S
    closing = len(late) + np.count_nonzero(seconds == DAY_S)
    closes_days = len(texts) >= 24 and closing > np.count_nonzero(seconds == 0) - len(late)
    return WallTimes(wall_s, offset_s, (end_s - seconds) % DAY_S, not dated, bool(closes_days))


def _parts(texts: list[str]) -> Iterator[tuple[str, str, str]]:
    for text in texts:
        start, end = split_range(" ".join(text.lower().split()))
        yield *split_timestamp(start), end


def _clocks(texts: Iterable[str]) -> Floats:
    return np.array([time_of_day(text) or (None, None) for text in texts], dtype=np.float64)


def _days(
    cells: Cells, texts: Strings, dates: list[str], rows: Ints, options: ReadOptions
) -> Floats:
    """Day numbers, in the one order of day, month and year that the whole column allows."""
    readings = [
        np.array([day_number(text, order) for text in dates], dtype=np.float64)
        for order in ([options.date_order] if options.date_order else ORDERS)
    ]
    fewest = min(int(np.isnan(days).sum()) for days in readings)
    valid = [days for days in readings if np.isnan(days).sum() == fewest]

    def jumps(days: Floats) -> int:
        return int(np.count_nonzero(np.diff(np.unique(days[~np.isnan(days)])) > 1))

    # Most days follow each other, so an order that jumps by months far more often is wrong.
    least = min(map(jumps, valid))
    likely = [days for days in valid if jumps(days) <= 3 * least] or valid
    differs = np.any([np.nan_to_num(days) != np.nan_to_num(likely[0]) for days in likely], axis=0)
    for row in np.flatnonzero(differs[rows])[:1].tolist():
        raise Unsettled(
            f"{cells.place(row)}: {quoted(texts[row])} is ambiguous: the file does not show "
            f"the order of day, month and year; {FIX}, "
            f"or set `{options.key}.date_order` to dmy, mdy or ymd",
            "date_order",
            ("dmy", "mdy", "ymd"),
        )
    return likely[0][rows]
