"""Variables and their weighted sums, for all buildings and stages at once."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim_controllers.numerics import Floats


@dataclass(frozen=True, eq=False)
class Scope:
    """The buildings that have something, or with `central` the plant, which is one row."""

    present: NDArray[np.bool_]
    central: bool = False

    @cached_property
    def everywhere(self) -> bool:
        return bool(self.present.all())

    def masked(self, values: Any) -> Any:
        return values if self.everywhere else np.where(self.present[:, np.newaxis], values, 0.0)


@dataclass(eq=False, slots=True)
class Variable:
    """Each value x costs `cost * x + square * x**2 / 2`, and `penalty * x` at the price of energy.

    These three are for each hour of a stage.
    """

    index: int
    scope: Scope
    low: Any
    high: Any
    whole: bool = False
    cost: Any = 0.0
    square: Any = 0.0
    penalty: Any = 0.0


class Linear:
    """`terms` has a weight for each variable and lag, which is 0 or 1 stages.

    In a sum of the plant, a building's variable stands for its total over the buildings.
    """

    __slots__ = ("constant", "terms")
    __array_ufunc__ = None  # arrays leave arithmetic with a Linear to us

    def __init__(self, terms: dict[tuple[Variable, int], Any], constant: Any = 0.0) -> None:
        self.terms, self.constant = terms, constant

    def __add__(self, other: Any) -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.terms, _plus(self.constant, other))
        terms = self.terms | other.terms
        if len(terms) < len(self.terms) + len(other.terms):
            for key in self.terms.keys() & other.terms.keys():
                terms[key] = self.terms[key] + other.terms[key]
        return Linear(terms, _plus(self.constant, other.constant))

    def __mul__(self, factor: Any) -> "Linear":
        if isinstance(factor, Linear):
            raise TypeError("a planning model is linear, so it cannot multiply two variables")
        if type(factor) is float and factor == 1:
            return self
        # Most weights are 1 and most constants 0, and each operation on an array costs time.
        terms = {
            key: factor if type(weight) is float and weight == 1 else weight * factor
            for key, weight in self.terms.items()
        }
        constant = self.constant
        return Linear(terms, 0.0 if type(constant) is float and not constant else constant * factor)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Linear":
        return self.__mul__(-1.0)

    def __sub__(self, other: Any) -> "Linear":
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> "Linear":
        return (-self).__add__(other)

    def __truediv__(self, divisor: Any) -> "Linear":
        return self.__mul__(1 / divisor)


def _plus(one: Any, other: Any) -> Any:
    if type(one) is float and not one:
        return other
    return one if type(other) is float and not other else one + other


def as_linear(value: Any) -> Linear:
    return value if isinstance(value, Linear) else Linear({}, value)


def with_constant(value: Any, constant: Any) -> Any:
    return Linear(value.terms, constant) if isinstance(value, Linear) else constant


def total(value: Any, buildings: int) -> Any:
    """A sum of each building as a sum of the plant."""
    constant = np.atleast_2d(as_linear(value).constant)
    return with_constant(value, constant.sum(axis=0, keepdims=True) * (buildings / len(constant)))


def before(value: Any, start: Any, stages: int) -> Any:
    """One stage earlier, with `start` in the first."""
    own = as_linear(value)
    if any(lag for _, lag in own.terms):
        raise TypeError("a planning model can look back one stage only")
    constant = np.where(first_stage(stages), start, _later(own.constant))
    terms = {(variable, 1): _later(weight) for (variable, _), weight in own.terms.items()}
    return Linear(terms, constant) if terms else constant


def _later(values: Any) -> Any:
    if getattr(values, "shape", ())[-1:] <= (1,):
        return values
    return np.concatenate([values[..., :1], values[..., :-1]], axis=-1)


@cache
def first_stage(stages: int) -> NDArray[np.bool_]:
    return np.equal(np.arange(stages), 0)


def span(value: Any) -> Floats:
    """How far the variables can move a sum in one stage, as far as they are bounded."""
    terms = as_linear(value).terms.items()
    ranges = (v.scope.masked(abs(weight * np.subtract(v.high, v.low))) for (v, _), weight in terms)
    return np.atleast_2d(sum(np.nan_to_num(own, posinf=0.0) for own in ranges))
