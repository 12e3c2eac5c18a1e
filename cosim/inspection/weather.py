"""Inspects a weather file by reading it as a run would, and proposing the keys that this needs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cosim.clock import format_time
from cosim.district.weather import weather_keys
from cosim.errors import InputError, Unsettled
from cosim.inputs import units
from cosim.inputs.series.file import TimeSeriesFile
from cosim.inputs.series.plausibility import seems_end_stamped
from cosim.inputs.series.readings import Readings
from cosim.inputs.tables.stated_units import stated_unit
from cosim.inputs.times.zones import instant
from cosim.inputs.weather.daylight import from_noon_h, sun_at_night
from cosim.inputs.weather.files import combine, read_file, read_format, sun_signals
from cosim.inputs.weather.names import recognise
from cosim.inputs.weather.quantity import AIR, GLOBAL, Quantity, WeatherFile
from cosim.inputs.weather.source import as_source
from cosim.inputs.weather.tables import candidates, open_table, read_table
from cosim.inspection.findings import Inspection
from cosim.inspection.guesses import guess_key
from cosim.inspection.time_series import inspect_series, period_keys
from cosim.study.keys.weather import Weather

_TRIES = 12
_SHORT_GAP_S = 3 * 3600
_OWN_KEYS = {"columns", "units", "latitude_deg", "longitude_deg"}


def inspect_weather(path: Path, given: Mapping[str, Any]) -> Inspection | None:
    """None if it is no weather file, or if the keys are those of a single signal."""
    if given.keys() - Weather.model_fields.keys():
        return None
    keys, doubts = {"file": str(path), **given}, list[str]()
    stated = weather_keys(Weather.model_validate(keys))
    if read_format(path, stated.options.encoding):
        return _report(path, read_file(path, stated), keys, doubts)
    try:
        table = open_table(path, stated.options, stated.columns)
    except Unsettled as open_key:
        if open_key.key != "time_column" or "time_column" in given:
            return None
        found = inspect_weather(path, {**given, "time_column": open_key.choices[0]})
        if found:
            found.doubts.append(guess_key(open_key, None)[1])
        return found
    except InputError:
        return None
    held = candidates(table)
    loads = any("." in name and units.is_rate(units.without_brackets(name)) for name in table.names)
    if (AIR in held and sun_signals(held) and not loads) or given.keys() & _OWN_KEYS:
        return _report(path, _settled(path, keys, doubts), keys, doubts)
    return _half(table, given)


def _half(table: TimeSeriesFile, given: Mapping[str, Any]) -> Inspection | None:
    """A weather service's file with one of the two quantities can only be a single signal."""
    held = candidates(table)
    signal = AIR if AIR in held else GLOBAL
    column, name = held[signal][0] if signal in held else ("", None)
    if not name:
        return None
    alone = signal == GLOBAL and all(recognise(table.cells.title(own)) for own in table.names)
    if not (alone or name.timing or name.zone or name.pattern.startswith("temperature")):
        return None
    unit = stated_unit(table.cells, column, signal) or name.unit
    unit = unit or ("W/m2" if signal == GLOBAL else None)
    implied = {
        "column": table.cells.title(column),
        "unit": None if stated_unit(table.cells, column) else unit,
        "zone": name.zone,
        "stamps": "end" if name.timing == "end" else None,
    }
    found = inspect_series(table.path, {k: v for k, v in implied.items() if v} | dict(given))
    found.doubts.append(
        f"it has no {'irradiance' if signal == AIR else 'temperature'}, so it is proposed as a "
        "single signal, which generated profiles do not follow; to make it the weather, list it "
        f"with a file that has that: `weather: {{file: [{table.path.name}, SECOND]}}`"
    )
    return found


def _settled(path: Path, keys: dict[str, Any], doubts: list[str]) -> WeatherFile:
    """Adds to `keys` what the table leaves open, and to `doubts` why."""
    for _ in range(_TRIES):
        stated = weather_keys(Weather.model_validate(keys))
        table = open_table(path, stated.options, stated.columns)
        try:
            file = read_table(table, stated.columns, stated.units)
        except Unsettled as open_key:
            key, column = open_key.key, open_key.column
            value, doubt = guess_key(open_key, table)
            value = {column: value} if key in ("columns", "units") else value
            keys[key] = keys.get(key, {}) | value if isinstance(value, dict) else value
            doubts.append(doubt)
            continue
        if "stamps" in keys or not seems_end_stamped(Readings([table])):
            return file
        keys["stamps"] = "end"
        doubts.append("it begins one step after midnight, so its times seem to mark ends")
    raise InputError(f"{path}: too much about it is open; give its keys with --set")


