"""A table with a row for each day and a column for each time of day, as one long series."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from cosim.inputs.tables.cells import Cells

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?- ?\d\d?:\d\d(:\d\d)?)?")
_LEAST_COLUMNS = 23


def one_row_a_time(cells: Cells) -> Cells:
    clocks = [name for name in cells.columns if _CLOCK.fullmatch(cells.title(name))]
    if len(clocks) < _LEAST_COLUMNS or {"time_of_day", "value"} & cells.columns.keys():
        return cells
    days, count = len(cells.lines), len(clocks)
    day, clock = np.divmod(np.arange(days * count), count)
    others = {name: own for name, own in cells.columns.items() if name not in clocks}
    long = replace(cells, columns=others).take(day)
    long.columns["time_of_day"] = pa.array([cells.title(name) for name in clocks]).take(clock)
    values = pa.concat_arrays([cells.columns[name] for name in clocks])
    long.columns["value"] = values.take(clock * days + day)
    return long
