"""The hourly weather formats, each with its own meaning of a timestamp. See docs/weather.md."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.errors import InputError
from cosim.inputs.series.series import FileSeries
from cosim.inputs.weather.quantity import AIR, DIFFUSE, GLOBAL, Quantity, Site, WeatherFile, limits
from cosim.inputs.weather.reference_years import radiation_edges_h

YEAR_H = 8760
MAX_LINES = 500_000
_MAX_HOURS = 200 * YEAR_H
_EPOCH = date(1970, 1, 1).toordinal()
_COMMON_YEAR = 2019
_NUMBER = r"([-+]?\d+(?:[.,]\d+)?)"
_SUN_OFFSET = r"irradiance time offset \(h\):\s*" + _NUMBER


@dataclass(frozen=True)
class _Hours:
    """`hours` since 1970 has one for each row, on a clock `ahead_h` ahead of UTC.

    Temperature is read `air_at_h` into its hour. Irradiance is the mean over an hour that starts
    `sun_late_h` after it. Each of `columns` is the sum of the columns named, times a factor.
    """

    rows: "_Rows"
    hours: Ints
    typical: bool
    columns: dict[str, tuple[list[str], float]]
    site_deg: Site | None = None
    ahead_h: float = 0.0
    air_at_h: float = 1.0
    sun_late_h: Floats | float = 0.0

    def quantity(self, signal: str) -> Quantity:
        """Every format's mark for 'missing' is out of range."""
        rows, (names, factor), (low, high) = self.rows, self.columns[signal], limits(signal)
        parts = np.array([rows.numbers(name) * factor for name in names])
        parts[~((parts >= low) & (parts <= high))] = np.nan
        slots, ahead_s = self.hours - self.hours[0], 900 * round(4 * self.ahead_h)
        values = np.full(slots[-1] + 1, np.nan)
        values[slots] = parts.sum(axis=0)
        edges_s = 3600 * (self.hours[0] + np.arange(len(values) + 1)) - ahead_s

        def row_at(time_s: int) -> int:
            return int(np.searchsorted(edges_s[slots + 1], time_s, "right"))

        def why_gap(_: str, time_s: int) -> str:
            if edges_s[slots[row := row_at(time_s)]] > time_s:
                gap_h = slots[row] - slots[row - 1] - 1
                return f"{rows.place(row)}: a gap of {gap_h} h before this row"
            name = names[int(np.isnan(parts[:, row]).argmax())]
            cell = rows.cells(name)[row][:20]
            return f"{rows.place(row)}: '{name}' is missing or impossible ('{cell}')"

        series = FileSeries(
            str(rows.path), edges_s, 3600, {signal: values if signal == AIR else values.clip(0)},
            ahead_s if self.typical else None, why_gap=why_gap,
            place_at=lambda time_s: rows.place(row_at(time_s)),
        )  # fmt: skip
        quantity = Quantity(
            signal, series, " + ".join(names), smooth=True, unit="as the format has it"
        )
        if signal == AIR:
            return replace(quantity, read_at=self.air_at_h)
        return replace(quantity, late_s=3600 * self.sun_late_h)


