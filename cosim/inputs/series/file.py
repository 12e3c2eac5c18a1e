"""One file of readings in time: its columns by name, the rows that are wanted, and their units."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from cosim.arrays import Floats, Ints
from cosim.errors import InputError, Unsettled, suggest
from cosim.inputs import units, vocabulary
from cosim.inputs.tables.cells import UNNAMED, Cells, quoted
from cosim.inputs.tables.file_type import read_cells
from cosim.inputs.tables.header import normalise
from cosim.inputs.tables.numbers import Numbers
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.tables.wide import one_row_a_time
from cosim.inputs.times.instants import Instants, RowTimes
from cosim.inputs.times.time_column import find_time_columns
from cosim.inputs.times.zones import time_zone
from cosim.inputs.vocabulary import has_word

LIMIT_BYTES = 400_000_000
_MAX_SERIES = 500


class TimeSeriesFile:
    def __init__(
        self,
        path: Path,
        options: ReadOptions,
        wanted: Iterable[str] = (),
        cells: Cells | None = None,
    ) -> None:
        """`wanted` names columns, which help to find the header. `cells` spare reading it again."""
        if options.zone is not None:
            time_zone(options.zone)
        self.path, self.options = path, options
        cells = cells or one_row_a_time(read_timed_cells(path, options, wanted))
        self.cells: Cells = replace(cells, decimal=options.decimal)
        self.numbers = Numbers(self.cells)
        time_names = [self.cells.find(title) for title in options.time_column]
        self.time_columns, timed = find_time_columns(self.cells, time_names, options.key)
        self.names = [name for name in self.cells.columns if name not in {*timed, UNNAMED}]

    @cached_property
    def times(self) -> RowTimes:
        return RowTimes(self.cells, self.time_columns, self.options)

    @cached_property
    def groups(self) -> Ints:
        return where_groups(self.cells, self.options)

    @cached_property
    def wanted_cells(self) -> Cells:
        rows = np.flatnonzero(self.groups >= 0)
        return self.cells if len(rows) == len(self.groups) else self.cells.take(rows)

    def is_label(self, column: str) -> bool:
        """Whether it holds one whole number throughout, or is named as an identifier."""
        return self.wanted_cells.constant.get(column, "").isdigit() or has_word(
            self.cells.title(column), vocabulary.LABEL
        )

    @cached_property
    def instants(self) -> Instants:
        self._refuse_mixed_series()
        return self.times.instants(self.groups)

    def readings(self, column: str) -> Floats:
        """For the rows of `instants`; NaN where there is none."""
        values = self.numbers.readings(column)
        values[self.cells.stray] = np.nan
        values[self._invalid & (values == 0)] = np.nan
        return values[self.instants.rows]

    @cached_property
    def _invalid(self) -> NDArray[np.bool_]:
        """The rows whose status says that their reading is not known."""
        found = np.zeros(len(self.cells.lines), dtype=bool)
        for name in self.names:
            if has_word(self.cells.title(name), vocabulary.STATUS):
                encoded = self.cells.columns[name].dictionary_encode()
                bad = [has_word(t, vocabulary.INVALID) for t in encoded.dictionary.to_pylist()]
                found |= np.array(bad)[encoded.indices.to_numpy()]
        return found

    def why_missing(self, column: str, row: int) -> str:
        text = self.cells.columns[column][row].as_py()
        if self._invalid[row]:
            return f"its status marks the reading in '{column}' as not known"
        if units.after_number([text]):
            return f"column '{column}' holds {quoted(text)}, in another unit than its other cells"
        if row in self.cells.stray:
            return self.cells.why_stray
        return f"column '{column}' " + (
            f"holds {quoted(text)}, which is no reading" if text else "is blank"
        )

    def _refuse_mixed_series(self) -> None:
        rows = np.flatnonzero((self.groups >= 0) & ~np.isnan(self.times.wall_s))
        # Exact, as neither term has more than 53 bits together.
        keys = self.times.wall_s[rows] + self.groups[rows] * 2.0**34
        distinct, back = len(np.unique(keys)), np.diff(self.times.wall_s[rows]) < -3600
        back = ~back if 2 * back.sum() > len(back) else back
        chosen = {self.cells.find(title) for title, _ in self.options.where}
        repeats, found = len(rows) - distinct > max(1, len(rows) // 20), []
        for name in self.names[:50]:
            sensor = has_word(
                self.cells.title(name), vocabulary.SENSOR
            ) and not self.numbers.is_numeric(name)
            if name in chosen or not (repeats or sensor or 0 < back.sum() < _MAX_SERIES):
                continue
            encoded = self.cells.columns[name].take(rows).dictionary_encode()
            count, index = len(encoded.dictionary), encoded.indices.to_numpy().astype(np.int64)
            if not 1 < count <= min(_MAX_SERIES, len(rows) // 2):
                continue
            apart = len(np.unique(keys * _MAX_SERIES + index)) - distinct
            in_blocks = np.array_equal(np.diff(index) != 0, back)
            if sensor or in_blocks or (repeats and apart > 0.4 * (len(rows) - distinct)):
                text = not self.numbers.is_numeric(name)
                found.append((sensor, text, apart, -count, name, encoded.dictionary))
        if found:
            *_, name, choices = max(found, key=lambda entry: entry[:4])
            choices, title = (
                pc.utf8_slice_codeunits(choices, 0, 200).to_pylist(),
                self.cells.title(name),
            )
            raise Unsettled(
                f"{self.path} holds several series, which the column '{name}' tells apart "
                f"({', '.join(choices[:8])}{', ...' * (len(choices) > 8)}); choose with "
                f"`{self.options.key}.where: {{{title}: [{choices[0]}]}}`",
                "where",
                choices,
                title,
            )


def read_timed_cells(path: Path, options: ReadOptions, wanted: Iterable[str]) -> Cells:
    """The header is the line that names a time and most of the `wanted` columns."""
    named = (*wanted, *options.time_column, *dict(options.where))
    expected = {normalise(name) for name in named}

    def score(names: list[str]) -> int:
        timed = any(has_word(name, vocabulary.TIME) for name in names[:50] if len(name) < 40)
        split = (name.split("_", 12) for name in names if expected)
        starts = {"_".join(words[: n + 1]) for words in split for n in range(len(words))}
        return timed + len(expected & starts)

    return read_cells(path, LIMIT_BYTES, score, options, series=True)


def where_groups(cells: Cells, options: ReadOptions) -> Ints:
    """For each row, which of the series in `where` it belongs to, or -1."""
    groups = np.zeros(len(cells.lines), dtype=np.int64)
    for title, choices in options.where:
        column = cells.find(title)
        encoded = cells.columns[column].dictionary_encode()
        held = [_choice(text) for text in encoded.dictionary.to_pylist()]
        numbers = {_choice(choice): n for n, choice in enumerate(choices)}
        if not numbers.keys() & set(held) or (options.files == 1 and numbers.keys() - set(held)):
            lacking = next(choice for choice in choices if _choice(choice) not in held)
            hint = suggest(_choice(lacking), (text[:60] for text in held[:_MAX_SERIES]))
            raise InputError(f"{cells.path}: no row has {quoted(lacking)} in '{column}'; {hint}")
        own = np.array([numbers.get(text, -1) for text in held])[encoded.indices.to_numpy()]
        groups = np.where((groups < 0) | (own < 0), -1, groups * len(choices) + own)
    if groups.max() < 0:
        raise InputError(f"{cells.path}: no row meets all of `{options.key}.where`")
    return groups


def _choice(text: str) -> str:
    """Spreadsheets keep a long number as text by writing ="123"."""
    return re.sub(r'^="(.*)"$', r"\1", " ".join(text.lower().split()))
