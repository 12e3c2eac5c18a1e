"""From the unit of a file's column to the unit that ends a signal's name."""

import re
from typing import NamedTuple

from cosim.arrays import Floats
from cosim.errors import InputError


class _Unit(NamedTuple):
    kind: str
    factor: float
    offset: float = 0.0


# Water counts as 1 kg a litre, as in DHWcalc. An amount is in its rate's unit times seconds.
_FACTORS: dict[str, dict[str, float]] = {
    "power": {"w": 1e-3, "kw": 1, "mw": 1e3},
    "energy": {"wh": 3.6, "kwh": 3600, "mwh": 3.6e6, "kj": 1, "mj": 1e3, "gj": 1e6},
    "flow": {
        **{"kg_s": 1, "l_s": 1, "kg_min": 1 / 60, "l_min": 1 / 60, "m3_s": 1e3},
        **{"kg_h": 1 / 3600, "l_h": 1 / 3600, "m3_h": 1 / 3.6, "t_h": 1 / 3.6},
    },
    "mass": {"kg": 1, "l": 1, "m3": 1e3, "t": 1e3},
    "irradiance": {"w_m2": 1, "kw_m2": 1e3},
    "irradiation": {"wh_m2": 3600, "kwh_m2": 3.6e6, "j_cm2": 1e4},
    "price": {"eur_kwh": 1, "eur_mwh": 1e-3, "ct_kwh": 1e-2},
    "emission factor": {"kg_kwh": 1, "g_kwh": 1e-3, "kg_mwh": 1e-3, "t_mwh": 1},
    "pressure": {"bar": 1, "mbar": 1e-3, "pa": 1e-5, "kpa": 1e-2},
}
_UNITS = {
    **{name: _Unit(kind, f) for kind, names in _FACTORS.items() for name, f in names.items()},
    "c": _Unit("temperature", 1),
    "k": _Unit("temperature", 1, -273.15),
    "f": _Unit("temperature", 5 / 9, -160 / 9),
}
_RATES = {"energy": "power", "mass": "flow", "irradiation": "irradiance"}
_LONGEST_FIRST = sorted(_UNITS, key=len, reverse=True)
_BRACKETS = re.compile(r"_?[(\[]([^()\[\]]*)[)\]]")


def without_brackets(column: str) -> str:
    return _BRACKETS.sub("", column)


def header_unit(column: str, key: str) -> str | None:
    """The unit in a header such as `load_[w]` or `import_t1_kwh`."""
    bracketed = _BRACKETS.findall(column)
    if known := [text for text in bracketed if _canonical(text) in _UNITS]:
        return str(known[-1])
    if bracketed and _canonical(bracketed[-1]) not in ("", "-"):
        if _canonical(without_brackets(column)).endswith("_" + _canonical(bracketed[-1])):
            return None
        raise InputError(
            f"'{bracketed[-1]}' is not a known unit; if it is no unit, give the unit in `{key}`"
        )
    ending = _ending(_canonical(column))
    # House C is no temperature.
    return ending if ending and (len(ending) > 1 or ending == "w") else None


def is_amount(unit: str | None) -> bool:
    found = _UNITS.get(_canonical(unit or ""))
    return found is not None and found.kind in _RATES


def convert(values: Floats, unit: str | None, signal: str, step_s: int) -> Floats:
    """Values in `unit`, as `signal` needs them. An amount per interval becomes its mean rate."""
    if unit is None or signal.endswith("_" + _canonical(unit)):
        return values
    have, ending = _UNITS.get(_canonical(unit)), _ending(signal)
    if ending is None:
        raise InputError(
            f"'{unit}' cannot be converted, as the name '{signal}' ends in no known unit; "
            "end the name in its unit, such as _kw"
        )
    want = _UNITS[ending]
    fitting = [name for name, u in _UNITS.items() if want.kind in (u.kind, _RATES.get(u.kind))]
    if have is None or _canonical(unit) not in fitting:
        choices = ", ".join(name.replace("_", "/") for name in fitting)
        raise InputError(f"'{unit}' is no unit for {signal}; use one of {choices}")
    factor = have.factor if have.kind == want.kind else have.factor / step_s
    return (values * factor + (have.offset - want.offset)) / want.factor


def _ending(name: str) -> str | None:
    return next((unit for unit in _LONGEST_FIRST if f"_{name}".endswith(f"_{unit}")), None)


def _canonical(unit: str) -> str:
    text = unit.lower().translate(str.maketrans("²³₂", "232", "°^"))
    text = re.sub(r"[ _]?co2(eq?)?|deg_?(?=[cf]$)", "", text)
    text = re.sub(r"€|euro", "eur", text).replace("cent", "ct")
    return re.sub(r"[/ _]+", "_", text).strip("_")