class _Rows:
    """The rows that start with a digit, from line `first` on, and where each stands in the file."""

    def __init__(self, path: Path, lines: list[str], first: int, names: list[str]) -> None:
        self.path, self.names = path, names
        self.lines = [i for i in range(first, len(lines)) if re.match(r'[\s"]*\d', lines[i])]
        self._texts = [lines[i] for i in self.lines]
        if len(self.lines) < 2:
            raise InputError(f"{path}: fewer than two rows of weather; give the whole file")

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row] + 1}"

    def cells(self, name: str) -> list[str]:
        if name not in self.names:
            raise InputError(f"{self.path} has no column '{name}'; download it with that column")
        at = self.names.index(name)
        # A row cut short could end in half a number.
        width = min(len(self.names), at + 2)
        rows = (_split(text, at + 1) for text in self._texts)
        return [row[at].strip(' "') if len(row) >= width else "" for row in rows]

    def numbers(self, name: str) -> Floats:
        return np.array([_number(cell) for cell in self.cells(name)])

    def hours(self, day: Floats, hour: Floats, typical: bool) -> Ints:
        """Since 1970, and rising. `day` is YYYYMMDD, and `hour` counts from 0."""
        hours: Ints = np.zeros(len(day), dtype=np.int64)
        for row, (code, start) in enumerate(zip(day.tolist(), hour.tolist(), strict=True)):
            try:
                year = _COMMON_YEAR if typical else int(code) // 10_000
                days = date(year, int(code) // 100 % 100, int(code) % 100).toordinal() - _EPOCH
                hours[row] = 24 * days + range(24).index(start)
            except (ValueError, OverflowError):
                raise InputError(
                    f"{self.place(row)}: not a valid date and hour; correct it"
                ) from None
        for row in np.flatnonzero(np.diff(hours) < 1)[:1].tolist():
            raise InputError(
                f"{self.place(row + 1)}: this hour is repeated or out of order; keep one station, "
                "each hour once"
            )
        if (span_h := hours[-1] - hours[0] + 1) > _MAX_HOURS:
            row = int(np.diff(hours).argmax()) + 1
            raise InputError(f"{self.place(row)}: the file spans over 200 years; correct the date")
        if typical and span_h != YEAR_H:
            raise InputError(
                f"{self.path}: a typical year has {YEAR_H} hours, not {span_h}; give the whole file"
            )
        return hours


def read_hours(path: Path, text: str) -> WeatherFile | None:
    """None if the text is in none of these formats."""
    head = [line.strip().lower() for line in text[:50_000].split("\n")[:200]]
    formats: list[tuple[str, str, Callable[[Path, list[str], list[str], int], _Hours]]] = [
        ("an EPW file", r'"?location"?[,;\t](?!.*latitude)([^,;\t]*[,;\t]){8}', _epw),
        ("a PVGIS typical year", r'"?time\(utc\).*g\(h\)', _pvgis),
        ("a KNMI hourly file", r"(?=.*\bstn\b).*\byyyymmdd\b", _knmi),
        ("a DWD test reference year", r"(rg\s+is|rw\s+hw)\s+mm\s+dd\s+hh", _dwd),
    ]
    for kind, pattern, read in formats:
        for at, line in enumerate(head):
            if len(line) < 2000 and re.match(pattern, line):
                if text.count("\n") > MAX_LINES:
                    raise InputError(f"{path}: more than {MAX_LINES:,} lines; shorten the file")
                own = read(path, text.split("\n"), head, at)
                found = {signal: own.quantity(signal) for signal in own.columns}
                return WeatherFile(kind, found, own.site_deg, f"UTC{own.ahead_h:+g}", True)
    return None


def _epw(path: Path, lines: list[str], head: list[str], at: int) -> _Hours:
    names = ["year", "month", "day", "hour", *[""] * 13]
    names[6], names[13], names[15] = "dry bulb", "global horizontal", "diffuse horizontal"
    rows = _Rows(path, lines, at + 1, names)
    fields = [_number(field) for field in _split(head[at].rstrip(",;\t"))]
    latitude_deg, longitude_deg, ahead_h = [np.nan, np.nan, np.nan, np.nan, *fields][-4:-1]
    if not (abs(latitude_deg) <= 90 and abs(longitude_deg) <= 180 and abs(ahead_h) <= 14):
        raise InputError(
            f"{path}, line {at + 1}: must end in latitude, longitude, time zone and elevation; "
            "correct it"
        )
    day = rows.numbers("year") * 10_000 + rows.numbers("month") * 100 + rows.numbers("day")
    dates = day % 10_000
    typical = len(day) == YEAR_H and dates[0] == 101 and 229 not in dates
    mixed = bool((np.diff(day // 10_000) < 0).any())
    starts = rows.hours(day, rows.numbers("hour") - 1, typical or mixed)
    columns = {AIR: ([names[6]], 1.0), GLOBAL: ([names[13]], 1.0), DIFFUSE: ([names[15]], 1.0)}
    hours = _Hours(rows, starts, typical or mixed, columns, (latitude_deg, longitude_deg), ahead_h)
    if (offset_h := _stated(head, _SUN_OFFSET)) is not None:
        # PVGIS writes its UTC rows unchanged, whatever time zone the header names.
        return replace(hours, ahead_h=0.0, air_at_h=0.0, sun_late_h=offset_h + 0.5)
    return hours


def _pvgis(path: Path, lines: list[str], head: list[str], at: int) -> _Hours:
    rows = _Rows(path, lines, at + 1, _names(head[at]))
    timestamps = [cell.partition(":") for cell in rows.cells("time(utc)")]
    day, time = np.array([(_number(day), _number(time)) for day, _, time in timestamps]).T
    starts = rows.hours(day, time // 100, typical=True)
    columns = {AIR: (["t2m"], 1.0), GLOBAL: (["g(h)"], 1.0), DIFFUSE: (["gd(h)"], 1.0)}
    north = _stated(head, r"latitude \(decimal degrees\):\s*" + _NUMBER)
    east = _stated(head, r"longitude \(decimal degrees\):\s*" + _NUMBER)
    site_deg = None if north is None or east is None else (north, east)
    # Irradiance is a snapshot, which stands for the hour around it.
    late_h = (_stated(head, _SUN_OFFSET) or 0.0) + time[0] % 100 / 60 - 0.5
    return _Hours(rows, starts, True, columns, site_deg, air_at_h=0.0, sun_late_h=late_h)


def _knmi(path: Path, lines: list[str], head: list[str], at: int) -> _Hours:
    rows = _Rows(path, lines, at + 1, ["hh" if n == "h" else n for n in _names(head[at])])
    starts = rows.hours(rows.numbers("yyyymmdd"), rows.numbers("hh") - 1, typical=False)
    columns = {AIR: (["t"], 0.1), GLOBAL: (["q"], 1e4 / 3600)}
    columns = {signal: own for signal, own in columns.items() if own[0][0] in rows.names}
    return _Hours(rows, starts, False, columns, site_deg=(52.1, 5.18))  # De Bilt, mid-country


def _dwd(path: Path, lines: list[str], head: list[str], at: int) -> _Hours:
    rows = _Rows(path, lines, at + 1, head[at].split())
    starts = rows.hours(rows.numbers("mm") * 100 + rows.numbers("dd"), rows.numbers("hh") - 1, True)
    columns = {AIR: (["t"], 1.0), GLOBAL: (["b", "d"], 1.0), DIFFUSE: (["d"], 1.0)}
    hours = _Hours(rows, starts, True, columns, ahead_h=1.0)
    angles = re.findall(r"(\d{1,3})[^\d\s]{1,2}\s*(\d\d?)'", "\n".join(head[:at]))
    if "ik" not in rows.names or len(angles) != 2:
        return hours
    north, east = (int(degrees) + int(minutes) / 60 for degrees, minutes in angles)
    flags = rows.numbers("ik")[np.searchsorted(starts, starts[0] + np.arange(YEAR_H))]
    late_h = radiation_edges_h(flags, east) - np.arange(YEAR_H + 1)
    return replace(hours, site_deg=(north, east), sun_late_h=late_h)


def _split(line: str, most: int = -1) -> list[str]:
    return line.split(next((mark for mark in ";\t," if mark in line), None), most)


def _names(header: str) -> list[str]:
    return [name.strip('# "') for name in _split(header.rstrip(",;"))]


def _number(cell: str) -> float:
    try:
        return float(cell.strip(' "').replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return np.nan


def _stated(head: list[str], pattern: str) -> float | None:
    found = re.search(pattern, "\n".join(head))
    return _number(found[1]) if found else None
