"""Converts a weighted sum of signals, term by term, to the unit of what it feeds.

A signal's unit is the one that ends its name, or else the one that its FMU declares.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from cosim.errors import InputError
from cosim.fmi.units import UNITS, Declared, from_signals, named_unit, signal_unit

_KELVIN = UNITS["K"]
_RENAME = "rename it under its device's `outputs`, to a name that ends in a unit such as"


class Term(NamedTuple):
    signal: str
    weight: float
    declared: Declared  # by a user's FMU that gives it

    @property
    def named(self) -> bool:
        return bool(signal_unit(self.signal))

    @property
    def unit(self) -> Declared:
        return named_unit(self.signal) if self.named else self.declared


def to_variable(
    variable: str, target: Declared, terms: Sequence[Term], constant: float
) -> tuple[list[float], float]:
    """New weights and constant for a user's FMU. The sum is in the unit of its signals' names."""
    named = [term.unit for term in terms if term.named]
    if not (named and target.name):
        return to_unit(variable, target, terms, constant)
    written = named_unit("_c") if _is_temperature(named[0]) else named[0]
    levels = _levels(target, terms)
    factors = [1.0 if term.named else _factor(variable, written, term) for term in terms]
    constant += _offset(written, terms, levels, constant)
    weights: dict[str, float] = {}
    for term, factor, level in zip(terms, factors, levels, strict=True):
        # The name tells `from_signals` what is a temperature and what is a difference.
        name = f"{term.signal} as _c" if level and not term.named else term.signal
        weights[name] = weights.get(name, 0.0) + term.weight * factor
    scale, offset = from_signals(variable, target, weights)
    scaled = [term.weight * factor * scale for term, factor in zip(terms, factors, strict=True)]
    return scaled, constant * scale + offset


def to_unit(
    receiver: str, target: Declared, terms: Sequence[Term], constant: float
) -> tuple[list[float], float]:
    """New weights and constant for a sum that is written in the unit of its receiver."""
    weights = [term.weight * _factor(receiver, target, term) for term in terms]
    if _is_temperature(target):
        constant += _offset(target, terms, _levels(target, terms), constant)
    return weights, constant


def unconverted(receiver: str, target: Declared, terms: Sequence[Term]) -> list[str]:
    """A warning for each signal whose unit differs in name, where one of the two is undefined."""
    return [
        f"'{term.signal}' in {own.name} feeds '{receiver}' in {target.name} unconverted, because "
        f"the FMU does not define {target.name if own.si else own.name}"
        for term in terms
        if not term.named and (own := term.unit).name and target.name not in ("", own.name)
        if not (own.si and target.si)
    ]


def _is_temperature(unit: Declared) -> bool:
    return unit.si is not None and unit.si.powers == _KELVIN.powers


def _factor(receiver: str, target: Declared, term: Term) -> float:
    """1 where the formula converts the signal itself, as `PEl / 1000` does."""
    own, size = term.unit, abs(term.weight)
    if own.si is None or target.si is None or not size:
        return 1.0
    both = f"'{term.signal}' in {own.name} and '{receiver}' in {target.name}"
    if own.si.powers != target.si.powers:
        # Any other weight may be a physical constant, such as a heat capacity.
        if size == 1 and not term.named and any(own.si.powers) and any(target.si.powers):
            raise InputError(f"cannot convert between {both}; connect a signal of a fitting unit")
        return 1.0
    factor = own.si.factor / target.si.factor
    # In decades, and counted towards the factor.
    whole = abs(math.log10(factor))
    made = math.log10(size) * math.copysign(1, math.log10(factor))
    if math.isclose(made, whole, abs_tol=1e-3):
        return 1.0
    if made <= 1:
        return factor
    if made >= whole - 1:
        return 1.0
    raise InputError(
        f"cannot tell whether the factor {size:g} already converts between {both}; {_RENAME} _kw, "
        "and leave the conversion out of the formula"
    )


def _levels(target: Declared, terms: Sequence[Term]) -> list[bool]:
    """Which terms are temperatures, not differences. An FMU's plain K may be either."""
    sure = [bool(t.unit.si and t.unit.si.offset and not t.unit.relative) for t in terms]
    either = [t.unit.si == _KELVIN and not t.unit.relative for t in terms]
    both = [a or b for a, b in zip(sure, either, strict=True)]
    absolute = bool(target.si and target.si.offset and not target.relative)
    if not any(either) or not _is_temperature(target):
        return sure
    if not any(sure):
        return both if absolute else sure
    # The weights of temperatures add up to 1 in a temperature, and to 0 in a difference.
    totals = [round(_weight(terms, levels), 9) for levels in (sure, both)]
    allowed = (1,) if absolute else (0,) if target.relative else (0, 1)
    if totals[0] == totals[1] or (totals[0] in allowed) != (totals[1] in allowed):
        return sure if totals[0] in allowed else both
    signal = terms[either.index(True)].signal
    raise InputError(
        f"cannot tell whether '{signal}' in K is a temperature or a difference; {_RENAME} _c or _k"
    )


def _weight(terms: Sequence[Term], levels: Sequence[bool]) -> float:
    return sum(term.weight for term, level in zip(terms, levels, strict=True) if level)


def _offset(
    target: Declared, terms: Sequence[Term], levels: Sequence[bool], constant: float
) -> float:
    """0 where the formula converts the signal itself, as `TRoom - 273.15` does."""
    if target.si is None or all(term.named or not _is_temperature(term.unit) for term in terms):
        return 0.0
    if not _is_temperature(target) or (target.relative and abs(_weight(terms, levels)) > 1e-9):
        return 0.0
    offset = sum(
        term.weight * (term.unit.si.offset - target.si.offset) / target.si.factor
        for term, level in zip(terms, levels, strict=True)
        if level and term.unit.si
    )
    return 0.0 if abs(constant - offset) < abs(constant) else offset
