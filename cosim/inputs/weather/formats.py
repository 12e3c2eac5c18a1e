"""The hourly weather formats, each with its own meaning of a timestamp. See docs/weather.md."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.errors import InputError, Problems
from cosim.inputs.weather.reference_years import radiation_edges_h

YEAR_H = 8760
MAX_LINES = 500_000
AIR_RANGE_C = (-90.0, 60.0)
SUN_RANGE_W_M2 = (-20.0, 1600.0)  # pyranometers read a little below zero at night
_EPOCH = date(1970, 1, 1).toordinal()
_COMMON_YEAR = 1970
_NUMBER = r"([-+]?\d+(?:[.,]\d+)?)"
_SUN_OFFSET = r"irradiance time offset \(h\):\s*" + _NUMBER


@dataclass(frozen=True)
class HourlyWeather:
    """Consecutive hours from `first_h` after 1970 (None: a typical year), `ahead_h` ahead of UTC.

    Temperature is read `air_at_h` into its hour. Irradiance is the mean over an hour that starts
    `sun_late_h` after it.
    """

    first_h: int | None
    air_c: Floats
    ghi_w_m2: Floats
    dhi_w_m2: Floats | None
    site_deg: tuple[float, float] | None = None
    ahead_h: float = 0.0
    air_at_h: float = 1.0
    sun_late_h: Floats | float = 0.0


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

    def readings(self, air: str, *sun: str, to_c: float = 1, to_w_m2: float = 1) -> list[Floats]:
        """Temperature, then irradiances. Every format's mark for 'missing' is out of range."""
        problems, columns = Problems(), []
        for name in (air, *sun):
            factor, (low, high) = (to_c, AIR_RANGE_C) if name == air else (to_w_m2, SUN_RANGE_W_M2)
            columns.append(values := self.numbers(name) * factor)
            bad = np.flatnonzero(~((values >= low) & (values <= high)))
            for row in bad[:3]:
                problems.add(
                    f"{self.place(row)}: '{name}' is missing or impossible "
                    f"('{self.cells(name)[row][:20]}'; {len(bad)} such in all); "
                    "fill it in, or cut the file to a period without gaps"
                )
        problems.raise_any()
        return columns

    def first_hour(self, day: Floats, hour: Floats, typical: bool) -> int | None:
        """Checks that the hours are consecutive. `day` is YYYYMMDD, and `hour` counts from 0."""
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
        problems, steps = Problems(), np.diff(hours)
        for row in np.flatnonzero(steps != 1)[:5].tolist():
            gap = f"a gap of {steps[row] - 1} h before this row; fill it in"
            repeat = "this hour is repeated or out of order; keep one station, each hour once"
            problems.add(f"{self.place(row + 1)}: {gap if steps[row] > 1 else repeat}")
        problems.raise_any()
        if typical and len(hours) != YEAR_H:
            raise InputError(
                f"{self.path}: a typical year has {YEAR_H} hours, not {len(hours)}; "
                "give the whole file"
            )
        return None if typical else int(hours[0])


def read_hours(path: Path, text: str) -> HourlyWeather | None:
    """None if the text is in none of these formats."""
    head = [line.strip().lower() for line in text[:50_000].split("\n")[:200]]
    formats: list[tuple[str, Callable[[Path, list[str], list[str], int], HourlyWeather]]] = [
        (r'"?location"?[,;\t]([^,;\t]*[,;\t]){8}', _epw),
        (r'"?time\(utc\).*g\(h\)', _pvgis),
        (r"(?=.*\bstn\b).*\byyyymmdd\b", _knmi),
        (r"(rg\s+is|rw\s+hw)\s+mm\s+dd\s+hh", _dwd),
    ]
    for pattern, read in formats:
        for at, line in enumerate(head):
            if len(line) < 2000 and re.match(pattern, line):
                if text.count("\n") > MAX_LINES:
                    raise InputError(f"{path}: more than {MAX_LINES:,} lines; shorten the file")
                return read(path, text.split("\n"), head, at)
    return None


def _epw(path: Path, lines: list[str], head: list[str], at: int) -> HourlyWeather:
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
    typical = len(day) == YEAR_H and day[0] % 10_000 == 101 and 229 not in day % 10_000
    mixed = bool((np.diff(day // 10_000) < 0).any())
    first_h = rows.first_hour(day, rows.numbers("hour") - 1, typical or mixed)
    air_c, ghi, dhi = rows.readings(names[6], names[13], names[15])
    hours = HourlyWeather(first_h, air_c, ghi, dhi, (latitude_deg, longitude_deg), ahead_h)
    if (offset_h := _stated(head, _SUN_OFFSET)) is not None:
        # PVGIS writes its UTC rows unchanged, whatever time zone the header names.
        return replace(hours, ahead_h=0.0, air_at_h=0.0, sun_late_h=offset_h + 0.5)
    return hours


def _pvgis(path: Path, lines: list[str], head: list[str], at: int) -> HourlyWeather:
    rows = _Rows(path, lines, at + 1, _names(head[at]))
    timestamps = [cell.partition(":") for cell in rows.cells("time(utc)")]
    day, time = np.array([(_number(day), _number(time)) for day, _, time in timestamps]).T
    rows.first_hour(day, time // 100, typical=True)
    air_c, ghi, dhi = rows.readings("t2m", "g(h)", "gd(h)")
    north = _stated(head, r"latitude \(decimal degrees\):\s*" + _NUMBER)
    east = _stated(head, r"longitude \(decimal degrees\):\s*" + _NUMBER)
    site_deg = None if north is None or east is None else (north, east)
    # Irradiance is a snapshot, which stands for the hour around it.
    late_h = (_stated(head, _SUN_OFFSET) or 0.0) + time[0] % 100 / 60 - 0.5
    return HourlyWeather(None, air_c, ghi, dhi, site_deg, air_at_h=0.0, sun_late_h=late_h)


def _knmi(path: Path, lines: list[str], head: list[str], at: int) -> HourlyWeather:
    rows = _Rows(path, lines, at + 1, ["hh" if n == "h" else n for n in _names(head[at])])
    first_h = rows.first_hour(rows.numbers("yyyymmdd"), rows.numbers("hh") - 1, typical=False)
    air_c, ghi = rows.readings("t", "q", to_c=0.1, to_w_m2=1e4 / 3600)
    return HourlyWeather(first_h, air_c, ghi, None, site_deg=(52.1, 5.18))  # De Bilt, mid-country


def _dwd(path: Path, lines: list[str], head: list[str], at: int) -> HourlyWeather:
    rows = _Rows(path, lines, at + 1, head[at].split())
    rows.first_hour(rows.numbers("mm") * 100 + rows.numbers("dd"), rows.numbers("hh") - 1, True)
    air_c, beam, dhi = rows.readings("t", "b", "d")
    hours = HourlyWeather(None, air_c, beam + dhi, dhi, ahead_h=1.0)
    angles = re.findall(r"(\d{1,3})[^\d\s]{1,2}\s*(\d\d?)'", "\n".join(head[:at]))
    if "ik" not in rows.names or len(angles) != 2:
        return hours
    north, east = (int(degrees) + int(minutes) / 60 for degrees, minutes in angles)
    late_h = radiation_edges_h(rows.numbers("ik"), east) - np.arange(YEAR_H + 1)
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
