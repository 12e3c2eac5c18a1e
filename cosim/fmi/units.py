"""Converts between the unit that an FMU declares and the unit that ends a signal's name."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from cosim.errors import InputError

BASES = ("kg", "m", "s", "K", "A", "mol", "cd")


class Unit(NamedTuple):
    """In SI, a value is `factor * value + offset`."""

    powers: tuple[int, ...]
    factor: float = 1.0
    offset: float = 0.0


class Conversion(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0

    def apply(self, value: float) -> float:
        return value * self.scale + self.offset


def _family(powers: tuple[int, ...], factors: dict[str, float]) -> dict[str, Unit]:
    padded = powers + (0,) * (len(BASES) - len(powers))
    return {name: Unit(padded, factor) for name, factor in factors.items()}


UNITS = {
    **_family((), {"1": 1, "-": 1, "pu": 1, "%": 0.01}),
    **_family((1, 2, -3), {"W": 1, "kW": 1e3, "MW": 1e6, "J/s": 1, "var": 1, "kvar": 1e3}),
    **_family((1, 2, -3), {"VA": 1, "V.A": 1, "kVA": 1e3}),
    **_family((1, 2, -2), {"J": 1, "kJ": 1e3, "MJ": 1e6, "GJ": 1e9, "W.h": 3600, "kW.h": 3.6e6}),
    **_family((1, 2, -2), {"Wh": 3600, "kWh": 3.6e6, "MWh": 3.6e9}),
    **_family((1, -1, -2), {"Pa": 1, "hPa": 100, "kPa": 1e3, "MPa": 1e6, "mbar": 100, "bar": 1e5}),
    **_family((1, 0, -1), {"kg/s": 1, "kg/h": 1 / 3600, "t/h": 1 / 3.6, "g/s": 1e-3}),
    **_family((0, 3, -1), {"m3/s": 1, "m3/h": 1 / 3600, "l/s": 1e-3, "l/min": 1e-3 / 60}),
    **_family((0, 3, -1), {"l/h": 1e-3 / 3600}),
    **_family((0, 1, -1), {"m/s": 1, "km/h": 1 / 3.6}),
    **_family((1, 0, -3), {"W/m2": 1, "kW/m2": 1e3}),
    **_family((1, 2, -3, -1), {"W/K": 1, "kW/K": 1e3}),
    **_family((0, 0, 1), {"s": 1, "min": 60, "h": 3600, "d": 86400}),
    **_family((0, 1), {"m": 1, "mm": 1e-3, "km": 1e3}),
    **_family((0, 3), {"m3": 1, "l": 1e-3}),
    **_family((1,), {"kg": 1, "t": 1e3}),
    **_family((0, 0, 0, 1), {"K": 1}),
}
_KELVIN = UNITS["K"]
UNITS["degC"] = UNITS["°C"] = _KELVIN._replace(offset=273.15)
UNITS["degF"] = UNITS["°F"] = Unit(_KELVIN.powers, 5 / 9, 273.15 - 32 * 5 / 9)
_RATES = {UNITS[name].powers for name in ("W", "kg/s", "m3/s", "W/m2")}

# The longer of two suffixes that end alike comes first.
_SUFFIXES = {
    "_1_h": "", "_1_s": "", "_1_d": "",
    "_kg_s": "kg/s", "_kg_h": "kg/h", "_t_h": "t/h", "_m3_s": "m3/s", "_m3_h": "m3/h",
    "_l_s": "l/s", "_l_min": "l/min", "_l_h": "l/h", "_m_s": "m/s", "_w_m2": "W/m2",
    "_w_k": "W/K", "_kw_k": "kW/K", "_eur_kwh": "", "_eur_mwh": "", "_kg_kwh": "", "_g_kwh": "",
    "_w": "W", "_kw": "kW", "_mw": "MW", "_kvar": "kvar", "_kva": "kVA", "_j": "J", "_wh": "Wh",
    "_kwh": "kWh", "_mwh": "MWh", "_pa": "Pa", "_kpa": "kPa", "_bar": "bar", "_c": "degC",
    "_k": "K", "_pu": "pu", "_pct": "%", "_s": "s", "_h": "h", "_m": "m", "_mm": "mm",
    "_m3": "m3", "_kg": "kg", "_t": "t",
}  # fmt: skip


class Declared(NamedTuple):
    """A variable's unit. `si` is None if it has none, or one that nothing defines."""

    name: str = ""
    si: Unit | None = None
    relative: bool = False


@lru_cache(maxsize=4096)
def signal_unit(signal: str) -> str:
    name = signal.removesuffix("_set")
    return next((unit for suffix, unit in _SUFFIXES.items() if name.endswith(suffix)), "")


@lru_cache(maxsize=4096)
def named_unit(signal: str) -> Declared:
    """`_k` marks a difference."""
    name = signal_unit(signal)
    return Declared(name, UNITS.get(name), name == "K")


def is_rate(declared: Declared, signal: str) -> bool:
    unit = declared.si or UNITS.get(signal_unit(signal))
    return unit is not None and unit.powers in _RATES


def to_signal(variable: str, declared: Declared, signal: str) -> Conversion:
    return from_signals(variable, declared, {signal: 1.0}, backwards=True)


def from_signals(
    variable: str, declared: Declared, weights: Mapping[str, float], backwards: bool = False
) -> Conversion:
    """From a weighted sum of signals to the variable. Without both units, nothing changes."""
    names = {signal_unit(signal) for signal in weights} - {""}
    if not (names and declared.name):
        return Conversion()
    signals = ", ".join(f"'{signal}'" for signal in weights)
    if names == {"degC", "K"}:  # a temperature and a difference
        names = {"degC"}
    if len(names) > 1:
        raise InputError(f"{signals} differ in unit, so their sum cannot feed '{variable}'")
    (name,) = names
    ours, theirs = UNITS[name], declared.si
    if theirs is None or theirs.powers != ours.powers:
        raise InputError(
            f"cannot convert between '{variable}' in {declared.name} and {signals} in {name}; "
            "use a signal whose name ends in a fitting unit, or in none"
        )
    level = sum(weight for signal, weight in weights.items() if signal_unit(signal) == "degC")
    if declared.relative or (name == "degC" and math.isclose(level, 0, abs_tol=1e-12)):
        ours, theirs = ours._replace(offset=0.0), theirs._replace(offset=0.0)
    elif name == "K" and theirs.offset:
        raise InputError(
            f"'{variable}' is a temperature in {declared.name}, but _k in {signals} marks a "
            "difference; end the signal's name in _c"
        )
    source, target = (theirs, ours) if backwards else (ours, theirs)
    return Conversion(
        source.factor / target.factor, (source.offset - target.offset) / target.factor
    )
