"""The time zone that a file states, and wall-clock times turned into UTC."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Ints
from cosim.errors import InputError
from cosim.inputs import vocabulary
from cosim.inputs.tables.cells import quoted

_GRAIN_S = 900  # clocks change on a quarter hour
_UTC = re.compile(r"(?<![a-z])(?:utc|gmt)(?:[ _]?([+-]) ?(\d\d?)(?::?(\d\d))?)?(?![a-z])")
_PLACE = re.compile(r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|Etc)/[\w/+-]+")
# An abbreviation often stands for local time with its summer time, whatever it should mean.
_LOCAL = {
    **dict.fromkeys(("cet", "cest", "mez", "mesz"), "Europe/Brussels"),
    **dict.fromkeys(("eet", "eest"), "Europe/Helsinki"),
    **dict.fromkeys(("west", "bst"), "Europe/Lisbon"),
}


class StatedZone(NamedTuple):
    """`loose` if the file's rows may yet show that it keeps standard time all year."""

    text: str
    zone: tzinfo
    loose: bool = False


class Localised(NamedTuple):
    """`skipped` rows lie in the hour that spring skips, and `twice` in the one autumn repeats."""

    utc_s: Ints
    skipped: NDArray[np.bool_]
    twice: NDArray[np.bool_]


def instant(time_s: int) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=int(time_s))


def time_zone(zone: str) -> ZoneInfo:
    try:
        return ZoneInfo(zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {quoted(zone)}; use a name such as Europe/Vienna or UTC"
        ) from None


def fixed(offset_s: float) -> tzinfo:
    return timezone(timedelta(seconds=offset_s))


def offset_s(zone: tzinfo, time_s: int) -> int:
    return round((instant(time_s).astimezone(zone).utcoffset() or timedelta()).total_seconds())


def standard_time(zone: tzinfo, time_s: int) -> tzinfo:
    """The zone without its summer time."""
    return fixed(min(offset_s(zone, time_s + days * 86_400) for days in (0, 120, 240)))


def zone_in(text: str) -> StatedZone | None:
    """Of a text such as `time (UTC+1)`, `HourUTC`, `MTU (CET/CEST)` or `Europe/Vienna`."""
    text = text[:200]
    if place := _PLACE.search(text):
        try:
            return StatedZone(place[0], time_zone(place[0]), True)
        except InputError:
            return None
    for word in vocabulary.words(text):
        if word in _LOCAL and word != "west":
            return StatedZone(word.upper(), time_zone(_LOCAL[word]), True)
    if re.search(r"\bWET/WEST\b", text):
        return StatedZone("WET/WEST", time_zone(_LOCAL["west"]), True)
    if mark := _UTC.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", text).lower()):
        seconds = int(mark[2] or 0) * 3600 + int(mark[3] or 0) * 60
        if seconds <= 14 * 3600:
            return StatedZone(mark[0].upper(), fixed(-seconds if mark[1] == "-" else seconds))
    return None


def zone_among(facts: Iterable[tuple[str, str]]) -> StatedZone | None:
    """From a file's pairs of name and value. An offset goes before a zone's name."""
    found = []
    for name, value in facts:
        words = vocabulary.words(name)
        named = "time zone" in " ".join(words) or any(
            vocabulary.ZONE.fullmatch(word) and word != "zone" for word in words
        )
        if (named or {"utc", "offset"} <= set(words)) and re.fullmatch(r"[-+]?\d+(\.\d+)?", value):
            seconds = float(value) * (1 if "seconds" in words else 3600)
            if abs(seconds) <= 14 * 3600:
                return StatedZone(f"UTC{seconds / 3600:+g}", fixed(seconds))
        # The zone of a time in the heading, such as that of the export, is not the rows'.
        dated = re.search(r"\d\d:\d\d:\d\d|\d{4}.*\d:\d\d", value)
        if (named or not name) and not dated and (zone := zone_in(value)):
            found.append((not named, zone))
    return min(found, key=lambda pair: pair[0])[1] if found else None


def localise(wall_s: Ints, zone: tzinfo) -> Localised:
    """For one series in the order of its rows, which tells the two autumn hours apart."""
    backwards = wall_s[0] > wall_s[-1]
    wall_s = wall_s[::-1] if backwards else wall_s
    early, late = _offsets_s(wall_s, zone)
    # An interval that ends with the repeated hour can bear the time at which that ends.
    on_hour = np.flatnonzero(wall_s % 3600 == 0)
    before, after = _offsets_s(wall_s[on_hour] - 1, zone)
    for end_s in np.unique(wall_s[on_hour[before > after]]).tolist():
        if len(rows := np.flatnonzero(wall_s == end_s)) == 2:
            early[rows] = before[on_hour == rows[0]]
    utc_s, twice = wall_s - early, early > late
    rows = np.flatnonzero(twice)
    for day in np.unique(wall_s[rows] // 86_400).tolist():
        own = rows[wall_s[rows] // 86_400 == day]
        second = np.ones(len(own), dtype=bool)
        second[np.unique(wall_s[own], return_index=True)[1]] = False
        second[1:] |= np.cumsum(np.diff(wall_s[own]) < 0) > 0
        utc_s[own[second]] = (wall_s - late)[own[second]]
    order = slice(None, None, -1 if backwards else 1)
    return Localised(utc_s[order], (early < late)[order], twice[order])


def _offsets_s(wall_s: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """Under the rule before a change of clocks, and under the rule after it."""

    def at(times_s: Ints, fold: int) -> Ints:
        local = (instant(time_s).replace(tzinfo=zone, fold=fold) for time_s in times_s.tolist())
        return np.array([(t.utcoffset() or timedelta()).total_seconds() for t in local], np.int64)

    days, index = np.unique(wall_s // 86_400, return_inverse=True)
    first, last = at(days * 86_400 - 3600, 0), at((days + 1) * 86_400 + 3600, 1)
    early, late = first[index], first[index]
    near = np.flatnonzero((first != last)[index])
    grains, index = np.unique(wall_s[near] // _GRAIN_S, return_inverse=True)
    early[near], late[near] = at(grains * _GRAIN_S, 0)[index], at(grains * _GRAIN_S, 1)[index]
    return early, late
