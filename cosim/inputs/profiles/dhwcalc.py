"""A year of hot-water draws as DHWcalc writes it: one flow a line."""

from dataclasses import replace
from pathlib import Path

from cosim.clock import DAY_S, Clock
from cosim.errors import InputError, Problems
from cosim.inputs.series.series import FileSeries
from cosim.inputs.tables.cells import MAX_LINES, Cells, split_unquoted
from cosim.inputs.tables.numbers import Numbers
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.tables.text import read_text
from cosim.inputs.times.zones import instant
from cosim.inputs.units import convert

DHWCALC_LIMIT_BYTES = 10_000_000
# A DHWcalc file has no dates; it is put in a year of its length.
_NEW_YEAR_S = {365: 1_546_300_800, 366: 1_577_836_800}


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
            return replace(
                FileSeries.even(str(path), clock, {signal: values}), typical_offset_s=offset_s
            )
    raise InputError(
        f"{path}: {len(values):,} values are not a year at a step of 1 to 60 minutes "
        "(35,040 at 15 minutes); have DHWcalc write 365 days"
    )
