"""The signals of a few buildings in the chosen weeks. district.js draws them."""

import math
import warnings
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from cosim.arrays import Floats
from cosim.report.periods import Window, dates, whole, windows
from cosim.report.plots import numbers
from cosim.report.runs import FinishedRun, Runs, fill, select
from cosim.report.units import unit_of
from cosim.results.run_folder import part_paths

_RUNS, _BUILDINGS = 4, 14
_POINTS = 700  # a week of quarter hours fits
_VALUES = 900_000  # in all; about 5 MB


def content(runs: Runs) -> dict[str, Any] | None:
    chosen = select([shown for shown in runs.drawn if shown.recorded.building_names], _RUNS)
    if not chosen:
        return None
    weeks = windows(runs)
    details = [_detail(shown, weeks, runs.zone, _VALUES // len(chosen)) for shown in chosen]
    return {"details": details, "count": len(runs.shown), "zone": runs.zone}


def _detail(shown: FinishedRun, weeks: list[Window], zone: str, budget: int) -> dict[str, Any]:
    clock, names, signals = shown.clock, shown.run.info["buildings"], shown.recorded.building_names
    weeks = [w for w in weeks if clock.start <= w.start and w.end <= clock.end][:2]
    times = shown.recorded.times.tz_convert(zone)
    spans = [
        (week, int(times.searchsorted(week.start)), int(times.searchsorted(week.end)))
        for week in weeks or [whole(clock, zone)]
    ]
    spans = [span for span in spans if span[2] > span[1]]
    each = len(signals) * sum(min(end - start, _POINTS) for _, start, end in spans)
    lows = [shown.extremes(signal)[0] for signal in ("voltage_pu", "supply_c")]
    weakest = [int(np.nanargmin(low)) for low in lows if not np.isnan(low).all()]
    peaks = [shown.extremes(signal)[1] for signal in signals if "unmet_" in signal]
    weakest += [int(np.nanargmax(peak)) for peak in peaks if (peak > 0.001).any()]
    rows = fill(weakest, len(names), min(max(budget // max(each, 1), 1), _BUILDINGS))
    panels = []
    for week, start, end in spans:
        merged = math.ceil((end - start) / _POINTS)
        means = f", means of {merged} steps" * (merged > 1)
        local = times[start:end:merged].tz_localize(None).to_numpy().astype("M8[s]").astype(str)
        series = [_means(values, merged).T for values in _read(shown, start, end, rows)]
        title = f"{week.title}, {dates(week)}{means}"
        packed = [[_packed(values) for values in signal] for signal in series]
        panels.append({"title": title, "times": local.tolist(), "values": packed})
    return {
        "label": shown.label,
        "total": len(names),
        "names": [names[row] for row in rows],
        "signals": [[signal, unit_of(signal)] for signal in signals],
        "panels": panels,
    }


def _read(shown: FinishedRun, start: int, end: int, rows: list[int]) -> list[Floats]:
    """For each signal (steps, rows), from only those parts that hold these steps."""
    count, first = len(shown.run.info["buildings"]), 0
    pieces: dict[str, list[Floats]] = {signal: [] for signal in shown.recorded.building_names}
    try:
        for path in part_paths(shown.run.path, "buildings"):
            with pq.ParquetFile(path) as file:
                steps = file.metadata.num_rows // count
                for signal in pieces if first < end and first + steps > start else ():
                    values = file.read([signal]).column(0).to_numpy().reshape(-1, count)
                    pieces[signal].append(values[max(start - first, 0) : end - first, rows])
            first += steps
        return [np.concatenate(parts) for parts in pieces.values()]
    except (OSError, ValueError) as error:
        raise shown.damaged(error) from None


def _means(values: Floats, merged: int) -> Floats:
    padded = np.pad(values, ((0, -len(values) % merged), (0, 0)), constant_values=np.nan)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        means: Floats = np.nanmean(padded.reshape(-1, merged, values.shape[1]), axis=1)
    return means


def _packed(values: Floats) -> list[float | None]:
    """Five digits, and a constant only once."""
    rounded = [int(v) if v is not None and v.is_integer() else v for v in numbers(values, 5)]
    return rounded[:1] if len(set(rounded)) == 1 else rounded
