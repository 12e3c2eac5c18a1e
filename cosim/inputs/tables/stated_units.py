"""The unit that a file gives for a column, wherever it gives it."""

import pyarrow.compute as pc

from cosim.errors import InputError, warn
from cosim.inputs import units, vocabulary
from cosim.inputs.tables.cells import Cells
from cosim.inputs.vocabulary import has_word


def column_unit(cells: Cells, column: str, target: str, given: str | None, key: str) -> str | None:
    """`given` wins, with a warning if the file says otherwise. `target` ends in the wanted unit."""
    stated = stated_unit(cells, column, target)
    if given and stated and not units.same(given, stated):
        warn(
            f"{cells.path.name} gives '{column}' in {stated}, but `{key}` says {given}; "
            "the key is used"
        )
    if not (given or stated) and (unknown := units.unknown_in(cells.title(column))):
        raise InputError(
            f"'{unknown}' is not a known unit; if it is no unit, give the unit in `{key}`"
        )
    return given or stated


def stated_unit(cells: Cells, column: str, target: str | None = None) -> str | None:
    """What stands nearest to the numbers goes first."""
    title = cells.title(column)
    nearest = (
        units.in_brackets(title),
        *(units.alone(text) or units.in_brackets(text) for text in cells.remarks.get(column, ())),
        units.after_number(pc.drop_null(cells.columns[column][:50]).to_pylist()),
    )
    if unit := next(filter(None, nearest), None):
        return unit
    if (name := unit_column(cells, column, target)) and name in cells.constant:
        return cells.constant[name]
    if unit := units.in_text(title):
        return unit
    # What is said of the whole file may be meant for another column, so it has to fit.
    named = (value for name, value in cells.facts if has_word(name, vocabulary.UNIT))
    for found in (map(units.alone, named), (units.in_text(value) for _, value in cells.facts)):
        fitting = [unit for unit in found if unit and (not target or units.fits(unit, target))]
        if fitting and all(units.same(unit, fitting[0]) for unit in fitting):
            return fitting[0]
    return None


def unit_column(cells: Cells, column: str, target: str | None) -> str | None:
    """The column that holds this one's unit: the next to its right, or else the last before it."""
    names = list(cells.columns)
    place = names.index(column)
    for name in names[place + 1 : place + 9] + names[:place][:-9:-1]:
        text = cells.columns[name][len(cells.lines) // 2].as_py()
        named = has_word(cells.title(name), vocabulary.UNIT)
        unit = units.alone(text) if named or len(text) > 1 else None
        if unit and (
            not target
            or units.fits(unit, target)
            or (named and name == names[min(place + 1, len(names) - 1)])
        ):
            return name
    return None
