"""One signal from a file of its own: interval values, meter readings or a DHWcalc year."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cosim.arrays import Floats
from cosim.clock import DAY_S, Clock
from cosim.errors import InputError, Problems
from cosim.inputs.profiles.files import FileSeries
from cosim.inputs.tables.cells import MAX_LINES, Cells, split_unquoted
from cosim.inputs.tables.numbers import Numbers
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.tables.text import read_text
from cosim.inputs.times.parsing import instant
from cosim.inputs.times.time_column import TimeSeriesFile
from cosim.inputs.units import convert, header_unit, is_amount, without_brackets

DHWCALC_LIMIT_BYTES = 10_000_000
# A DHWcalc file has no dates; it is put in a year of its length.
_NEW_YEAR_S = {365: 1_546_300_800, 366: 1_577_836_800}


def read_signal(
    file: TimeSeriesFile,
    signal: str,
    add: Sequence[str] = (),
    subtract: Sequence[str] = (),
    unit: str | None = None,
    meter: bool = False,
) -> FileSeries:
    """Means over the file's own intervals, in the unit that ends the signal's name."""
    problems, parts = Problems(), []
    clock = file.rows[0].window(0, file.rows[0].steps - 1) if meter else file.intervals
    for sign, titles in ((1, add or [_only_column(file, signal)]), (-1, subtract)):
        for title in titles:
            with problems.gather():
                column = file.find(title)
                values = _rises(file, column) if meter else file.numbers.read(column)[file.rows[1]]
                with problems.gather(f"{file.path}, column '{column}'"):
                    stated = unit or header_unit(column, "unit")
                    if meter and not is_amount(stated):
                        raise InputError("a meter counts an amount; set `unit`, such as kWh or m3")
                    parts.append(sign * convert(values, stated, signal, clock.step_s))
    problems.raise_any()
    return FileSeries(file.path, clock, {signal: np.sum(parts, axis=0)})


def _only_column(file: TimeSeriesFile, signal: str) -> str:
    found = [name for name in file.names if without_brackets(name) == signal]
    found = found or [name for name in file.names if file.numbers.has_number(name)]
    if len(found) != 1:
        choices = ", ".join(name[:60] for name in (found or file.names)[:30]) or "none"
        raise InputError(f"{file.path}: set `column` to the column to use; there are: {choices}")
    return found[0]


def _rises(file: TimeSeriesFile, column: str) -> Floats:
    readings, order = file.numbers.read(column), file.rows[1]
    rises = np.diff(readings[order])
    before = np.empty_like(readings)
    before[order] = np.roll(readings[order], 1)
    file.cells.refuse(
        order[1:][rises < 0],
        lambda row: (
            f"the register '{column}' falls from {before[row]:.12g} to {readings[row]:.12g}; "
            "correct the reading, or after a change of meter add the old meter's last reading"
        ),
    )
    return rises


def read_dhwcalc(
    path: Path, signal: str, unit: str | None, options: ReadOptions, offset_s: int
) -> FileSeries:
    """A year of litres an hour from 1 January at UTC+`offset_s`. Its length gives the step."""
    import pyarrow.compute as pc

    text = read_text(path, DHWCALC_LIMIT_BYTES, options.encoding)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: more than {MAX_LINES:,} lines; give one year")
    rows, lines = split_unquoted(path, text, "\n", 1)
    strings = pc.utf8_trim_whitespace(rows.flatten())
    filled = pc.not_equal(strings, "").to_numpy(zero_copy_only=False)
    cells = Cells(path, " ", {"flow": strings.filter(filled)}, lines[filled], options.decimal)
    values = Numbers(cells).read("flow")
    for days, start_s in _NEW_YEAR_S.items():
        step_s, rest = divmod(days * DAY_S, len(values) or 1)
        if not rest and step_s % 60 == 0 and 3600 % step_s == 0:
            problems = Problems()
            with problems.gather(str(path)):
                values = convert(values, unit or "l/h", signal, step_s)
            problems.raise_any()
            clock = Clock(instant(start_s - offset_s), step_s, len(values))
            return FileSeries(path, clock, {signal: values}, offset_s)
    raise InputError(
        f"{path}: {len(values):,} values are not a year at a step of 1 to 60 minutes "
        "(35,040 at 15 minutes); have DHWcalc write 365 days"
    )
