"""Finds the line of column names in delimited text, and its separator."""

import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from cosim.errors import InputError
from cosim.inputs.units import alone

Score = Callable[[list[str]], int]

HEADER_LINES = 100
MAX_HEADER_CHARS = 1_000_000
PADDING = " \t\n\xa0\u202f\u200b\u3000"
_ROWS_TRIED = 12
_NUMBER = re.compile(r"[-+\u2212]?[\d.,' ]*\d[.,]?(?:[eE][-+]?\d+)?")
_DATE = re.compile(r"\d{1,4}[-./]\d\d?[-./]\d{2,4}(?!\d)|\d\d/\d\d +\d\d?:\d\d")


class Header(NamedTuple):
    """`line` counts from 1. Without a header it is the line before the data, and has no titles."""

    line: int
    separator: str
    titles: list[str]
    above: list[list[str]]


def normalise(name: str) -> str:
    return "_".join(name.strip(PADDING).lower().split())


def is_data(fields: list[str]) -> bool:
    return any(_NUMBER.fullmatch(field) or _DATE.match(field) for field in fields[:50])


def find_header(path: Path, text: str, score: Score, separators: str, series: bool) -> Header:
    """`score` counts the expected names in a line. A time series' header has rows of data below."""
    lines = text[:MAX_HEADER_CHARS].split("\n")[: HEADER_LINES + _ROWS_TRIED]
    for number, line in enumerate(lines[:HEADER_LINES]):
        if declared := re.fullmatch(r'"?sep=(.)"?[,;\t ]*', line, re.IGNORECASE):
            separators, lines[number] = declared[1], ""
    split = {mark: [_fields(line, mark) for line in lines] for mark in separators}
    ranks = {}
    for number, line in enumerate(lines[:HEADER_LINES]):
        comment = line.lstrip().startswith("#")
        for mark, rows in split.items():
            names = [normalise(field) for field in rows[number]]
            if not (words := len({name for name in names if name[:1].isalpha()})):
                continue
            if series and any(map(_DATE.match, names[:50])):
                continue
            of_units = (
                2 * sum(bool(alone(name) or name[:1] == "[") for name in names[:50])
                > sum(map(bool, names[:50]))
                > 1
            )
            fits = series and not of_units and _heads_data(rows, number)
            ranks[number, mark] = (fits, score(names), mark != " ", not comment, words)
    best = max(ranks, key=ranks.__getitem__, default=None)
    if series and not (best and any(ranks[best][:2])) and (bare := _without_header(split)):
        return bare
    if best is None:
        raise InputError(
            f"{path}: no header in the first {HEADER_LINES} lines; "
            "begin the file with a line of column names"
        )
    number, mark = best
    above = split[mark][:number] if mark != " " else [[line] for line in lines[:number]]
    return Header(number + 1, mark, split[mark][number], above)


def _fields(line: str, separator: str) -> list[str]:
    source = (" ".join(line.split()) if separator == " " else line).lstrip("#")
    try:
        fields = next(csv.reader([source], delimiter=separator, skipinitialspace=True), [])
    except (csv.Error, ValueError):
        return []
    return [field.strip(PADDING) for field in fields]


def _heads_data(rows: list[list[str]], number: int) -> bool:
    """Whether most lines below it are data of about its width."""
    width = max(2, 0.6 * sum(map(bool, rows[number])))
    below = [row for row in rows[number + 1 :] if any(row)][:_ROWS_TRIED]
    if (
        [is_data(row) for row in below[:3]] == [True, False, True]
        and sum(map(bool, below[1])) >= sum(map(bool, below[2])) > 2
        and below[1] != rows[number]
    ):
        return False  # it names one row of facts, and the table follows
    fitting = sum(len(row) >= width and is_data(row) for row in below)
    return len(rows[number]) > 1 and 2 * fitting >= len(below) > 0


def _without_header(split: dict[str, list[list[str]]]) -> Header | None:
    for mark in sorted(split, key="\t;|, ".find):
        rows = split[mark]
        dated = [n for n, row in enumerate(rows) if len(row) > 1 and any(map(_DATE.match, row))]
        if len(dated) > 1 and len(dated) >= 0.8 * sum(map(any, rows)):
            return Header(dated[0], mark, [""] * len(rows[dated[0]]), rows[: dated[0]])
    return None
