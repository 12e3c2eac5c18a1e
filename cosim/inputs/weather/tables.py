"""Weather from any time series whose columns can be recognised or are named by the study."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from cosim.clock import DAY_S
from cosim.errors import InputError, Unsettled
from cosim.inputs import units, vocabulary
from cosim.inputs.series.file import TimeSeriesFile
from cosim.inputs.series.readings import Readings
from cosim.inputs.series.signal import as_series
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.tables.stated_units import stated_unit
from cosim.inputs.times.resampling import QUARTER_S
from cosim.inputs.weather.names import SNAPSHOTS, Name, recognise
from cosim.inputs.weather.quantity import (
    AIR,
    DIRECT,
    GLOBAL,
    NORMAL,
    Quantity,
    WeatherFile,
    limits,
    place_at,
)
from cosim.inputs.weather.site import stated_site, station_line

_IMPOSSIBLE_SHARE = 0.2  # more than this is a wrong unit, not a faulty sensor


def open_table(path: Path, options: ReadOptions, columns: Mapping[str, str]) -> TimeSeriesFile:
    """With the zone that its names imply, and without a second table below the first."""
    file = TimeSeriesFile(path, options, [AIR, GLOBAL, *columns.values()])
    cells, time = file.cells, file.time_columns.names[0]
    if (again := pc.index(cells.columns[time], cells.title(time)).as_py()) > 1:
        cells = cells.take(np.arange(again))
    zones = [name.zone for found in candidates(file).values() for _, name in found if name.zone]
    zones += [f"{station[0]:g}"] if (station := station_line(cells)) else []
    cells = replace(cells, above=[*cells.above, *(["time zone", zone] for zone in zones[:1])])
    return TimeSeriesFile(path, options, cells=cells)


def candidates(file: TimeSeriesFile) -> dict[str, list[tuple[str, Name]]]:
    """For each signal, the columns with the surest name."""
    ranked: dict[str, dict[int, list[tuple[str, Name]]]] = {}
    for column in file.names:
        if (found := recognise(file.cells.title(column))) and file.numbers.has_number(column):
            rank, name = found
            unit = units.in_brackets(file.cells.title(column))
            if not unit or units.fits(unit, name.signal):
                ranked.setdefault(name.signal, {}).setdefault(rank, []).append((column, name))
    return {signal: ranks[min(ranks)] for signal, ranks in ranked.items()}


def read_table(
    file: TimeSeriesFile, columns: Mapping[str, str], given_units: Mapping[str, str]
) -> WeatherFile:
    chosen = _choose(file, columns)
    snapshots = any(vocabulary.has_word(value, SNAPSHOTS) for _, value in file.cells.facts)
    if snapshots:
        chosen = {s: (own, name._replace(timing="instant")) for s, (own, name) in chosen.items()}
    smooth = any(name.timing for _, name in chosen.values())
    found = {
        signal: _quantity(file, column, name, given_units.get(signal), smooth)
        for signal, (column, name) in chosen.items()
    }
    return WeatherFile("a table", found, stated_site(file.cells), file.instants.zone_text)


def _choose(file: TimeSeriesFile, columns: Mapping[str, str]) -> dict[str, tuple[str, Name]]:
    found = {signal: own for signal, own in candidates(file).items() if signal not in columns}
    for signal, title in columns.items():
        try:
            column = file.cells.find(title)
        except InputError:
            if file.options.files == 1:
                raise
            continue
        known = recognise(file.cells.title(column))
        found = {
            s: kept for s, own in found.items() if (kept := [c for c in own if c[0] != column])
        }
        found[signal] = [(column, known[1]._replace(signal=signal) if known else Name(signal, ""))]
    if GLOBAL in found or DIRECT in found:
        found.pop(NORMAL, None)
    if GLOBAL in found:
        found.pop(DIRECT, None)
    for signal, own in found.items():
        if len(own) > 1:
            titles = [file.cells.title(column) for column, _ in own]
            raise Unsettled(
                f"{file.path}: several columns could be {signal} ({', '.join(titles[:8])}); "
                f"choose one in `{file.options.key}.columns.{signal}`",
                "columns",
                titles,
                signal,
            )
    return {signal: own[0] for signal, own in found.items()}


def _quantity(
    file: TimeSeriesFile, column: str, name: Name, given: str | None, smooth: bool
) -> Quantity:
    signal, times, key = name.signal, file.instants, f"{file.options.key}.units.{name.signal}"
    if name.timing and not times.edge_stated:
        times = replace(times, at_end=name.timing == "end", edge_stated=True)
    file = copy(file)
    file.instants = times
    readings = Readings([file])
    step_s, read_at = readings.step_s, float(times.at_end)
    instants = name.timing == "instant" and step_s < DAY_S
    instants &= signal == AIR or not file.options.stamps
    if instants and not times.at_end and np.all(2 * (times.wall_s % step_s) == step_s):
        # Snapshots at half past stand for whole hours.
        file.instants, read_at = replace(times, utc_s=times.utc_s - step_s // 2), 0.5
        readings = Readings([file])
    if readings.series_count > 1 and readings.overlap:
        raise InputError(
            f"{file.path}: `{file.options.key}.where` picks several rows for one time; "
            "pick one station"
        )
    stated = stated_unit(file.wanted_cells, column, signal)
    raw = readings.column(column, signal, given or (None if stated else name.unit), key)
    values, title = readings.means(raw, signal), file.cells.title(column)
    series = as_series(readings, {signal: values}, {signal: [raw]})
    values, (low, high) = series.columns[signal], limits(signal)
    impossible, unit = (values < low) | (values > high), next(filter(None, raw.units), None)
    size = np.nan_to_num(np.abs(values))
    wrong = len(np.unique(values[impossible])) > 1 or np.array_equal(impossible, size > 0)
    wrong &= bool(impossible.sum() > _IMPOSSIBLE_SHARE * np.count_nonzero(size))
    if wrong or (signal == GLOBAL and not unit and 0 < size.max() < 5):
        row = int(impossible.argmax() if wrong else size.argmax())
        by_size = ["kW/m2"] if not wrong else ["J/m2", "kJ/m2"][:: 1 if size.max() > 1e4 else -1]
        likely = ["K", "F"][:: 1 if size.max() > 200 else -1] if signal == AIR else by_size
        raise Unsettled(
            f"{place_at(series, int(series.edges_s[row]))}: '{title}' gives {signal} = "
            f"{values[row]:g}, and its other values are as unlikely; set `{key}` to its unit, "
            f"such as {' or '.join(likely)}",
            "units",
            likely,
            signal,
        )
    explain, edges_s = series.why_gap, series.edges_s

    def why_gap(column: str, time_s: int) -> str:
        row = min(int(np.searchsorted(edges_s, time_s, "right")), len(values)) - 1
        if not impossible[row]:
            return explain(column, time_s)
        return (
            f"{place_at(series, time_s)}: '{title}' gives {signal} = {values[row]:g}, which is "
            f"outside {low:g} to {high:g}"
        )

    sound = np.where(impossible, np.nan, values if signal == AIR else values.clip(0))
    quantity = Quantity(
        signal, replace(series, columns={signal: sound}, why_gap=why_gap), title, unit=unit
    )
    if signal == AIR:
        return replace(quantity, read_at=read_at if instants else None)
    late_s = (read_at - 0.5) * step_s if instants and not readings.uneven else 0.0
    return replace(quantity, late_s=late_s, smooth=smooth and QUARTER_S < step_s <= 3600)
