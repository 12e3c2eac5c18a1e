"""Inspects a file of hot-water draws from DHWcalc."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cosim.clock import DAY_S
from cosim.district.input_files import read_options
from cosim.inputs.profiles.dhwcalc import read_dhwcalc
from cosim.inspection.findings import Inspection
from cosim.results.comparison import format_value
from cosim.study.keys.data import Source

_SIGNAL = "hot_water_kg_s"


def is_dhwcalc(path: Path) -> bool:
    """Whether it begins with one number a line, and no header."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(4096).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
            lines = [line.strip() for line in head.splitlines()[:-1] if line.strip()]
            return len(lines) > 50 and all(re.fullmatch(rb"\d+([.,]\d+)?", n) for n in lines)
    return False


def inspect_dhwcalc(path: Path, given: Mapping[str, Any]) -> Inspection:
    keys = {"file": str(path), "kind": "dhwcalc", **given}
    source = Source.model_validate(keys)
    series = read_dhwcalc(path, _SIGNAL, source.unit, read_options(source, "--set"), 0)
    flow_kg_s, step_s = series.columns[_SIGNAL], int(np.diff(series.edges_s)[0])
    days, total_kg = len(flow_kg_s) * step_s // DAY_S, flow_kg_s.sum() * step_s
    facts = {
        "step": f"{step_s} s",
        "period": f"{days} days from 1 January, in any year",
        "total": f"{format_value(total_kg)} kg, or {format_value(total_kg / days)} kg a day",
        "peak": f"{format_value(flow_kg_s.max())} kg/s",
    }
    doubts = [] if source.unit else ["it has no header, so it is taken as DHWcalc's litres an hour"]
    study = {"profiles": {"signals": {"all": {_SIGNAL: keys}}}}
    return Inspection("a year of hot-water draws", facts, [], doubts, study)
