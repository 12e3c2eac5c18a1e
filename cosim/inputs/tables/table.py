"""Small tables, such as a district's buildings or pipes."""

from collections.abc import Sequence
from pathlib import Path

from cosim.arrays import Floats
from cosim.errors import InputError, suggest
from cosim.inputs.tables.cells import Cells
from cosim.inputs.tables.file_type import read_cells
from cosim.inputs.tables.header import normalise
from cosim.inputs.tables.numbers import Numbers
from cosim.inputs.tables.options import ReadOptions

LIMIT_BYTES = 10_000_000
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt")


class Table:
    """Columns by name, in any letter case. Rows count from 0."""

    def __init__(self, cells: Cells) -> None:
        self.path = cells.path
        self.columns = list(cells.columns)
        self._cells = cells
        self._numbers = Numbers(cells)

    def __len__(self) -> int:
        return len(self._cells.lines)

    def text(self, column: str) -> list[str]:
        return list(self._cells.columns[self._known(column)].to_pylist())

    def numbers(self, column: str, blank: float | None = None) -> Floats:
        """A blank cell takes `blank`, or is an error if that is None."""
        return self._numbers.read(self._known(column), blank)

    def is_numeric(self, column: str) -> bool:
        """Whether at least half the filled cells are numbers; `numbers` names the others."""
        return self._numbers.is_numeric(self._known(column))

    def place(self, row: int) -> str:
        return self._cells.place(row)

    def _known(self, column: str) -> str:
        if normalise(column) not in self.columns:
            raise InputError(_missing(self, column))
        return normalise(column)


def read_table(path: Path, required: Sequence[str], options: ReadOptions | None = None) -> Table:
    wanted = {normalise(name) for name in required}
    options = options or ReadOptions()
    table = Table(read_cells(path, LIMIT_BYTES, lambda names: len(wanted & set(names)), options))
    if missing := [name for name in required if normalise(name) not in table.columns]:
        raise InputError(*(_missing(table, name) for name in missing))
    last = len(table) - 1
    if (label := table.text(table.columns[0])[last]).lower().rstrip(":") in _TOTALS:
        raise InputError(f"{table.place(last)}: '{label}' looks like a row of totals; remove it")
    return table


def _missing(table: Table, column: str) -> str:
    hint = suggest(column, (name[:60] for name in table.columns))
    return f"{table.path}: no column '{column}'; add it, or rename one of the file's: {hint}"
