"""Starts a receding horizon from the last plans, a step further on. A bad guess only costs time."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.optimise.matrices import Matrices


class Start(NamedTuple):
    """A solve's variables with the slacks, multipliers and parameters, with a row a problem."""

    x: Floats
    y: Floats
    parameters: Floats
    iterations: Any


class Shift:
    def __init__(self, m: Matrices) -> None:
        self._rows, equations = _successors(m.constraints), len(m.b.values)
        slacks = np.maximum(self._rows[equations:] - equations, 0) + len(m.variables)
        self._columns = np.append(_successors(m.variables), slacks)
        self._parameters = _successors(m.parameters)

    def __call__(self, last: Start, parameters: Floats) -> tuple[Floats, Floats] | None:
        """A plan moves on if most of its parameters have. None if it is another model's."""
        if (last.x.shape[1], last.y.shape[1], last.parameters.shape) != (
            len(self._columns), len(self._rows), parameters.shape,
        ):  # fmt: skip
            return None
        with np.errstate(invalid="ignore"):
            stayed = abs(parameters - last.parameters)
            moved = abs(parameters - last.parameters.take(self._parameters, axis=1))
        stays = (moved < stayed).sum(axis=1) <= (moved > stayed).sum(axis=1)
        x, y = last.x.take(self._columns, axis=1), last.y.take(self._rows, axis=1)
        if stays.any():
            x[stays], y[stays] = last.x[stays], last.y[stays]
        return x, y


def _successors(items: Sequence[Any]) -> Ints:
    """For each, the next along its component's longest axis, taken for time, or else itself."""
    components: dict[int, dict[tuple[Any, ...], int]] = defaultdict(dict)
    for n, item in enumerate(items):
        key = index if isinstance(index := item.index(), tuple) else (index,)
        components[id(item.parent_component())][key] = n
    found = np.arange(len(items))
    for places in components.values():
        keys = items[next(iter(places.values()))].parent_component().keys()
        axes = zip(*(key if isinstance(key, tuple) else (key,) for key in keys), strict=False)
        labels = [list(dict.fromkeys(axis)) for axis in axes]
        if labels:
            axis = max(reversed(range(len(labels))), key=lambda n: len(labels[n]))
            after = dict(zip(labels[axis], labels[axis][1:], strict=False))
            for key, n in places.items():
                found[n] = places.get((*key[:axis], after.get(key[axis]), *key[axis + 1 :]), n)
    return found