def _report(path: Path, file: WeatherFile, keys: dict[str, Any], doubts: list[str]) -> Inspection:
    shown = [
        file.quantities[signal]
        for signal in (AIR, *sun_signals(file.quantities))
        if signal in file.quantities
    ]
    if not file.site_deg and not {"latitude_deg", "longitude_deg"} <= keys.keys():
        keys.setdefault("latitude_deg", 50.0)
        keys.setdefault("longitude_deg", _longitude_deg(shown[-1]) if shown else 10.0)
        doubts.append(
            "the file does not give its site: `latitude_deg` is a placeholder and "
            "`longitude_deg` follows from the time of its noon; replace both"
        )
    weather = combine([path], [file], weather_keys(Weather.model_validate(keys)))
    source, (north, east) = as_source(weather), weather.site_deg
    light = shown[1]
    late_h = _late_h(light, east)
    if finding := sun_at_night(light.series, light.signal, weather.site_deg):
        doubts.append(f"{finding}; check `zone` and the site")
    elif late_h is not None and abs(late_h) > 0.4:
        doubts.append(
            f"its sun peaks {60 * abs(late_h):.0f} min {'after' if late_h > 0 else 'before'} "
            "solar noon; check `zone`, `stamps` and the site"
        )
    doubts += [
        f"the file gives no unit for '{own.column}', so it is taken as "
        f"{'°C' if own.signal == AIR else 'W/m2'}; otherwise set `units`"
        for own in shown
        if not own.unit
    ]
    if file.zone_text == "UTC, standard time" and "zone" not in keys:
        doubts.append("unless it states UTC, a run takes it in `time.zone`; otherwise set `zone`")
    extents = np.array([_extent(own) for own in weather.needed.values()])
    first_s, last_s, longest_s = extents[:, 0].max(), extents[:, 1].min(), extents[:, 2].max()
    if longest_s and "gaps" not in keys:
        keys["gaps"] = "interpolate" if longest_s <= _SHORT_GAP_S else "typical"
        doubts.append(
            f"it has gaps of up to {longest_s / 3600:.3g} h, which a run refuses without `gaps`"
        )
    period = f"{format_time(instant(first_s))} to {format_time(instant(last_s))}"
    facts = {
        "site": f"latitude {north:g}, longitude {east:g}",
        "zone": file.zone_text,
        "step": f"{source.step_s} s",
        "period": period + ", but in any year" * (source.span is None),
    }
    table = [["column", "unit", "read as", "gaps", "total or mean", "peak"], *map(_row, shown)]
    any_time = source.span is None and last_s - first_s >= 365 * 86_400
    time = {} if any_time else period_keys(int(first_s), int(last_s))
    return Inspection(f"weather ({file.kind})", facts, table, doubts, time | {"weather": keys})


def _late_h(light: Quantity, longitude_deg: float) -> float | None:
    edges_s = light.series.edges_s + light.late_s
    amounts = np.nan_to_num(light.values) * np.diff(edges_s)
    if light.series.step_s > 3600:
        return None
    return from_noon_h(amounts, (edges_s[:-1] + edges_s[1:]) / 2, longitude_deg)


def _longitude_deg(light: Quantity) -> float:
    late_h = _late_h(light, 0.0)
    return 10.0 if late_h is None else float(round(-15 * late_h))


def _extent(own: Quantity) -> tuple[int, int, int]:
    """The first value's start, the last one's end, and the longest gap between them."""
    held, edges_s = np.flatnonzero(~np.isnan(own.values)), own.series.edges_s
    longest_s = (edges_s[held[1:]] - edges_s[held[:-1] + 1]).max(initial=0)
    return int(edges_s[held[0]]), int(edges_s[held[-1] + 1]), int(longest_s)


def _row(own: Quantity) -> list[str]:
    lengths_s, sound = np.diff(own.series.edges_s), ~np.isnan(own.values)
    if not sound.any():
        return [own.column, own.unit or "", own.signal, "all", "", ""]
    first_s, last_s, _ = _extent(own)
    held_s, integral = lengths_s[sound].sum(), np.nansum(own.values * lengths_s)
    missing_h = (last_s - first_s - held_s) / 3600
    air = own.signal == AIR
    total = f"mean {integral / held_s:.2f} °C" if air else f"{integral / 3.6e6:.1f} kWh/m2"
    gaps, peak = f"{missing_h:.4g} h" * bool(missing_h), f"{np.nanmax(own.values):.4g}"
    return [own.column, own.unit or "not stated", own.signal, gaps, total, peak]
