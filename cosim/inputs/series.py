"""Profile files: a time column, and columns of means over the interval that starts then."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.errors import InputError, Problems
from cosim.inputs.cells import UNNAMED, Cells, split_cells
from cosim.inputs.numbers import Numbers
from cosim.inputs.resample import resample
from cosim.inputs.text import read_text
from cosim.inputs.times import instant, read_times, time_zone

LIMIT_BYTES = 200_000_000
MAX_VALUES = 100_000_000
_MAX_PROBLEMS = 30
_TIME_NAME = re.compile(
    r"(?:(?:utc|local)_)?"
    r"(?P<word>time_?stamp|date[_/]?time|time|date|zeitstempel|zeitpunkt|uhrzeit|zeit|datum)"
    r"(?:_?[(\[].*[)\]]|_utc|_gmt|_local)?"
)
_UTC_MARK = re.compile(r"(?<![a-z])(?:utc|gmt)(?:_?([+-]\d\d?)(?::?(\d\d))?)?(?![a-z])")


@dataclass(frozen=True)
class Series:
    path: Path
    clock: Clock
    source_step_s: int
    columns: dict[str, Floats]


def read_series(path: Path, step_s: int, zone: str | None) -> Series:
    """Every whole step of `step_s` that the file covers. `zone` is for times without an offset."""
    if zone is not None:
        time_zone(zone)
    cells = split_cells(
        path, read_text(path, LIMIT_BYTES), lambda names: any(map(_TIME_NAME.fullmatch, names))
    )
    time_names = _time_columns(cells)
    numbers = Numbers(cells)
    names = [name for name in cells.columns if name not in (*time_names, UNNAMED)]
    # A signal's name has a dot, so a broken signal is never taken for remarks.
    for name in [name for name in names if "." not in name and not numbers.has_number(name)]:
        logging.getLogger(__name__).warning("%s: column %r has no numbers, skipped", path, name)
        names.remove(name)
    if not names:
        raise InputError(f"{path}: no numbers beside the time; add columns, like b01.space_heat_kw")

    problems = Problems()
    with problems.gather():
        start_s, source_step_s, order = read_times(
            cells, _stamps(cells, time_names), zone, _header_offset_s(time_names)
        )
    columns, faults = {}, 0
    for name in names:
        with problems.gather():
            columns[name] = numbers.read(name)
        faults += name not in columns
        if faults == _MAX_PROBLEMS:
            problems.add(f"{path}: the columns after '{name}' were not checked")
            break
    problems.raise_any()

    source = Clock(instant(start_s), source_step_s, len(order))
    first, stop = -(-start_s // step_s), (start_s + source.steps * source_step_s) // step_s
    if stop <= first:
        raise InputError(f"{path}: covers no whole step of {step_s} s; give a longer period")
    if (stop - first) * len(names) > MAX_VALUES:
        raise InputError(
            f"{path}: more than {MAX_VALUES:,} values at a step of {step_s} s; "
            "shorten the file or use a longer step"
        )
    clock = Clock(instant(first * step_s), step_s, stop - first, zone or "UTC")
    for name in names:
        columns[name] = resample(columns[name][order], source, clock)
    return Series(path, clock, source_step_s, columns)


def _time_columns(cells: Cells) -> list[str]:
    """One column of stamps, or a date column and a time-of-day column."""
    words = {name: m["word"] for name in cells.columns if (m := _TIME_NAME.fullmatch(name))}
    names = sorted(words, key=lambda name: words[name] not in ("date", "datum"))
    if not names and UNNAMED in cells.columns:
        return [UNNAMED]
    if not names:
        raise InputError(f"{cells.path}: no time column; name the column of times 'time'")
    if len(names) > 1 and [words[name] in ("date", "datum") for name in names] != [True, False]:
        raise InputError(f"{cells.path}: several time columns ({', '.join(names)}); keep one")
    return names


def _stamps(cells: Cells, names: list[str]) -> list[str]:
    columns = [cells.columns[name].to_pylist() for name in names]
    return [" ".join(parts) for parts in zip(*columns, strict=True)]


def _header_offset_s(names: list[str]) -> int | None:
    """The offset that a header such as `time (UTC)` or `time (UTC+1)` states."""
    mark = _UTC_MARK.search(" ".join(names))
    if not mark:
        return None
    hours = mark[1] or "+0"
    return int(hours) * 3600 + int(hours[0] + (mark[2] or "0")) * 60
