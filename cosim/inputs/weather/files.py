"""A user's weather files as the quantities that they hold, and their site. See docs/weather.md."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cosim.errors import InputError, Problems, Unsettled, warn
from cosim.inputs.series.file import LIMIT_BYTES
from cosim.inputs.tables.cells import check_extent
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.tables.text import is_packed_text, read_text
from cosim.inputs.weather.daylight import sun_at_night, sun_height
from cosim.inputs.weather.formats import read_hours
from cosim.inputs.weather.quantity import (
    AIR,
    DIFFUSE,
    DIRECT,
    GLOBAL,
    NORMAL,
    Quantity,
    Site,
    WeatherFile,
    join,
)
from cosim.inputs.weather.tables import open_table, read_table

_NOT_TEXT = (b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class WeatherKeys:
    """What a study says of its weather files. With `typical_offset_s`, they fit any year."""

    options: ReadOptions = field(default_factory=lambda: ReadOptions(key="weather"))
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    typical_offset_s: int | None = None


@dataclass(frozen=True)
class FileWeather:
    """`needed` are temperature, and global irradiance or its two parts."""

    name: str
    needed: dict[str, Quantity]
    diffuse: Quantity | None
    site_deg: Site


def read_format(path: Path, encoding: str | None) -> WeatherFile | None:
    """None unless it is in one of the formats that are no plain table."""
    try:
        with path.open("rb") as file:
            if file.read(4) in _NOT_TEXT and not is_packed_text(path):
                return None
    except OSError:
        return None  # the reader of tables names the cause
    return read_hours(path, read_text(path, LIMIT_BYTES, encoding, check_extent))


def read_file(path: Path, keys: WeatherKeys) -> WeatherFile:
    if found := read_format(path, keys.options.encoding):
        if keys.options.files == 1 and (keys.columns or keys.units or keys.options.stamps):
            raise InputError(
                f"{path} is {found.kind}, which fixes its columns, units and times; remove "
                "`weather.columns`, `weather.units` and `weather.stamps`"
            )
        kept = {s: own for s, own in found.quantities.items() if s not in keys.columns}
        return replace(found, quantities=kept)
    return read_table(open_table(path, keys.options, keys.columns), keys.columns, keys.units)


def read_weather(paths: Sequence[Path], keys: WeatherKeys) -> FileWeather:
    """Each format is told from the content."""
    problems, files = Problems(), []
    for path in paths:
        with problems.gather():
            files.append(read_file(path, keys))
    problems.raise_any()
    return combine(paths, files, keys)


def combine(paths: Sequence[Path], files: Sequence[WeatherFile], keys: WeatherKeys) -> FileWeather:
    name, held = ", ".join(map(str, paths)), dict[str, list[Quantity]]()
    for file in files:
        for signal, own in file.quantities.items():
            if not np.isnan(own.values).all():
                held.setdefault(signal, []).append(own)
    for signal in keys.columns.keys() - held.keys():
        raise InputError(
            f"{name}: no column '{keys.columns[signal]}' holds values; "
            f"correct `weather.columns.{signal}`"
        )
    found = {signal: join(held[signal]) for signal in _usable_signals(name, held)}
    site_deg = _site(name, files, keys)
    lit = next(signal for signal in (GLOBAL, DIRECT, NORMAL) if signal in found)
    fixed = all(file.fixed_zone for file in files if lit in file.quantities)
    _check_sun(found[lit], site_deg, fixed, keys.options.zone)
    for signal, own in found.items():
        own = own if signal == AIR else _until_night_ends(own, found[AIR], site_deg)
        if own.series.typical_offset_s is None:
            own = replace(own, series=replace(own.series, typical_offset_s=keys.typical_offset_s))
        found[signal] = own
    diffuse = found.pop(DIFFUSE, None) if GLOBAL in found else None
    return FileWeather(", ".join(path.name for path in paths), found, diffuse, site_deg)


def sun_signals(held: Mapping[str, object]) -> list[str]:
    """Those that give global irradiance, if any do."""
    choices = ([GLOBAL, DIFFUSE], [GLOBAL], [DIRECT, DIFFUSE], [NORMAL, DIFFUSE])
    return next((own for own in choices if held.keys() >= set(own)), [])


def _usable_signals(name: str, held: Mapping[str, object]) -> list[str]:
    sun = sun_signals(held)
    if AIR in held and sun:
        return [AIR, *sun]
    if AIR not in held and not sun:
        raise InputError(
            f"{name}: no column is recognised as outdoor temperature or global irradiance; name "
            f"them as `weather.columns: {{{AIR}: NAME, {GLOBAL}: NAME}}`"
        )
    has, lacks = (AIR, GLOBAL) if AIR in held else (GLOBAL, AIR)
    words = {AIR: "temperature", GLOBAL: "global irradiance"}
    raise InputError(
        f"{name} has {words[has]} but no {words[lacks]}; add a second file that has it, as "
        f"`weather.file: [FIRST, SECOND]`, or name its column in `weather.columns.{lacks}`, or "
        f"give this file as the single signal `profiles.signals.district.{has}`"
    )


def _site(name: str, files: Sequence[WeatherFile], keys: WeatherKeys) -> Site:
    """Where the sun was measured goes first."""
    ordered = sorted(files, key=lambda file: not sun_signals(file.quantities))
    stated = next((file.site_deg for file in ordered if file.site_deg), (None, None))
    north = stated[0] if keys.latitude_deg is None else keys.latitude_deg
    east = stated[1] if keys.longitude_deg is None else keys.longitude_deg
    if north is None or east is None:
        raise Unsettled(
            f"{name}: the sun's position needs the site's latitude and longitude; "
            "set weather.latitude_deg and weather.longitude_deg",
            "latitude_deg",
        )
    return north, east


def _check_sun(light: Quantity, site_deg: Site, fixed_zone: bool, zone: str | None) -> None:
    if light.series.step_s > 6 * 3600:
        warn(
            f"{light.series.short_name} has a row every {light.series.step_s / 3600:g} h, so its "
            "sun shines evenly through day and night; PV needs a file of hours"
        )
    if not (finding := sun_at_night(light.series, light.signal, site_deg)):
        return
    if fixed_zone:
        warn(f"{finding}; check `weather.latitude_deg` and `weather.longitude_deg`")
    elif zone:
        warn(f"{finding}; check `weather.zone`, which says {zone}, and the site")
    else:
        raise InputError(
            f"{finding}; check the site, and set `weather.zone` to the zone that the times are "
            "really in (an offset in each time, or in its column's name, needs correcting there)"
        )


def _until_night_ends(light: Quantity, air: Quantity, site_deg: Site) -> Quantity:
    """Sums up to each time end a row before readings at those times do. At night, that row is 0."""
    series = light.series
    last_s = int(series.edges_s[-1])
    end_s = min(int(air.series.edges_s[-1]), last_s + 2 * series.step_s)
    if end_s <= last_s or series.step_s > 3600 or light.values[-1] != 0 or np.ndim(light.late_s):
        return light
    if sun_height(np.linspace(last_s, end_s, 3), site_deg).max() > 0:
        return light
    edges_s, values = np.append(series.edges_s, end_s), np.append(light.values, 0.0)
    return replace(light, series=replace(series, edges_s=edges_s, columns={light.signal: values}))
