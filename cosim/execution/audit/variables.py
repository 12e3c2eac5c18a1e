"""Works out, from the plant's signals, what the variables of a device's FMUs were."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from cosim_fmus import catalogue
from scipy import sparse

from cosim.arrays import Floats, Ints
from cosim.district.assemble import WiredDistrict
from cosim.fmi.signal_sums import Sum, stack


@dataclass(frozen=True)
class Reading:
    """One variable at several places, as sums of the signals after and before a coupling step."""

    constants: Floats
    after: Any  # sparse matrices of places by signals, or None
    before: Any
    slots: Ints | None = None  # of another device's output; -1 at the places that lack it

    def values(self, signals: Floats, earlier: bool) -> Floats:
        """`signals` has a column for each instant, so one more than there are steps."""
        terms = []
        if self.after is not None:
            terms.append((self.after @ signals)[:, slice(-1) if earlier else slice(1, None)])
        if self.before is not None:
            terms.append((self.before @ signals)[:, :-1])
        if self.constants.any() or not terms:
            terms.append(self.constants)
        values: Floats = sum(terms[1:], terms[0])
        return values


class Variables:
    def __init__(self, district: WiredDistrict) -> None:
        self._fmus, self._size = district.fmus, district.signals.layout.size
        self._buildings = district.signals.layout.buildings
        self._writer = {o.slot: n for n, fmu in enumerate(self._fmus) for o in fmu.outputs}

    def reading(self, numbers: Sequence[int], name: str) -> Reading:
        """`name` is a variable, `GROUP.variable`, or `MODEL.output` of a connected device.

        `numbers` are the places of a device's FMUs in the order of stepping.
        """
        owner, dot, variable = name.rpartition(".")
        first = self._fmus[numbers[0]]
        groups = {group.name: group for group in catalogue.declared(first.model or "").groups}
        if not dot:
            return self._stack([(n, self._sources(n)[name]) for n in numbers])
        if group := groups.get(owner):
            sources, found = self._sources(numbers[0]), list[Sum]()
            while (
                full := group.pattern.format(n=group.first + len(found), name=variable)
            ) in sources:
                found.append(sources[full])
            return self._stack([(numbers[0], source) for source in found])
        # A device of the whole district meets one such device in each building.
        places = [(n, self._fmus[n].row) for n in numbers]
        if first.row is None and groups:
            places = [(numbers[0], row) for row in range(self._buildings)]
        feeders = {n: self._feeders(n, owner) for n in numbers}
        sums = [
            sum((self._sources(other)[variable] for other in feeders[n].get(row, [])), Sum())
            for n, row in places
        ]
        slots = np.array([min(source.weights, default=-1) for source in sums])
        return self._stack([(len(self._fmus), source) for source in sums], slots)

    def _sources(self, number: int) -> dict[str, Sum]:
        fmu = self._fmus[number]
        sources = {name: Sum({}, v.start or 0.0) for name, v in fmu.archive.variables.items()}
        sources |= {variable.name: Sum({}, value) for variable, value in fmu.parameters}
        sources |= {variable.name: source for variable, source in fmu.inputs}
        return sources | {o.variable.name: _Output({o.slot: 1.0}) for o in fmu.outputs}

    def _feeders(self, number: int, model: str) -> dict[int | None, list[int]]:
        """By building, the FMUs of that model whose outputs this one reads."""
        read = {slot for _, source in self._fmus[number].inputs for slot in source.weights}
        found: dict[int | None, list[int]] = {}
        for other in sorted({self._writer[slot] for slot in read & self._writer.keys()}):
            if self._fmus[other].model == model:
                found.setdefault(self._fmus[other].row, []).append(other)
        return found

    def _stack(self, sources: Sequence[tuple[int, Sum]], slots: Ints | None = None) -> Reading:
        after, before = [], []
        for number, source in sources:
            # An input gets the old value of what steps later, and of its own FMU's outputs.
            late = {
                slot: weight
                for slot, weight in source.weights.items()
                if self._writer.get(slot, -1) >= number and not isinstance(source, _Output)
            }
            before.append(Sum(late))
            after.append(Sum({s: w for s, w in source.weights.items() if s not in late}))
        constants = np.array([[source.constant] for _, source in sources])
        return Reading(constants, self._matrix(after), self._matrix(before), slots)

    def _matrix(self, sums: Sequence[Sum]) -> Any:
        starts, slots, weights, _ = stack(sums)
        shape = len(sums), self._size
        return sparse.csr_array((weights, slots, starts), shape=shape) if len(slots) else None


class _Output(Sum):
    """An FMU's own output, which it has written by the end of the step."""
