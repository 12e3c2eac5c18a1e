"""From the unit of a file's column to the unit that ends a signal's name."""

import re
from functools import lru_cache
from typing import NamedTuple

from cosim.arrays import Floats, Ints
from cosim.errors import InputError


class _Unit(NamedTuple):
    kind: str
    factor: float
    offset: float = 0.0


# Water counts as 1 kg a litre, as in DHWcalc. An amount is in its rate's unit times seconds.
_FACTORS: dict[str, dict[str, float]] = {
    "power": {"w": 1e-3, "kw": 1, "mw": 1e3, "gw": 1e6, "kwh_h": 1, "mwh_h": 1e3},
    "energy": {
        **{"wh": 3.6, "kwh": 3600, "mwh": 3.6e6, "gwh": 3.6e9},
        **{"j": 1e-3, "kj": 1, "mj": 1e3, "gj": 1e6, "mcal": 4186.8, "gcal": 4.1868e6},
    },
    "flow": {
        **{"kg_s": 1, "l_s": 1, "kg_min": 1 / 60, "l_min": 1 / 60, "m3_s": 1e3},
        **{"kg_h": 1 / 3600, "l_h": 1 / 3600, "m3_h": 1 / 3.6, "t_h": 1 / 3.6},
    },
    "mass": {"kg": 1, "l": 1, "m3": 1e3, "t": 1e3},
    "irradiance": {"w_m2": 1, "kw_m2": 1e3},
    "irradiation": {
        "wh_m2": 3600,
        "kwh_m2": 3.6e6,
        "j_cm2": 1e4,
        "j_m2": 1,
        "kj_m2": 1e3,
        "mj_m2": 1e6,
    },
    "price": {"eur_kwh": 1, "eur_mwh": 1e-3, "ct_kwh": 1e-2},
    "emission factor": {"kg_kwh": 1, "g_kwh": 1e-3, "kg_mwh": 1e-3, "t_mwh": 1},
    "pressure": {"bar": 1, "mbar": 1e-3, "pa": 1e-5, "hpa": 1e-3, "kpa": 1e-2},
}
_UNITS = {
    **{name: _Unit(kind, f) for kind, names in _FACTORS.items() for name, f in names.items()},
    "c": _Unit("temperature", 1),
    "k": _Unit("temperature", 1, -273.15),
    "f": _Unit("temperature", 5 / 9, -160 / 9),
}
# Known in tables only: in a time series, `m` may be a sensor's height and `mm` the minute.
_TABLE_FACTORS: dict[str, dict[str, float]] = {
    "length": {
        **{"m": 1, "km": 1e3, "dm": 0.1, "cm": 1e-2, "mm": 1e-3},
        **{"inch": 0.0254, "ft": 0.3048, "yd": 0.9144, "mile": 1609.344},
    },
    "area": {"m2": 1, "km2": 1e6, "ha": 1e4, "cm2": 1e-4, "mm2": 1e-6, "ft2": 0.3048**2},
    "mass": {"dm3": 1, "ft3": 28.316846592},
    "conductivity": {"w_mk": 1},
    "conductance": {"w_k": 1, "kw_k": 1e3},
    "transmittance": {"w_m2k": 1},
    "resistance": {"m2k_w": 1},
    "heat capacity": {"j_k": 1e-3, "kj_k": 1, "mj_k": 1e3, "wh_k": 3.6, "kwh_k": 3600},
    "duration": {"s": 1, "min": 60, "h": 3600},
    "speed": {"m_s": 1, "km_h": 1 / 3.6},
    "apparent power": {"va": 1e-3, "kva": 1, "mva": 1e3},
}
_TABLE_UNITS = _UNITS | {
    name: _Unit(kind, f) for kind, names in _TABLE_FACTORS.items() for name, f in names.items()
}
_TABLE_SPELLINGS = {
    r"^in_(?=.)|_(?:a|y|yr|year|jahr|an|jaar)$": "",  # a table's amounts are yearly
    r"(?<![a-z])(m2?)[_·⋅*.-]?[kc](?=$|_w$)": r"\1k",
    r"(?<![a-z])kilo(?=m[eè]t)": "k",
    r"(?<![a-z])milli(?=m[eè]t)": "m",
    r"(?<![a-z])[cz]enti(?=m[eè]t)": "c",
    r"(?<![a-z])([kmc]?m)[eè]t(?:ers?|res?|ros?|ri)$": r"\1",
    r"^(?:in|inches|zoll)$": "inch",
    r"^(?:feet|foot)$": "ft",
    r"^(?:mi|miles)$": "mile",
    r"^(?:qm|sqm)$": "m2",
    r"^sq_?ft$": "ft2",
    r"^lit(?:er|re)s?$": "l",
    r"^watts?$": "w",
    r"^([km]?wh?)_?(?:p|th|el)$": r"\1",
}
_RATES = {"energy": "power", "mass": "flow", "irradiation": "irradiance"}
_LONGEST_FIRST = sorted(_UNITS, key=len, reverse=True)
_BRACKETS = re.compile(r"_?[(\[]([^()\[\]]*)[)\]]")


