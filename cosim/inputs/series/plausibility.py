"""Catches what a file leaves open and its numbers betray. The key that it names settles each."""

import numpy as np

from cosim.arrays import Floats
from cosim.clock import DAY_S
from cosim.errors import InputError, warn
from cosim.inputs import units, vocabulary
from cosim.inputs.series.readings import Column, Readings

_LEAST_RISES = 12
_REGISTER_DAYS = 7
# The European exchanges cap day-ahead prices at about this, and no file stays there for long.
_HIGHEST_EUR_KWH = 5.0


def is_register(readings: Readings, column: Column) -> bool:
    """Whether a column that is not stated to be a rate only ever rises, resets aside."""
    amount = all(map(units.is_amount, column.units))
    if not amount and any(column.units):
        return False
    for values in readings.in_order(column):
        changes = np.diff(values)
        rises = changes[changes > 0]
        falls = np.flatnonzero(changes < 0)
        # A counter of each day's yield rises for hours, and then drops to nearly nothing.
        resets = np.count_nonzero(values[falls + 1] <= 0.1 * values[falls])
        resets *= 6 * resets <= len(rises)
        if len(rises) < _LEAST_RISES or len(falls) - resets > len(rises) // 50:
            return False
        # A straight line is a ramp, unless it starts where a register would: far up, or at 0 kWh.
        usual = np.median(rises)
        straight = np.mean(np.abs(rises - usual) <= 1e-6 * usual) >= 0.9
        high = values[0] >= usual * _REGISTER_DAYS * DAY_S / readings.step_s
        if straight and not (high or (amount and values[0] == 0 and changes.min() >= 0)):
            return False
    return True


def check_load(readings: Readings, column: Column, signal: str, fix: str) -> None:
    if not units.is_rate(signal):
        return
    if is_register(readings, column):
        values, (file, row) = readings.in_order(column)[0], readings.place(0)
        raise InputError(
            f"{file.cells.place(row)}: '{column.title}' only rises from here on, from "
            f"{values[0]:.8g} to {values[-1]:.8g}, like the cumulative register of a meter; {fix}"
        )
    power = vocabulary.has_word(column.title, vocabulary.POWER) or column.title.endswith(signal)
    if not (power or any(column.units)) and readings.step_s != 3600 and signal.endswith("_kw"):
        warn(
            f"{readings.files[0].path.name} gives no unit for '{column.title}', so it is taken as "
            "kW; if it is the energy of each interval, set `unit: kWh`"
        )


def check_price(
    readings: Readings, column: Column, eur_kwh: Floats, scaled: bool, key: str
) -> None:
    """For a price whose unit no key gives."""
    file, _ = readings.place(0)
    currency = next(filter(None, map(units.foreign_currency, column.units)), None)
    if not any(column.units):
        said = (
            v for n, v in file.wanted_cells.facts if vocabulary.has_word(n, vocabulary.CURRENCY)
        )
        title = file.cells.title(file.cells.find(column.title))
        currency = units.foreign_code(vocabulary.words(" ".join([title, *said])))
    if currency and not scaled:
        unit = column.units[0] or f"{currency}/kWh (or /MWh)"
        raise InputError(
            f"{file.path}: '{column.title}' is in {currency}, not in euros; set `{key}.scale` to "
            f"the exchange rate, or `{key}.unit: {unit}` to keep costs in that currency"
        )
    if any(column.units) or np.isnan(eur_kwh).all():
        return
    if (usual := float(np.nanquantile(np.abs(eur_kwh), 0.9))) > _HIGHEST_EUR_KWH:
        file, row = readings.place(
            int(np.argmax(np.abs(column.values) >= np.nanquantile(np.abs(column.values), 0.9)))
        )
        raise InputError(
            f"{file.cells.place(row)}: '{column.title}' has no unit, and {usual:.3g} EUR/kWh "
            f"is far too high for a price; set `{key}.unit`, such as EUR/MWh or ct/kWh"
        )


def seems_end_stamped(readings: Readings) -> bool:
    """Days that begin one step after midnight, unless that is midnight in UTC."""
    first, step_s = readings.first, readings.step_s
    if first.edge_stated or readings.meter or readings.uneven or step_s >= DAY_S:
        return False
    start, end = int(first.utc_s.argmin()), int(first.utc_s.argmax())
    if (
        first.wall_s[start] % DAY_S != step_s
        or first.utc_s[end] - first.utc_s[start] < DAY_S - step_s
    ):
        return False
    return bool(first.wall_s[end] % DAY_S == 0 or first.utc_s[start] % DAY_S != 0)
