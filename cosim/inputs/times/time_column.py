"""Finds the columns that give a row's time, by their cells and then by their names."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow.compute as pc

from cosim.errors import InputError, Unsettled
from cosim.inputs import vocabulary
from cosim.inputs.tables.cells import UNNAMED, Cells, Strings
from cosim.inputs.times.formats import (
    ORDERS,
    TIGHT_RANGE,
    day_number,
    split_range,
    split_timestamp,
    time_of_day,
    with_year,
)
from cosim.inputs.times.zones import StatedZone, zone_in
from cosim.inputs.vocabulary import has_word

Kind = Literal["timestamp", "date", "clock", "code", "hour"]

_SAMPLES = 24
_NUMBER = re.compile(r"[-+]?(?:\d+|\d{1,3}(?:[., ]\d{3})+)(?:[.,]\d*)?")
_COMPACT = re.compile(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d([0-5]\d){0,2}")
_PLAIN_NAME = re.compile(r"(utc_|local_)?(time_?stamp|date[_/]?time|time|zeit)(_utc|_?[(\[].*)?")


class NoTimeColumn(InputError):
    """So the file is no time series, though it may be a table."""


@dataclass(frozen=True)
class TimeColumns:
    """A timestamp, or a date and a time of day. `hour` counts hours, from 0 or from 1."""

    date: tuple[str, ...]  # or year, month and day
    clock: str | None = None
    hour: str | None = None
    minute: str | None = None
    edge: Literal["start", "end"] | None = None
    zone: StatedZone | None = None
    until: "TimeColumns | None" = None

    @property
    def names(self) -> list[str]:
        return [*self.date, *filter(None, (self.clock, self.hour, self.minute))]

    def texts(self, cells: Cells) -> Strings:
        date = pc.binary_join_element_wise(*(cells.columns[name] for name in self.date), "-")
        if self.clock or self.hour:
            date = pc.replace_substring_regex(date, r"[ T]0?0:00(:00(\.0+)?)?$", "")
        if not self.clock:
            return date
        return pc.binary_join_element_wise(date, cells.columns[self.clock], " ")


def find_time_columns(cells: Cells, named: list[str], key: str) -> tuple[TimeColumns, set[str]]:
    """With all columns that hold times. `named` are the columns of the key `time_column`."""
    kinds = _kinds(cells, named)
    found = _candidates(cells, kinds)
    timed = {name for own in found for name in own.names}
    if named:
        fitting = [own for own in found if set(named) <= set(own.names)]
        own = TimeColumns((named[0],), named[1] if len(named) > 1 else None)
        chosen = fitting[0] if fitting else _described(cells, own)
    else:
        chosen = _choose(cells, found, f"`{key}.time_column`")
    ends = [own for own in found if own.edge == "end" and own.zone == chosen.zone]
    ends = ends or [own for own in found if own.edge == "end" and not own.zone]
    if ends and chosen.edge != "end":
        chosen = replace(chosen, edge="start", until=ends[0])
    return chosen, timed | set(chosen.names) | {n for n, k in kinds.items() if k == "clock"}


def all_time_columns(cells: Cells, named: list[str]) -> list[TimeColumns]:
    """For a file whose rows each have several times."""
    return _candidates(cells, _kinds(cells, named))


def _kinds(cells: Cells, named: list[str]) -> dict[str, Kind]:
    return {name: kind for name in cells.columns if (kind := _kind(cells, name, name in named))}


def _choose(cells: Cells, found: list[TimeColumns], key: str) -> TimeColumns:
    def rank(own: TimeColumns) -> tuple[bool, ...]:
        texts = own.texts(cells.take(_spread(len(cells.lines)))).to_pylist()
        exact = own.zone is not None or bool(
            re.search(r"(Z|[+-]\d\d:?\d\d)$", texts[len(texts) // 2])
        )
        named = any(has_word(cells.title(name), vocabulary.TIME) for name in own.names)
        plain = bool(_PLAIN_NAME.fullmatch(own.names[-1]))
        civil = not has_word(cells.title(own.names[-1]), vocabulary.SOLAR_TIME)
        varies = len(set(texts)) > 1
        return varies, civil, own.edge != "end", plain, exact, own.edge == "start", named

    if not found:
        # Its cells are no times; the message about them is of more use than "no time column".
        for name in cells.columns:
            if name == UNNAMED or _PLAIN_NAME.fullmatch(name) or name in ("date", "datum"):
                return TimeColumns((name,))
        raise NoTimeColumn(
            f"{cells.path}: no time column; name the column of times 'time', or set {key}"
        )
    ranks = [rank(own) for own in found]
    best = [own for own, own_rank in zip(found, ranks, strict=True) if own_rank == max(ranks)]
    if any(not own.texts(cells).equals(best[0].texts(cells)) for own in best[1:]):
        names = ", ".join(own.names[-1] for own in best)
        raise Unsettled(
            f"{cells.path}: several time columns ({names}); keep one, or set {key}",
            "time_column",
            (own.names[-1] for own in best),
        )
    return best[0]


def _candidates(cells: Cells, kinds: dict[str, Kind]) -> list[TimeColumns]:
    def having(*wanted: Kind) -> list[str]:
        return [name for name, kind in kinds.items() if kind in wanted]

    def part(pattern: re.Pattern[str]) -> str | None:
        titles = {name: " ".join(vocabulary.words(cells.title(name))) for name in cells.columns}
        return next((name for name, title in titles.items() if pattern.fullmatch(title)), None)

    found = [TimeColumns((name,)) for name in having("timestamp")]
    dates: list[tuple[str, ...]] = [(name,) for name in having("date")]
    parts = tuple(filter(None, map(part, (vocabulary.YEAR, vocabulary.MONTH, vocabulary.DAY))))
    dates = dates or [parts] * (len(parts) == 3)
    for clock in having("clock") if dates else ():
        alike = [date for date in dates if _edge(cells, date) == _edge(cells, (clock,))]
        found.append(TimeColumns((alike or dates)[0], clock))
    if dates and not found and (hours := having("hour")):
        found = [TimeColumns(dates[0], hour=hours[0], minute=part(vocabulary.MINUTE))]
    found = found or [TimeColumns((name,)) for name in having("code")]
    return [_described(cells, own) for own in found or map(TimeColumns, dates)]


def _described(cells: Cells, own: TimeColumns) -> TimeColumns:
    said = [
        text for name in own.names for text in (cells.title(name), *cells.remarks.get(name, ()))
    ]
    first = cells.columns[own.names[-1]][0].as_py()
    said += re.findall(r" - .*\((.*)\)$", first[:100])  # a zone after a range is that of both ends
    zone = next(filter(None, map(zone_in, said)), None)
    return replace(own, edge=_edge(cells, tuple(own.names[::-1])), zone=zone)


def _edge(cells: Cells, names: tuple[str, ...]) -> Literal["start", "end"] | None:
    for name in names:
        if has_word(cells.title(name), vocabulary.START):
            return "start"
        if has_word(cells.title(name), vocabulary.END):
            return "end"
    return None


def _spread(rows: int) -> np.ndarray:
    """Neighbours, which differ in their time of day, at the start and in the middle."""
    half = _SAMPLES // 2
    return np.unique(np.r_[:half, rows // 2 : rows // 2 + half].clip(0, rows - 1))


def _kind(cells: Cells, name: str, named: bool) -> Kind | None:
    title = cells.title(name)
    timely = named or name == UNNAMED or has_word(title, vocabulary.TIME)
    texts = cells.columns[name].take(_spread(len(cells.lines))).to_pylist()
    texts = [" ".join(text.lower().split()) for text in texts if text]
    kinds = [kind for text in texts if (kind := _cell_kind(text, timely))]
    if 2 * len(kinds) <= len(texts):
        return None
    if "hour" in kinds:
        return "hour" if has_word(title, vocabulary.HOUR) else None
    return "timestamp" if "timestamp" in kinds else max(kinds, key=kinds.count)


def _cell_kind(text: str, timely: bool) -> Kind | None:
    if number := _NUMBER.fullmatch(text):
        if not timely and not _COMPACT.fullmatch(text):
            return None
        if text.isdigit() and int(text[:3]) <= 25:
            return "hour"
    text = TIGHT_RANGE.sub(r"\1", split_range(text)[0])
    if time_of_day(text) and (timely or ":" in text):
        return "clock"
    date, clock = split_timestamp(text)
    [date] = with_year([date]) or [date]
    if not (time := time_of_day(clock)) or all(day_number(date, o) is None for o in ORDERS):
        return None
    if time == (0, None) and (not number or len(text) <= 8):
        return "date"
    return "code" if number else "timestamp"
