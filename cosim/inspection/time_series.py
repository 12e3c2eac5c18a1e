"""Inspects a time series by reading it as a run would, and proposing each key that this needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cosim.clock import DAY_S, format_time
from cosim.district.input_files import read_options
from cosim.errors import InputError, Unsettled
from cosim.inputs import units, vocabulary
from cosim.inputs.series.file import TimeSeriesFile
from cosim.inputs.series.plausibility import is_register, seems_end_stamped
from cosim.inputs.series.readings import Column, Readings
from cosim.inputs.series.series import FileSeries
from cosim.inputs.series.signal import SignalKeys, read_signal
from cosim.inputs.tables.header import normalise
from cosim.inputs.tables.stated_units import stated_unit
from cosim.inputs.times.zones import instant
from cosim.inspection.findings import Inspection
from cosim.inspection.guesses import guess_key, guess_signal, guess_unit
from cosim.results.comparison import format_value
from cosim.study.keys.data import Source, Tariff

_COLUMNS = 40
_TRIES = 10
_SHORT_GAP_S = 3 * 3600
_ENDS = "it begins one step after midnight, so its times seem to mark the end of each interval"
# For a rate: the unit of its total, and what turns rate times seconds into it.
_TOTALS = {"_kw": ("kWh", 1 / 3600), "_kg_s": ("kg", 1.0), "_w_m2": ("kWh/m2", 1 / 3.6e6)}


@dataclass(frozen=True)
class _Reading:
    """One column as a signal, with the keys that this took."""

    title: str
    signal: str
    unit: str
    keys: dict[str, Any]
    doubts: list[str]
    series: FileSeries
    rank: tuple[bool, ...]


def open_series(path: Path, keys: dict[str, Any], doubts: list[str]) -> TimeSeriesFile:
    """Adds to `keys` what the file leaves open about its rows, and to `doubts` why."""
    file = None
    for _ in range(_TRIES):
        source = Source.model_validate({"file": str(path)} | keys)
        try:
            file = TimeSeriesFile(
                path, read_options(source, "--set"), source.column, file.cells if file else None
            )
            ends = seems_end_stamped(Readings([file], source.kind == "meter"))
            for name in filter(file.numbers.has_number, file.names[:_COLUMNS]):
                file.numbers.readings(name)
        except Unsettled as open_key:
            value, doubt = guess_key(open_key, file)
            keys[open_key.key] = keys.get("where", {}) | value if open_key.key == "where" else value
            doubts.append(doubt)
            continue
        if not ends:
            return file
        keys["stamps"] = "end"
        doubts.append(_ENDS)
    raise InputError(f"{path}: too much about it is open; give its keys with --set")


def inspect_series(path: Path, given: Mapping[str, Any]) -> Inspection:
    keys, doubts = dict(given), list[str]()
    file = open_series(path, keys, doubts)
    source, readings = Source.model_validate({"file": str(path)} | keys), Readings([file])
    names = [name for name in file.names if file.numbers.has_number(name)]
    if not names:
        raise InputError(f"{path}: no column beside the time holds numbers")
    wanted = [file.cells.find(title) for title in source.column]
    names = list(dict.fromkeys(wanted + ([n for n in names if not file.is_label(n)] or names)))
    found, table = [], [["column", "unit", "read as", "gaps", "total or mean", "peak"]]
    for name in names[:_COLUMNS]:
        try:
            found.append(
                _read(file, readings, name, source if name in wanted or not wanted else None)
            )
            table.append(_row(found[-1]))
        except InputError as error:
            if name in wanted or len(names) == 1:
                raise
            table.append(
                [file.cells.title(name), "", str(error).rpartition("': ")[2][:60], "", "", ""]
            )
    if not found:
        raise InputError(
            f"{path}: none of its columns can be a signal; choose one with --set column=NAME"
        )
    table += [[f"and {len(names) - _COLUMNS} more", *[""] * 5]] * (len(names) > _COLUMNS)
    if (
        any("." in name and units.is_rate(units.without_brackets(name)) for name in names)
        and not wanted
    ):
        found = [own for own in found if "." in own.title]
        chosen, keys = found[0], {"file": str(path)} | keys
        study = {"profiles": keys}
    else:
        chosen = found[0] if wanted else max(found, key=lambda own: own.rank)
        if chosen.series.known and _ENDS in doubts:  # a meter's times are those of its readings
            del keys["stamps"], doubts[doubts.index(_ENDS)]
        columns = {"column": source.column if len(wanted) > 1 else chosen.title}
        keys = {"file": str(path)} | columns | chosen.keys | keys
        doubts += chosen.doubts + ["it has several columns; check `column`"] * (
            len(found) > 1 and not wanted
        )
        study, found = _placed(chosen.signal, keys), [chosen]
    first_s, last_s, gaps = _extent(found)
    if gaps and "gaps" not in keys:
        keys["gaps"] = "typical" if gaps > _SHORT_GAP_S else "interpolate"
        doubts.append(f"it has gaps of up to {gaps / 3600:.3g} h, which `gaps` fills")
    facts = _facts(file, readings, chosen, first_s, last_s)
    return Inspection("a time series", facts, table, doubts, period_keys(first_s, last_s) | study)


def _read(file: TimeSeriesFile, readings: Readings, name: str, source: Source | None) -> _Reading:
    title, values = file.cells.title(name), file.readings(name)
    title = title if normalise(title) == name else name
    usual = float(np.nanmedian(np.abs(values[values != 0]))) if np.any(np.abs(values) > 0) else 0.0
    unit = (source and source.unit) or stated_unit(file.wanted_cells, name)
    signal = guess_signal(
        f"{title} {' '.join(file.wanted_cells.constant.values())[:200]}", unit, usual
    )
    signal = guess_signal(title, unit, usual) if unit else signal
    signal = (
        units.without_brackets(name).partition(".")[2]
        if "." in name and units.is_rate(units.without_brackets(name))
        else signal
    )
    keys, doubts = dict[str, Any](), []
    raw = Column(title, values, [unit], np.zeros(len(values), dtype=np.int64))
    kind = source and source.kind
    if not kind and units.is_rate(signal) and is_register(readings, raw):
        kind = keys["kind"] = "meter"
        doubts.append(f"'{title}' only rises, so it seems to be the register of a meter")
    if not (stated := bool(unit)):
        unit, others = guess_unit(signal, title, usual, kind == "meter")
        keys["unit"] = unit
        doubts.append(
            f"the file gives no unit for '{title}', so `unit` is a guess; it may be {others}"
        )
    elif currency := units.foreign_currency(unit):
        keys["unit"] = unit
        doubts.append(f"its prices are in {currency}; give the exchange rate to euros as `scale`")
    chosen = SignalKeys(
        [name], (), keys.get("unit") or (source.unit if source else None), kind or "intervals"
    )
    series = read_signal([file], signal, chosen)
    words = vocabulary.words(title)
    rank = (
        usual > 0, name not in file.wanted_cells.constant, stated,
        not vocabulary.has_word(title, vocabulary.EXPORT),
        "eur" in words, not {"forecast", "prognose"} & set(words) or signal.endswith("_kwh"),
    )  # fmt: skip
    return _Reading(
        title, signal, str(unit) + " (guessed)" * (not stated), keys, doubts, series, rank
    )


def _row(own: _Reading) -> list[str]:
    values, lengths_s = own.series.columns[own.signal], np.diff(own.series.edges_s)
    gaps = np.isnan(values)
    read_as = own.signal + ", from a meter" * bool(own.series.known)
    if gaps.all():
        return [own.title, own.unit, read_as, "all", "", ""]
    inner = slice(int(np.argmin(gaps)), len(gaps) - int(np.argmin(gaps[::-1])))
    missing_h = lengths_s[inner][gaps[inner]].sum() / 3600
    integral = np.nansum(own.series.known.get(own.signal, values) * lengths_s)
    total = f"mean {format_value(integral / lengths_s[~gaps].sum())}"
    for ending, (unit, factor) in _TOTALS.items():
        total = (
            f"{format_value(integral * factor)} {unit}" if own.signal.endswith(ending) else total
        )
    peak = format_value(np.nanmax(values))
    return [own.title, own.unit, read_as, f"{missing_h:.4g} h" * bool(missing_h), total, peak]


def _extent(found: list[_Reading]) -> tuple[int, int, int]:
    """From the first value to the last, and the longest gap between them."""
    edges_s = found[0].series.edges_s
    missing = np.any([np.isnan(own.series.columns[own.signal]) for own in found], axis=0)
    if missing.all():
        raise InputError(f"{found[0].series.name}: '{found[0].title}' has no value")
    held = np.flatnonzero(~missing)
    longest_s = (edges_s[held[1:]] - edges_s[held[:-1] + 1]).max(initial=0)
    return int(edges_s[held[0]]), int(edges_s[held[-1] + 1]), int(longest_s)


def _facts(
    file: TimeSeriesFile, readings: Readings, chosen: _Reading, first_s: int, last_s: int
) -> dict[str, str]:
    times, lengths_s = file.instants, np.diff(readings.edges_s)
    edge = "end" if times.at_end else "start"
    marks = f"the {edge} of each interval" + ", as far as the file shows" * (not times.edge_stated)
    steps_s, counts = np.unique(lengths_s, return_counts=True)
    step = " and ".join(f"{step_s} s" for step_s in steps_s[counts >= min(6, counts.max())])
    period = f"{format_time(instant(first_s))} to {format_time(instant(last_s))}"
    return {
        "times": ", ".join(map(file.cells.title, file.time_columns.names)),
        "they mark": "readings" if chosen.series.known else marks,
        "zone": times.zone_text,
        "step": f"uneven, about {readings.step_s} s" if readings.uneven else step,
        "period": period + ", but in any year" * (not times.has_year),
        "rows": f"{len(times.rows):,}",
    }


def _placed(signal: str, keys: dict[str, Any]) -> dict[str, Any]:
    if signal in Tariff.model_fields:
        return {"tariff": {signal: keys}}
    return {
        "profiles": {"signals": {"all" if units.is_rate(signal) else "district": {signal: keys}}}
    }


def period_keys(first_s: int, last_s: int) -> dict[str, Any]:
    """The whole quarter hours between two times, as keys of a study."""
    first_s, last_s = -(-first_s // 900) * 900, last_s // 900 * 900
    days = (last_s - first_s) // DAY_S or (last_s - first_s) // 10_800 / 8
    start = f"{instant(first_s):%Y-%m-%dT%H:%MZ}".removesuffix("T00:00Z")
    return {"time": {"start": start, "days": min(days, 3650)}} if days > 0 else {}