_ANYWHERE = re.compile(
    "(?<![a-z0-9])("
    + "|".join(u for u in _LONGEST_FIRST if ("w" in u and u != "w") or "_" in u)
    + ")(?![a-z0-9])"
)
_MAIN_COINS = "dkk|nok|sek|isk|gbp|chf|pln|czk|huf|ron|bgn|usd|kr|zl|zł|kč|£|\\$"
_SMALL_COINS = "p|pence|ore|øre|öre|rp|gr"
_FOREIGN = re.compile(rf"(?<![a-z])(?:({_MAIN_COINS})|({_SMALL_COINS})(?=_kwh))(?=_[km]wh)")
_NUMBERED = re.compile(r"[-+]?[\d.,' ]*\d ?([^\d\s.,].{0,9})")


def without_brackets(column: str) -> str:
    return _BRACKETS.sub("", column)


def alone(text: str) -> str | None:
    """The unit, if the text is nothing else, with or without brackets."""
    text = text.strip("()[] ").removeprefix("in ")
    return text if len(text) < 30 and _canonical(text) in _UNITS else None


def in_brackets(title: str) -> str | None:
    """The unit in a title such as `Load [W]`."""
    return next(filter(None, map(alone, _BRACKETS.findall(title[:500])[::-1])), None)


