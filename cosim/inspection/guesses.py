"""The likeliest value of a key that a file leaves open. A run never guesses; `inspect` proposes."""

import re
from typing import Any

import numpy as np

from cosim.clock import DAY_S
from cosim.errors import Unsettled
from cosim.inputs import units, vocabulary
from cosim.inputs.series.file import TimeSeriesFile
from cosim.inputs.times.instants import irregularity
from cosim.inputs.times.zones import localise, time_zone
from cosim.inputs.vocabulary import has_word

# Zones whose clocks change at different times, so that a file's rows can tell them apart.
_ZONES = {
    "Europe/Berlin": "Central European time",
    "Europe/London": "British, Irish or Portuguese time",
    "Europe/Helsinki": "Eastern European time",
    "America/New_York": "a North American zone, though not which",
    "UTC": "a time without summer time, though not its offset (UTC+1 is Etc/GMT-1)",
}
_SIGNALS = {
    "price": "import_eur_kwh",
    "emission factor": "import_co2_kg_kwh",
    "temperature": "outdoor_c",
    "irradiance": "ghi_w_m2",
    "irradiation": "ghi_w_m2",
    "flow": "hot_water_kg_s",
    "mass": "hot_water_kg_s",
    "pressure": "measured_bar",
}
_REACTIVE = re.compile("[a-z]*(?:react|reakt|blind|capacit|induct|kvar)[a-z]*")


def guess_key(open_key: Unsettled, file: TimeSeriesFile | None) -> tuple[Any, str]:
    """With the doubt that goes with it."""
    key, choices = open_key.key, open_key.choices
    if key == "zone" and file:
        return _zone(file)
    listed = ", ".join(map(repr, choices[:12])) + ", ..." * (len(choices) > 12)
    if key == "where":
        taken = [
            c for c in choices if not has_word(c, vocabulary.EXPORT) and not has_word(c, _REACTIVE)
        ]
        # Beside the rows of export, the others are the tariffs of import.
        chosen = taken if 0 < len(taken) < len(choices) and len(taken) <= 3 else choices[:1]
        return {
            open_key.column: chosen
        }, f"'{open_key.column}' tells several series apart: {listed}"
    return choices[0], f"the file does not settle `{key}`; it may be {listed}"


def _zone(file: TimeSeriesFile) -> tuple[str, str]:
    wall_s = file.times.wall_s
    rows = np.flatnonzero((file.groups >= 0) & ~np.isnan(wall_s))
    groups = [rows[file.groups[rows] == n] for n in np.unique(file.groups[rows])]
    faults, moved = {}, dict.fromkeys(_ZONES, 0) | {"UTC": len(rows)}
    for name in _ZONES:
        kept = []
        for own in groups:
            times_s, skipped, _ = localise(wall_s[own].astype(np.int64), time_zone(name))
            moved[name] += int((~file.times.empty(own[skipped])).sum())
            kept.append(np.delete(times_s, np.flatnonzero(skipped)[file.times.empty(own[skipped])]))
        repeats = sum(len(times_s) - len(np.unique(times_s)) for times_s in kept)
        faults[name] = irregularity(np.unique(np.concatenate(kept))) + 2 * repeats
    best = min(faults, key=lambda name: (faults[name], moved[name]))
    daily = len(np.unique(wall_s[rows] % DAY_S)) == 1
    if daily or faults["UTC"] == faults["Europe/Berlin"] == faults[best]:
        return "Europe/Berlin", "nothing in the file shows its time zone, so `zone` is a guess"
    best = best if faults["UTC"] else "UTC"
    return best, f"the file names no time zone; its changes of clock fit {_ZONES[best]}"


def guess_signal(title: str, unit: str | None, usual: float) -> str:
    if signal := _SIGNALS.get(units.kind_of(unit) or ""):
        return signal
    if has_word(title, vocabulary.PRICE):
        return _SIGNALS["price"]
    if not unit and has_word(title, vocabulary.TEMPERATURE) and abs(usual) < 60:
        return _SIGNALS["temperature"]
    if has_word(title, vocabulary.SOLAR):
        return "pv_kw"
    return "space_heat_kw" if has_word(title, vocabulary.HEAT) else "load_kw"


def guess_unit(signal: str, title: str, usual: float, register: bool) -> tuple[str, str]:
    """For a column without one: the likeliest, and the others that it might be."""
    if signal.endswith("_eur_kwh"):
        if 1 < usual <= 15:
            return "ct/kWh", "EUR/MWh, or another currency"
        return "EUR/MWh" if usual > 1 else "EUR/kWh", "ct/kWh, or another currency"
    if signal.endswith("_c"):
        return "°C", "°F"
    if register:
        return "kWh", "Wh, MWh or m3"
    if has_word(title, vocabulary.ENERGY):
        return ("Wh", "kWh or W") if usual > 50 else ("kWh", "kW")
    return ("W", "Wh, kW or MW") if usual > 50 else ("kW", "kWh, or a price")
