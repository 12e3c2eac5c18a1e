"""Sums of signals in other units than their receiver's, against values worked out in SI."""

import numpy as np
import pytest

from cosim.errors import InputError
from cosim.fmi.sum_units import Term, to_unit, to_variable
from cosim.fmi.units import UNITS, Declared

# Each signal's declared unit, and its value in that unit.
SIGNALS = {
    "PEl": ("W", 50), "load_kw": ("", 2), "pel_w": ("W", 50), "mFlow": ("kg/h", 7200),
    "TRoom": ("K", 293.15), "TOut": ("degC", 5), "dT": ("K", 3), "supply_c": ("", 60),
    "lift_k": ("", 4), "plain": ("", 7), "share": ("%", 40),
}  # fmt: skip


def declared(unit):
    name = unit.removeprefix("relative ")
    return Declared(name, UNITS.get(name), name != unit)


def fed(convert, unit, constant=0.0, **weights):
    terms = [Term(name, weight, declared(SIGNALS[name][0])) for name, weight in weights.items()]
    weights, constant = convert("u", declared(unit), terms, constant)
    return np.dot(weights, [SIGNALS[term.signal][1] for term in terms]) + constant


@pytest.mark.parametrize(
    ("unit", "formula", "expected"),
    [
        ("kW", {"PEl": 1}, 0.05),
        ("kW", {"PEl": 40}, 2),
        ("kW", {"PEl": -0.5, "load_kw": 1}, 1.975),
        ("kW", {"pel_w": 1}, 0.05),
        ("kW", {"plain": 1}, 7),
        ("", {"PEl": 1}, 50),
        ("kg/s", {"mFlow": 1}, 2),
        ("1", {"share": 1}, 0.4),
        ("degC", {"TRoom": 1}, 20),
        ("degC", {"TRoom": 1, "constant": 2}, 22),
        ("degF", {"TRoom": 1}, 68),
        ("K", {"TOut": 1}, 278.15),
        ("K", {"TRoom": 1, "lift_k": 1}, 297.15),
        ("degC", {"TRoom": 1, "lift_k": 1}, 24),
        ("degC", {"TRoom": 0.5, "supply_c": 0.5}, 40),
        ("degC", {"supply_c": 1, "dT": -1}, 57),
        ("relative K", {"TRoom": 1, "TOut": -1}, 15),
        ("relative K", {"supply_c": 1, "TRoom": -1}, 40),
        ("relative K", {"dT": 1}, 3),
        # A formula that converts by itself is not converted twice.
        ("kW", {"PEl": 1e-3}, 0.05),
        ("kW", {"PEl": 0.9e-3, "load_kw": 1}, 2.045),
        ("kg/s", {"mFlow": 1 / 3600}, 2),
        ("degC", {"TRoom": 1, "constant": -273.15}, 20),
        ("K", {"TOut": 1, "constant": 273.15}, 278.15),
        ("kW", {"mFlow": 0.01}, 72),
    ],
)
@pytest.mark.parametrize("convert", [to_variable, to_unit])
def test_a_sum_arrives_in_its_receivers_unit(convert, unit, formula, expected):
    assert fed(convert, unit, **formula) == pytest.approx(expected)


def test_a_users_fmu_takes_a_sum_in_the_unit_of_its_signals_names():
    assert fed(to_variable, "W", 1, load_kw=1, PEl=1) == pytest.approx(3050)
    assert fed(to_variable, "W", load_kw=1, PEl=1e-3) == pytest.approx(2050)
    assert fed(to_variable, "K", supply_c=0.5, TOut=0.5) == pytest.approx(305.65)


@pytest.mark.parametrize(
    ("unit", "formula", "words"),
    [
        ("kW", {"TRoom": 1}, "cannot convert between 'TRoom' in K and 'u' in kW"),
        ("kW", {"PEl": 0.03}, "whether the factor 0.03 already converts"),
        ("K", {"supply_c": 1, "dT": -1}, "whether 'dT' in K is a temperature or a difference"),
    ],
)
@pytest.mark.parametrize("convert", [to_variable, to_unit])
def test_what_cannot_be_told_is_refused(convert, unit, formula, words):
    with pytest.raises(InputError, match=words):
        fed(convert, unit, **formula)
