"""Forecast files: each row says when it was issued and which interval it is for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.clock import DAY_S, Clock
from cosim.errors import InputError, Problems
from cosim.inputs.series.file import LIMIT_BYTES
from cosim.inputs.tables.file_type import read_cells
from cosim.inputs.tables.numbers import Numbers
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.tables.stated_units import column_unit
from cosim.inputs.times.instants import separate_instants
from cosim.inputs.times.zones import instant
from cosim.inputs.units import convert, without_brackets

_ZONE = r"(?:_?[(\[].*[)\]]|_utc|_gmt|_local)?"
_ISSUED = re.compile(rf"issued?(?:[_-]?(?:time|at))?{_ZONE}")
_VALID = re.compile(rf"(?:valid(?:[_-]?(?:time|at))?|time){_ZONE}")
_LEAD = re.compile(r"lead(?:[_-]?time)?_?[(\[]?(h|hours|min|minutes|s|seconds)[)\]]?")
_UNIT_S = {"h": 3600, "m": 60, "s": 1}
_MAX_LEAD_DAYS = 366
_MAX_STEPS = 100_000


@dataclass(frozen=True)
class IssuedForecasts:
    """One signal. Forecast `n` is the columns `edges[n]` to `edges[n + 1]` of `values`."""

    issued_s: Ints
    edges: Ints
    valid_s: Ints
    step_s: int
    values: Floats

    def forecast(self, number: int) -> tuple[Clock, Floats]:
        """From its first interval to its last, with NaN in the gaps."""
        own = slice(self.edges[number], self.edges[number + 1])
        ticks = (self.valid_s[own] - self.valid_s[own][0]) // self.step_s
        values = np.full((len(self.values), ticks[-1] + 1), np.nan)
        values[:, ticks] = self.values[:, own]
        return Clock(instant(self.valid_s[own][0]), self.step_s, values.shape[1]), values


class ForecastFile:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        def score(names: list[str]) -> int:
            return sum(any(map(p.fullmatch, names)) for p in (_ISSUED, _VALID, _LEAD))

        self.path, self._options = path, options
        self._cells = read_cells(path, LIMIT_BYTES, score, options)
        self._numbers = Numbers(self._cells)
        issued, valid, lead = (self._column(pattern) for pattern in (_ISSUED, _VALID, _LEAD))
        if not issued:
            raise InputError(f"{path}: no column 'issued'; add the time each forecast was made")
        issued_s = self._instants(issued)
        if valid:
            valid_s = self._instants(valid)
        elif lead:
            valid_s = issued_s + self._leads_s(lead)
        else:
            raise InputError(
                f"{path}: no column 'time' or 'lead_h'; add the time that each row is for, or "
                "its hours after the issue"
            )
        self._order = np.lexsort((valid_s, issued_s))
        issued_s, self._valid_s = issued_s[self._order], valid_s[self._order]
        self._issued_s, starts = np.unique(issued_s, return_index=True)
        self._edges = np.append(starts, len(issued_s))
        self._step_s = self._find_step_s(issued_s)

    def columns(self, signal: str, owners: Sequence[str]) -> list[str]:
        """One for each owner, or none if the file does not have the signal."""
        found: dict[str, str] = {}
        for column in self._cells.columns:
            name = without_brackets(column)
            owner, _, own = (name if "." in name else f"district.{name}").partition(".")
            if own == signal and owner in owners and found.setdefault(owner, column) != column:
                raise InputError(
                    f"{self.path}: '{found[owner]}' and '{column}' are one signal; keep one"
                )
        if found and (lacking := [f"{o}.{signal}" for o in owners if o not in found]):
            more = f" (and {len(lacking) - 8} more)" * (len(lacking) > 8)
            raise InputError(
                f"{self.path} lacks the columns {', '.join(lacking[:8])}{more}; add them"
            )
        return [found[owner] for owner in owners if found]

    def read(self, signal: str, columns: Sequence[str]) -> IssuedForecasts:
        problems, rows = Problems(), []
        for column in columns:
            with problems.gather():
                values = self._numbers.read(column, blank=np.nan)[self._order]
                with problems.gather(f"{self.path}, column '{column}'"):
                    unit = column_unit(self._cells, column, signal, None, "the header, as in [kW]")
                    rows.append(convert(values, unit, signal, self._step_s))
        problems.raise_any()
        values = np.array(rows)
        return IssuedForecasts(self._issued_s, self._edges, self._valid_s, self._step_s, values)

    def _column(self, pattern: re.Pattern[str]) -> str | None:
        found = [name for name in self._cells.columns if pattern.fullmatch(name)]
        if len(found) > 1:
            raise InputError(f"{self.path}: the columns {', '.join(found)} mean the same; keep one")
        return found[0] if found else None

    def _instants(self, column: str) -> Ints:
        # Each timestamp comes many times, and is parsed once.
        encoded = self._cells.columns[column].dictionary_encode()
        index = encoded.indices.to_numpy()
        firsts = replace(self._cells, lines=self._cells.lines[np.unique(index, True)[1]])
        times_s = separate_instants(firsts, encoded.dictionary, column, self._options)
        return np.asarray(times_s[index])

    def _leads_s(self, column: str) -> Ints:
        unit_s = _UNIT_S[_LEAD.sub(r"\1", column)[0]]
        leads_s = self._numbers.read(column).clip(-1e9, 1e9) * unit_s
        # 10 minutes are 0.1667 hours, give or take a rounding.
        grain_s = min(unit_s, 60)
        return np.asarray(np.round(leads_s / grain_s) * grain_s, dtype=np.int64)

    def _find_step_s(self, issued_s: Ints) -> int:
        cells, order = self._cells, self._order
        before = np.empty_like(order)
        before[order] = cells.lines[np.roll(order, 1)]
        gaps_s, within = np.diff(self._valid_s), np.diff(issued_s) == 0
        cells.refuse(
            order[1:][within & (gaps_s == 0)],
            lambda row: f"the same issue and time as on line {before[row]}; remove one row",
        )
        if not within.any():
            raise InputError(
                f"{self.path}: forecasts of one row do not show the time step; give at least two "
                "rows with the same time of issue"
            )
        lengths_s, counts = np.unique(gaps_s[within], return_counts=True)
        step_s = int(lengths_s[counts.argmax()])
        # Services thin out their later steps, so the commonest need not be the shortest.
        step_s = int(lengths_s[0]) if counts[0] >= within.sum() / 10 else step_s
        cells.refuse(
            order[1:][within & (gaps_s % step_s > 0)],
            lambda row: (
                f"its time is no whole number of the file's steps ({step_s} s) after that on line "
                f"{before[row]}; space the rows of a forecast evenly"
            ),
        )
        limit_s = min(_MAX_LEAD_DAYS * DAY_S, _MAX_STEPS * step_s)
        too_far = f"its time lies more than {limit_s / DAY_S:.3g} days from its issue; check both"
        cells.refuse(order[np.abs(self._valid_s - issued_s) > limit_s], lambda row: too_far)
        return step_s
