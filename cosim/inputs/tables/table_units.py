"""The unit that a table gives for a column.

Unlike in a time series, neighbouring columns hold different quantities of one kind, such as a
length and a diameter. So a unit counts only where the file ties it to this column.
"""

import re
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from cosim.errors import InputError, warn
from cosim.inputs import units, vocabulary
from cosim.inputs.tables.cells import Cells
from cosim.inputs.vocabulary import has_word, words

RowUnits = list[str | None]

_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_WITH_UNIT = r"^([-+]?[\d.,' ]*\d) ?([^\d\s.,].{0,9})$"
_CLAUSE = re.compile(r"(.*?)(?:\b(?:in|en|em|i|w|v) |[:=(\[] ?)([^\s:=\[\]]+?)[)\].]*")
_GENERAL = re.compile("all[ea]?|are|values?|werte|angaben|waarden|valeurs|valor[ie]s?")


def bare_name(column: str) -> str:
    return re.sub("_+", "_", _BRACKETS.sub("", column[:500])).strip("_")


def stem(column: str) -> str:
    """The name without its unit: `length` for `length_km`, `length_[km]` and `length_in_km`."""
    name = bare_name(column).replace("/", "_")
    ending = units.table_ending(name)
    return name.removesuffix(f"_{ending}").removesuffix("_in").rstrip("_,") if ending else name


def split_cell_units(cells: Cells) -> tuple[Cells, dict[str, RowUnits]]:
    """The cells without a unit after their number, as in `0.4 km`, and those units."""
    bare, found = dict(cells.columns), {}
    for name, strings in cells.columns.items():
        if pc.any(pc.match_substring_regex(strings[:50], _WITH_UNIT)).as_py():
            matches = [(text, re.match(_WITH_UNIT, text)) for text in strings.to_pylist()]
            known = {u for u in {m[2] for _, m in matches if m} if units.table_unit(u)}
            parts = [m.groups() if m and m[2] in known else (text, None) for text, m in matches]
            # A house number such as 12c has no unit.
            if 2 * sum(bool(unit) for _, unit in parts) > sum(bool(text) for text, _ in parts):
                bare[name] = pa.array([text for text, _ in parts])
                found[name] = [unit for _, unit in parts]
    return replace(cells, columns=bare), found


def row_units(cells: Cells, column: str, target: str, in_cells: RowUnits | None) -> RowUnits:
    """What stands nearest to the numbers goes first. `target` ends in the wanted unit, if any."""
    target = target if units.table_ending(target) and bare_name(target) == target else ""
    headed = _in_heading(cells, column, target)
    own = in_cells or _in_unit_column(cells, column, target, headed)
    rest = headed or _in_name(cells.title(column), target)
    if own and all(own):
        return own
    if own and not rest and target:
        filled = zip(cells.columns[column].to_pylist(), own, strict=True)
        if rows := [row for row, (text, unit) in enumerate(filled) if text and not unit]:
            raise InputError(f"{cells.place(rows[0])}: '{column}' has no unit here; add it")
    if not rest and not own:
        rest = _above(cells, column, target)
    return [unit or rest for unit in own] if own else [rest] * len(cells.lines)


def _in_heading(cells: Cells, column: str, target: str) -> str | None:
    """In the title's brackets, or in a row of units."""
    title, above = cells.title(column), cells.above[-1] if cells.above else []
    texts = [match[0] for match in _BRACKETS.finditer(title[:500])][::-1]
    texts += [
        text
        for text in cells.remarks.get(column, ())
        if text not in above or (len(text) > 1 and units.table_unit(text)) or text == "m"
    ]
    texts = [text for text in texts if re.search(r"[^\W\d]", text)]
    known = [_BRACKETS.sub(r"\1\2", t) if t[0] in "([" else t for t in texts if units.table_unit(t)]
    if target and len(set(map(units.table_unit, known))) > 1:
        raise InputError(f"{cells.path}: '{title}' is given in {' and in '.join(known)}; keep one")
    if known or not target:
        return known[0] if known else None
    for text in texts:
        if units.names_unit(target, text):
            continue
        if text[0] == "[" or "/" in text or len(text.strip("()")) <= 3:
            raise InputError(
                f"{cells.path}, column '{title}': '{text.strip('[]()')}' is not a known unit; "
                f"use one of {units.table_choices(target)}, or remove it if it is no unit"
            )
        warn(f"{cells.path.name}, column '{title}': '{text}' is not taken as a unit")
    return None


def _in_name(title: str, target: str) -> str | None:
    name = "_".join(re.sub("(?<=[a-z]{2})(?=[A-Z][a-z]?$)", " ", bare_name(title)).split())
    ending = units.table_ending(title) or units.table_ending(name)
    # The L of `Pipe L` is no litre.
    doubtful = ending and len(ending) == 1 and target and not units.converts(ending, target)
    return None if doubtful and stem(name.lower()) != stem(target) else ending


def _in_unit_column(cells: Cells, column: str, target: str, headed: str | None) -> RowUnits | None:
    """From `length_unit` wherever it stands, or from `unit` on the right."""
    names, own = list(cells.columns), set(words(bare_name(column)))
    named = headed or _in_name(cells.title(column), target)
    for name in sorted(names, key=lambda name: -len(name)):
        if name == column or not has_word(name, vocabulary.UNIT):
            continue
        others = {word for word in words(name) if not vocabulary.UNIT.fullmatch(word)}
        if others and not (others <= own and len(others) >= len(set(words(stem(column))))):
            continue
        found = [
            text if text not in ("", "-") else None for text in cells.columns[name].to_pylist()
        ]
        stated = set(filter(None, found))
        # A unit may also be a flat, or a number of them.
        if not any(units.table_unit(unit) for unit in stated if target or len(unit) > 1):
            continue
        beside = names.index(name) == names.index(column) + 1
        fit = bool(target) and all(units.converts(unit, target) for unit in stated)
        if others or (beside and (not named or (fit and max(map(len, stated)) > 1))):
            return found
        if fit and not named and {*map(units.table_unit, stated)} != {units.table_ending(target)}:
            raise InputError(
                f"{cells.path}: '{cells.title(name)}' may or may not be the unit of "
                f"'{cells.title(column)}'; give that column's unit in brackets after its name"
            )
    return None


def _above(cells: Cells, column: str, target: str) -> str | None:
    """From a line such as `Lengths in km, diameters in mm` or `Unit: km`."""

    def mentions(subject: list[str], name: str) -> bool:
        return any(w[:4] == own[:4] for w in subject for own in words(stem(name)) if len(own) > 3)

    general = None
    for row in cells.above:
        filled = [text[:200] for text in row[:100] if text]
        pairs = [": ".join(filled)] * (len(filled) == 2 and bool(units.table_unit(filled[-1])))
        for clause in pairs or re.split(r"[,;]|\. | and | und ", ";".join(filled)):
            match = _CLAUSE.fullmatch(clause.strip())
            if not match or not units.converts(match[2], target):
                continue
            subject = words(match[1])
            if mentions(subject, column) or mentions(subject, target):
                return match[2]
            if all(vocabulary.UNIT.fullmatch(w) or _GENERAL.fullmatch(w) for w in subject):
                general = match[2]
            elif not any(mentions(subject, name) for name in cells.columns):
                warn(
                    f"{cells.path.name}: '{clause.strip()}' is not applied to "
                    f"'{cells.title(column)}'; if it should be, add [{match[2]}] to that name"
                )
    return general
