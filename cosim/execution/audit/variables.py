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
        """`name` is a variable, `GROUP.variable`, or `MODEL.variable` of a connected device.

        `MODEL.GROUP_variable` is the sum over that device's group.
        `numbers` are the places of a device's FMUs in the order of stepping.
        """
        owner, dot, variable = name.rpartition(".")
        first = self._fmus[numbers[0]]
        groups = [group.name for group in catalogue.declared(first.model or "").groups]
        if not dot:
            return self._stack([(n, self._sources(n, name)[name]) for n in numbers])
        if owner in groups:
            return self._stack(
                [(numbers[0], s) for s in self._members(numbers[0], owner, variable)]
            )
        # A device of the whole district meets one such device in each building.
        places = [(n, self._fmus[n].row) for n in numbers]
        if first.row is None and groups:
            places = [(numbers[0], row) for row in range(self._buildings)]
        feeders = {n: self._feeders(n, owner) for n in numbers}
        sums, slots = [], []
        for n, row in places:
            others = feeders[n].get(row, [])
            sums.append(sum((self._total(other, variable) for other in others), Sum()))
            slots.append(min(sums[-1].weights, default=self._size if others else -1))
        return self._stack([(len(self._fmus), source) for source in sums], np.array(slots))

    def _total(self, number: int, name: str) -> Sum:
        if name in (sources := self._sources(number, name)):
            return sources[name]
        group, _, variable = name.partition("_")
        return sum(self._members(number, group, variable), Sum())

    def _members(self, number: int, group: str, variable: str) -> list[Sum]:
        sources, found = self._sources(number), list[Sum]()
        own = next(
            g for g in catalogue.declared(self._fmus[number].model or "").groups if g.name == group
        )
        while (full := own.pattern.format(n=own.first + len(found), name=variable)) in sources:
            found.append(sources[full])
        return found

    def _sources(self, number: int, only: str | None = None) -> dict[str, Sum]:
        """By variable. `only` spares the work for all others, which adds up over many buildings."""
        fmu = self._fmus[number]
        variables = fmu.archive.variables
        names = variables.keys() if only is None else variables.keys() & {only}
        sources = {name: Sum({}, variables[name].start or 0.0) for name in names}
        sources |= {v.name: Sum({}, value) for v, value in fmu.parameters if v.name in names}
        sources |= {v.name: source for v, source in fmu.inputs if v.name in names}
        outputs = (o for o in fmu.outputs if o.variable.name in names)
        return sources | {o.variable.name: _Output({o.slot: 1.0}) for o in outputs}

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