def in_text(text: str) -> str | None:
    """The unit in a text such as `Import T1 kWh` or `Prices in EUR/MWh`, but not in `15 kW`."""
    if unit := in_brackets(text):
        return unit
    text = without_brackets(text[:500])
    if re.search(r"(?<![\w.-])\d+([.,]\d+)? ?[kKM]?W", text):
        return None
    name = _canonical(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|[-:,]", " ", text))
    ending, inside = _ending(name), _ANYWHERE.findall(name)
    # House C is no temperature.
    unit = ending if ending and (len(ending) > 1 or ending == "w") else None
    if not (unit := unit or (inside[0] if len(set(inside)) == 1 else None)):
        return "°C" if "°c" in text.lower() else None
    coin = _FOREIGN.search(_spelled(text))
    return (f"{coin[0].upper()}_{unit.partition('_')[2]}" if coin else unit).replace("_", "/")


def after_number(cells: list[str]) -> str | None:
    """The unit that most of these cells have after their number, as in `0.25 kWh`."""
    filled = [text for text in cells if text and len(text) < 40]
    found = [match[1] for text in filled if (match := _NUMBERED.fullmatch(text))]
    most = bool(found) and 2 * found.count(found[0]) > len(filled)
    return found[0] if most and alone(found[0]) else None


def unknown_in(title: str) -> str | None:
    """What a title has in brackets where a unit would stand, if that is none that we know."""
    last = "".join(_BRACKETS.findall(title[:500])[-1:])
    repeated = _canonical(without_brackets(title)).endswith("_" + _canonical(last))
    return None if _canonical(last) in ("", "-") or repeated or len(last) > 12 else last


def foreign_currency(unit: str | None) -> str | None:
    coin = _FOREIGN.search(_spelled(unit or ""))
    return coin[0].upper() if coin else None


def foreign_code(words: list[str]) -> str | None:
    """A currency's code among these words, such as dkk, unless euros are named too."""
    codes = [word for word in words if len(word) == 3 and re.fullmatch(_MAIN_COINS, word)]
    return codes[0].upper() if codes and "eur" not in words else None


def kind_of(unit: str | None) -> str | None:
    """Such as power or energy."""
    found = _UNITS.get(_canonical(unit or ""))
    return found.kind if found else None


def same(unit: str, other: str) -> bool:
    return _UNITS.get(_canonical(unit), unit) == _UNITS.get(_canonical(other), other)


def is_amount(unit: str | None) -> bool:
    return kind_of(unit) in _RATES


def is_rate(signal: str) -> bool:
    """Whether it is a power or a flow, which can be summed and which a meter can count."""
    return kind_of(_ending(signal)) in ("power", "flow")


def fits(unit: str, signal: str) -> bool:
    kind = kind_of(_ending(signal))
    return kind is not None and kind in (kind_of(unit), _RATES.get(kind_of(unit) or ""))


@lru_cache(maxsize=1024)
def table_unit(text: str) -> str | None:
    """Our spelling of a unit that tables may have, if the text is nothing else."""
    name = _table_spelling(text) if len(text) < 30 else ""
    return name if name in _TABLE_UNITS else None


def table_ending(name: str) -> str | None:
    parts = _spelled(name[-40:]).split("_")
    endings = ("_".join(parts[first:]) for first in range(1, len(parts)))
    # `supply_min` is a minimum.
    return next((unit for unit in endings if unit in _TABLE_UNITS and unit != "min"), None)


def table_kind(name: str) -> str | None:
    ending = table_ending(name)
    return _TABLE_UNITS[ending].kind if ending else None


def names_unit(name: str, unit: str) -> bool:
    """Whether the name ends in this unit, known or not."""
    return name.endswith("_" + _table_spelling(unit))


def converts(unit: str, name: str) -> bool:
    """Whether a table's column in `unit` can serve as `name`."""
    return table_unit(unit) in _alike(name)


def table_choices(name: str) -> str:
    return ", ".join(unit.replace("_", "/") for unit in _alike(name))


def convert(values: Floats, unit: str | None, signal: str, step_s: int | Ints | None) -> Floats:
    """Values in `unit`, as `signal` needs them. An amount per interval becomes its mean rate."""
    if step_s is None:
        return values if unit is None else _convert_column(values, unit, signal)
    if unit is None or signal.endswith("_" + _canonical(unit)):
        return values
    have, ending = _UNITS.get(_canonical(unit)), _ending(signal)
    if ending is None:
        raise InputError(
            f"'{unit}' cannot be converted, as the name '{signal}' ends in no known unit; "
            "end the name in its unit, such as _kw"
        )
    want = _UNITS[ending]
    if want.kind == "price" and (per := _UNITS.get(f"eur_{_canonical(unit)}")):  # "Price per MWh"
        return values * per.factor / want.factor
    fitting = [name for name, u in _UNITS.items() if want.kind in (u.kind, _RATES.get(u.kind))]
    if have is None or _canonical(unit) not in fitting:
        choices = ", ".join(name.replace("_", "/") for name in fitting)
        raise InputError(f"'{unit}' is no unit for {signal}; use one of {choices}")
    factor = have.factor if have.kind == want.kind else have.factor / step_s
    return (values * factor + (have.offset - want.offset)) / want.factor


def _convert_column(values: Floats, unit: str, name: str) -> Floats:
    """A table has no step, so an amount cannot become a rate."""
    if not converts(unit, name):
        raise InputError(f"'{unit}' is no unit for {name}; use one of {table_choices(name)}")
    have, want = _TABLE_UNITS[table_unit(unit) or ""], _TABLE_UNITS[table_ending(name) or ""]
    if have == want:
        return values
    if want == _UNITS["k"]:
        raise InputError(f"{name} may be a temperature or a difference; give it in K, not {unit}")
    return (values * have.factor + (have.offset - want.offset)) / want.factor


def _alike(name: str) -> list[str]:
    want = _TABLE_UNITS.get(table_ending(name) or "")
    return [unit for unit, own in _TABLE_UNITS.items() if want and own.kind == want.kind]


def _table_spelling(unit: str) -> str:
    text = _spelled(re.sub(r"[()\[\]]", "", unit))
    for pattern, ours in _TABLE_SPELLINGS.items():
        text = re.sub(pattern, ours, text)
    return text


def _ending(name: str) -> str | None:
    return next((unit for unit in _LONGEST_FIRST if f"_{name}".endswith(f"_{unit}")), None)


def _canonical(unit: str) -> str:
    """Another currency counts as euros here; `foreign_currency` tells it."""
    return _FOREIGN.sub(lambda coin: "eur" if coin[1] else "ct", _spelled(unit))


def _spelled(unit: str) -> str:
    text = unit.lower().translate(str.maketrans("²³₂", "232", "°º^"))
    text = re.sub(r"[ _]?co2(eq?)?|deg_?(?=[cf]$)|(?<=^c)elsius", "", text)
    text = re.sub(r"[ _](?:per|pro|je)[ _]", "_", re.sub(r"€|euros?", "eur", text))
    text = re.sub(r"[/ _]+", "_", text).strip("_")
    text = re.sub(r"(?<![a-z])(?:(?:eur_?)?(?:cents?|cts?)|snt|c)(?=_kwh)", "ct", text)
    return re.sub(r"(?<=wh)_(?:hh|\d+_?min)$", "", text)  # an amount of each interval
