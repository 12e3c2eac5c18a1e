"""What a solve of a compiled model returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Floats
from cosim.errors import suggest
from cosim.optimise.warm_start import Start


@dataclass(frozen=True)
class Solutions:
    """`solutions["name"]` has a row a building, with the variable's values in its index's order.

    A row without a solution holds NaN, and `failures` has its cause. `fallbacks` marks the rows
    that the batched solver left to another one.
    """

    objective: Floats
    bound: Floats
    fallbacks: NDArray[np.bool_]
    failures: Mapping[int, str]
    _values: Floats
    _places: Mapping[str, Any]
    _start: Start | None

    @property
    def gap(self) -> Floats:
        return np.abs(self.objective - self.bound) / np.maximum(np.abs(self.objective), 1e-9)

    def __getitem__(self, name: str) -> Floats:
        return pick(self._values, self._places, name)


def pick(values: Floats, places: Mapping[str, Any], name: str) -> Floats:
    if name not in places:
        raise KeyError(f"the model has no variable '{name}'; {suggest(str(name), places)}")
    picked: Floats = values.take(places[name], axis=-1)
    return picked
