"""The district's buildings and the numbers that the building table gives for them."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.errors import InputError, Problems, suggest, warn
from cosim.formula import evaluate
from cosim.inputs.gis.files import gis_format, read_layer
from cosim.inputs.gis.layer import Layer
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
            if column == "building" or not table.is_numeric(column):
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
        if name.lower() not in self.names:
            raise InputError(f"there is no building '{name}'; {suggest(name, self.names)}")
        return self.names.index(name.lower())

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
    layer = read_layer(path, "buildings") if gis_format(path) else None
    table = Table(layer.cells) if layer else read_table(path, ["building"])
    if not 0 < len(table) <= MAX_BUILDINGS:
        raise InputError(f"{table.path} has {len(table)} buildings; 1 to {MAX_BUILDINGS} work")
    names = [name.lower() for name in table.text("building")]
    problems = Problems()
    seen = {"district"}
    for row, name in enumerate(names):
        if name in seen or not re.fullmatch(r"[\w-]+", name):
            problems.add(
                f"{table.place(row)}: '{name}' cannot name a building; use a name of letters, "
                "digits, _ and -, not 'district', and each name once"
            )
        seen.add(name)
    problems.raise_any()
    count = district.buildings or len(names)
    check_study_size(case, count)
    names = names[:count] if count <= len(names) else _numbered(count)
    return Buildings(names, table, np.arange(count) % len(table), layer)


def _numbered(count: int) -> list[str]:
    return [f"b{number:02d}" for number in range(1, count + 1)]
