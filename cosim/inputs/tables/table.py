"""Small tables, such as a district's buildings or pipes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cosim.arrays import Floats
from cosim.errors import InputError, suggest
from cosim.inputs import units
from cosim.inputs.tables.cells import Cells
from cosim.inputs.tables.file_type import read_cells
from cosim.inputs.tables.header import normalise
from cosim.inputs.tables.numbers import Numbers
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.tables.table_units import bare_name, row_units, split_cell_units, stem

LIMIT_BYTES = 10_000_000
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt")


class Table:
    """Columns by name, in any letter case and with or without their unit. Rows count from 0."""

    def __init__(self, cells: Cells) -> None:
        self.path = cells.path
        self.columns = list(cells.columns)
        self._cells = cells
        bare, self._cell_units = split_cell_units(cells)
        self._numbers = Numbers(bare)

    def __len__(self) -> int:
        return len(self._cells.lines)

    def title(self, column: str) -> str:
        return self._cells.title(self._known(column))

    def text(self, column: str) -> list[str]:
        return list(self._cells.columns[self._known(column)].to_pylist())

    def numbers(self, column: str, blank: float | None = None, name: str | None = None) -> Floats:
        """In the unit that ends `name`, which is `column` unless given.

        A blank cell takes `blank`, or is an error if that is None.
        """
        found, name = self._known(column), normalise(name or column)
        values = self._numbers.read(found, None if blank is None else np.nan)
        stated = self.units(found, name)
        place = f"{self.path}, column '{self.title(found)}'"
        if units.table_ending(name) and bare_name(name) == name:
            for unit in filter(None, dict.fromkeys(stated)):
                rows = np.array([own == unit for own in stated])
                try:
                    values[rows] = units.convert(values[rows], unit, name, None)
                except InputError as error:
                    raise InputError(f"{place}: {error}") from None
        elif len({units.table_unit(unit) for unit in stated if unit}) > 1:
            raise InputError(f"{place}: it mixes units; use it by a name that ends in one")
        return values if blank is None else np.where(np.isnan(values), blank, values)

    def check_numbers(self, column: str) -> None:
        self._numbers.read(self._known(column), np.nan)

    def units(self, column: str, name: str = "") -> list[str | None]:
        """Each row's unit, as far as the file says. `name` ends in the unit that is wanted."""
        return row_units(self._cells, column, name, self._cell_units.get(column))

    def find(self, name: str, fitting: bool = False) -> str | None:
        """`length_m` is also `length_m [km]`, `length [km]` and `length_km`.

        With `fitting`, a column in a unit of another kind is passed over, not refused when read.
        """
        if (name := normalise(name)) in self._cells.columns:
            return name
        found = [column for column in self.columns if bare_name(column) == name]
        if not found and (wanted := units.table_ending(name)) and bare_name(name) == name:
            alike = [column for column in self.columns if stem(column) == stem(name)]
            stated = {c: u for c in alike if (u := next(filter(None, self.units(c, name)), None))}
            found = (
                [c for c, unit in stated.items() if units.table_unit(unit) == wanted]
                or [c for c, unit in stated.items() if units.converts(unit, name)]
                or ([] if fitting else list(stated))
            )
        if len(found) > 1:
            titles = ", ".join(map(self._cells.title, found[:8]))
            raise InputError(f"{self.path}: '{name}' fits the columns {titles}; keep one")
        return found[0] if found else None

    def is_numeric(self, column: str) -> bool:
        """Whether at least half the filled cells are numbers; `numbers` names the others."""
        return self._numbers.is_numeric(self._known(column))

    def place(self, row: int) -> str:
        return self._cells.place(row)

    def hint(self, name: str) -> str:
        """The end of a message about a column that is not there."""
        if stem(name) != name and stem(name) in self.columns:
            return f"'{stem(name)}' has no unit, so name it '{name}' or add its unit in brackets"
        return suggest(name, (column[:60] for column in self.columns))

    def _known(self, column: str) -> str:
        if (found := self.find(column)) is None:
            raise InputError(_missing(self, column))
        return found


def read_table(
    path: Path,
    required: Sequence[str],
    options: ReadOptions | None = None,
    likely: Sequence[str] = (),
) -> Table:
    """The header is the line with the most `required` and `likely` names."""
    wanted = {stem(normalise(name)) for name in (*required, *likely)}
    beginnings = tuple(name.partition("_")[0] for name in wanted)

    def score(names: list[str]) -> int:
        return len(wanted & {stem(name) for name in names if name.startswith(beginnings)})

    table = Table(read_cells(path, LIMIT_BYTES, score, options or ReadOptions()))
    if missing := [name for name in required if table.find(name) is None]:
        raise InputError(*(_missing(table, name) for name in missing))
    last = len(table) - 1
    if (label := table.text(table.columns[0])[last]).lower().rstrip(":") in _TOTALS:
        raise InputError(f"{table.place(last)}: '{label}' looks like a row of totals; remove it")
    return table


def _missing(table: Table, column: str) -> str:
    hint = table.hint(column)
    return f"{table.path}: no column '{column}'; add it, or rename one of the file's: {hint}"
