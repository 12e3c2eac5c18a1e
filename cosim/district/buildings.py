"""The district's buildings and the numbers that the building table gives for them."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.errors import InputError, suggest, warn
from cosim.formula import evaluate
from cosim.inputs.gis.files import gis_format, read_layer
from cosim.inputs.gis.layer import Layer
from cosim.inputs.tables.header import normalise
from cosim.inputs.tables.table import Table, read_table
from cosim.inputs.tables.table_units import bare_name
from cosim.inputs.units import table_ending, table_unit
from cosim.study.keys.devices import MAX_BUILDINGS
from cosim.study.limits import check_study_size
from cosim.study.load import Case


@dataclass(frozen=True)
class Buildings:
    """With more buildings than table rows, the table repeats: `rows` says which row is whose."""

    names: list[str]
    table: Table | None
    rows: Ints
    layer: Layer | None = None  # if the table is that of a GIS file
    name_column: str = "building"

    def column(self, name: str) -> Floats:
        if self.table is None:
            raise InputError(f"'{name}' must be a column of district.table, but there is no table")
        if self.table.find(name) is None:
            raise InputError(f"{self.table.path} has no column '{name}'; {self.table.hint(name)}")
        return self.table.numbers(name)[self.rows]

    def values(self, formula: str | float) -> Floats:
        """One number a building, from a formula on the table's columns."""
        values = np.broadcast_to(evaluate(formula, self.column), len(self.names)).astype(float)
        if not np.isfinite(values).all():
            row = int(np.flatnonzero(~np.isfinite(values))[0])
            raise InputError(f"'{formula}' gives {values[row]} for {self.describe(row)}")
        return values

    def positive(self, formula: str | float) -> Floats:
        values = self.values(formula)
        if values.min() <= 0:
            row = int(values.argmin())
            raise InputError(f"must be above 0, but is {values[row]:g} for {self.describe(row)}")
        return values

    def numbers(self) -> dict[str, Floats]:
        """Every numeric column, also by its name without brackets, and with its unit as ending."""
        table, found = self.table, dict[str, Floats]()
        if table is None:
            return found
        for column in table.columns:
            if column in ("building", self.name_column) or not table.is_numeric(column):
                continue
            if self.layer is None:  # a GIS has attributes such as the house number 26-28
                table.check_numbers(column)  # a typo is an error, an unusable unit is not
            names = [column, bare := bare_name(column)]
            if not table_ending(bare) and (unit := next(filter(None, table.units(column)), None)):
                names += [f"{bare}_{ending}"] if (ending := table_unit(unit)) else []
            for name in (n for n in names if n == column or n not in table.columns):
                try:
                    found[name] = table.numbers(column, np.nan, name)[self.rows]
                except InputError as error:
                    warn(f"controllers do not get '{name}': {error}")
        return found

    def row(self, name: str) -> int:
        if name.lower() not in self._row_by_name:
            raise InputError(f"there is no building '{name}'; {suggest(name, self.names)}")
        return self._row_by_name[name.lower()]

    @cached_property
    def _row_by_name(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    def describe(self, row: int) -> str:
        if self.table is None:
            return self.names[row]
        return f"{self.names[row]} ({self.table.place(int(self.rows[row]))})"


def load_buildings(case: Case) -> Buildings:
    district = case.settings.district
    if district.table is None:
        count = district.buildings or 1
        check_study_size(case, count)
        return Buildings(_numbered(count), None, np.zeros(count, dtype=np.int64))
    path = Path(district.table)
    column = normalise(district.columns.get("building", "building"))
    layer = read_layer(path, "buildings", name_column=column) if gis_format(path) else None
    table = Table(layer.cells) if layer else read_table(path, [column])
    if not 0 < len(table) <= MAX_BUILDINGS:
        raise InputError(f"{table.path} has {len(table)} buildings; 1 to {MAX_BUILDINGS} work")
    names = _names(table, column)
    count = district.buildings or len(names)
    check_study_size(case, count)
    names = names[:count] if count <= len(names) else _numbered(count)
    return Buildings(names, table, np.arange(count) % len(table), layer, column)


def _unfit_rows(names: list[str]) -> list[int]:
    rows, seen = [], {"district"}
    for row, name in enumerate(names):
        if name in seen or not re.fullmatch(r"[\w-]+", name):
            rows.append(row)
        seen.add(name)
    return rows


def _names(table: Table, column: str) -> list[str]:
    def cells(name: str) -> list[str]:
        return [cell.lower() for cell in table.text(name)]

    def way_out() -> str:
        fitting = [own for own in table.columns if not _unfit_rows(cells(own))]
        best = min(fitting, key=table.is_numeric, default="COLUMN")
        return f"to take the names from another column, set district.columns: {{building: {best}}}"

    if table.find(column) is None:
        raise InputError(
            f"{table.path} has no column '{column}'; {table.hint(column)}; {way_out()}"
        )
    names = cells(column)
    if rows := _unfit_rows(names):
        more = f" ({len(rows) - 1} more like this)" * (len(rows) > 1)
        raise InputError(
            f"{table.place(rows[0])}: '{names[rows[0]]}' cannot name a building{more}; use a name "
            f"of letters, digits, _ and -, not 'district', and each name once; {way_out()}"
        )
    return names


def _numbered(count: int) -> list[str]:
    return [f"b{number:02d}" for number in range(1, count + 1)]
