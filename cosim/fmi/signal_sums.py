"""Weighted sums of signals, which is what wires one FMU to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cosim.arrays import Floats, Ints, compiled
from cosim.errors import InputError


@dataclass(frozen=True)
class Sum:
    """`constant` plus each slot's value times its weight."""

    weights: dict[int, float] = field(default_factory=dict)
    constant: float = 0.0

    __array_priority__ = 1.0  # numpy scalars leave arithmetic with a Sum to us

    def __add__(self, other: "Sum | float") -> "Sum":
        other = as_sum(other)
        weights = dict(self.weights)
        for slot, weight in other.weights.items():
            weights[slot] = weights.get(slot, 0.0) + weight
        return Sum(weights, self.constant + other.constant)

    def __mul__(self, factor: "Sum | float") -> "Sum":
        if isinstance(factor, Sum):
            raise InputError("signals may be added and scaled here, but not multiplied")
        weights = {slot: weight * factor for slot, weight in self.weights.items()}
        return Sum(weights, self.constant * factor)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Sum":
        return self * -1.0

    def __sub__(self, other: "Sum | float") -> "Sum":
        return self + -other

    def __rsub__(self, other: float) -> "Sum":
        return -self + other

    def __truediv__(self, divisor: float) -> "Sum":
        return self * (1 / divisor)

    def expanded(self, sums: Mapping[int, "Sum"]) -> "Sum":
        """With each slot that `sums` holds replaced by its sum."""
        weights: dict[int, float] = {}
        constant = self.constant
        for slot, weight in self.weights.items():
            if slot not in sums:
                weights[slot] = weights.get(slot, 0.0) + weight
                continue
            inner = sums[slot].expanded(sums)
            constant += weight * inner.constant
            for own, factor in inner.weights.items():
                weights[own] = weights.get(own, 0.0) + weight * factor
        return Sum(weights, constant)

    def value(self, values: Floats) -> float:
        total = self.constant
        for slot, weight in self.weights.items():
            total += weight * values[slot]
        return float(total)


def as_sum(value: Sum | float) -> Sum:
    return value if isinstance(value, Sum) else Sum({}, float(value))


class Sums(NamedTuple):
    """Many sums as a sparse matrix: sum `n` has the terms `starts[n]` to `starts[n + 1]`."""

    starts: Ints
    slots: Ints
    weights: Floats
    constants: Floats


def stack(sums: Sequence[Sum]) -> Sums:
    return Sums(
        np.cumsum([0, *(len(item.weights) for item in sums)], dtype=np.int64),
        np.array([slot for item in sums for slot in item.weights], dtype=np.int64),
        np.array([weight for item in sums for weight in item.weights.values()], dtype=float),
        np.array([item.constant for item in sums], dtype=float),
    )


@compiled
def fill(
    values: Floats, targets: Ints, starts: Ints, slots: Ints, weights: Floats, constants: Floats
) -> None:
    """Write each sum to its target slot, in order, so that a sum may use an earlier one."""
    for n in range(len(targets)):
        total = constants[n]
        for term in range(starts[n], starts[n + 1]):
            total += weights[term] * values[slots[term]]
        values[targets[n]] = total
