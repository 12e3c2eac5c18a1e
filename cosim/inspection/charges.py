"""Inspects a log of a car's charges."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cosim.clock import format_time
from cosim.district.input_files import ChargeLogs, read_options
from cosim.inputs.times.zones import instant
from cosim.inspection.findings import Inspection
from cosim.results.comparison import format_value
from cosim.study.keys.data import Source


def inspect_charges(path: Path, given: Mapping[str, Any]) -> Inspection:
    keys = {"file": str(path), **given}
    source = Source.model_validate(keys)
    stays = ChargeLogs().read(source, read_options(source, "--set"))
    first, last = (format_time(instant(s)) for s in (stays.arrival_s[0], stays.departure_s[-1]))
    stay_h = np.median(stays.departure_s - stays.arrival_s) / 3600
    facts = {
        "period": f"{first} to {last}",
        "stays": f"{len(stays.energy_kwh)}, with a median of {format_value(stay_h)} h",
        "total": f"{format_value(stays.energy_kwh.sum())} kWh",
        "largest": f"{format_value(stays.energy_kwh.max())} kWh",
    }
    study = {"profiles": {"signals": {"all": {"stay_h": keys, "need_kwh": dict(keys)}}}}
    return Inspection("a log of charges", facts, [], [], study)
