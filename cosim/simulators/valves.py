"""Couples the substations' valves to the heat network more tightly than the other devices.

A valve answers to the water of the step before. One that opens on cooled water would stay wide open
for a whole coupling step, so valves and network take shorter steps while the flows move. Nothing is
rolled back: a substation stores nothing, so its answer is known before the step's length is chosen.
"""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from cosim.arrays import Floats, Ints, compiled
from cosim.district.wiring import FmuSpec
from cosim.fmi.master import CoupledFmu, stages
from cosim.simulators.uncarried_heat import UncarriedHeat

SHORTEST_S = 30.0
_OPENING_SHARE = 0.05  # of all flow, from valves that more than double theirs, makes a short start
_MOVE_SHARE = 0.05  # of all flow; a step aims at no larger change
_MOVE_K = 0.5  # and at no larger change of the water that the valves get
_GROWTH = 2.0


class Stage(Protocol):
    def advance(self, values: Floats, time_s: float, step_s: float, final: bool) -> None: ...


def _is(fmu: FmuSpec, model: str) -> bool:
    """The shipped model, also from a file, with its outputs in their own units."""
    same_units = all((output.scale, output.offset) == (1, 0) for output in fmu.outputs)
    return fmu.archive.ours and fmu.archive.description.modelName == model and same_units


def reads(fmu: FmuSpec) -> set[int]:
    return {slot for _, source in fmu.inputs for slot in source.weights}


def writes(fmu: FmuSpec) -> set[int]:
    return {output.slot for output in fmu.outputs}


def _slots(fmu: FmuSpec, ending: str) -> list[int]:
    return [output.slot for output in fmu.outputs if output.variable.name.endswith(ending)]


def all_throttle(fmus: Sequence[FmuSpec]) -> bool:
    """Whether all the network's flow is that of shipped substations which feel its pressure."""
    if not fmus or not _is(network := fmus[-1], "heat_network"):
        return False
    pressures = set(_slots(network, ".pressure_bar"))
    valves = (fmu for fmu in fmus if _is(fmu, "substation") and reads(fmu) & pressures)
    throttled = {slot for fmu in valves for slot in _slots(fmu, "flow_kg_s")}
    flows = [own for variable, own in network.inputs if variable.name.endswith(".flow_kg_s")]
    fixed = any(value for own, value in network.parameters if own.name.endswith(".flow_kg_s"))
    return not fixed and all(not own.constant and own.weights.keys() <= throttled for own in flows)


class Valves:
    """`stages` advance all FMUs by a coupling step, and `coupled` is whether any take sub-steps."""

    def __init__(
        self, fmus: Sequence[FmuSpec], members: Sequence[CoupledFmu], values: Floats, plain: bool
    ) -> None:
        def staged(numbers: Sequence[int]) -> list[Stage]:
            chosen = [members[n] for n in numbers]
            return [*(chosen if plain else stages(chosen))]

        last = len(fmus) - 1
        order = _order(fmus) if fmus and _is(fmus[last], "heat_network") else None
        self._group: _SubSteps | None = None
        self.coupled = order is not None
        if order is None:
            self.stages = staged(range(len(fmus)))
            return
        before, valves, after = order
        substations = [fmus[n] for n in valves]
        self._group = _SubSteps(substations, fmus[last], staged(valves), staged([last]), values)
        self.stages = [*staged(before), self._group, *staged(after), self._group.publisher]

    def get_state(self) -> Any:
        return self._group.latest.tolist() if self._group else None

    def set_state(self, state: Any, values: Floats) -> None:
        """`state` is None from a release that took no sub-steps."""
        if self._group:
            self._group.latest[:] = values[self._group.slots] if state is None else state


def _order(fmus: Sequence[FmuSpec]) -> tuple[list[int], list[int], list[int]] | None:
    """What steps before the substations, they themselves, and what steps after them.

    None if there are none, or if another device stands between them and the network.
    """
    *others, network = fmus
    needed = reads(network)
    valves = [n for n, f in enumerate(others) if _is(f, "substation") and writes(f) & needed]
    if not valves or not _slots(network, "flow_served_share"):  # the first release's has none
        return None
    own, ahead, after = set(valves), [], []
    given = {slot for n in valves for slot in writes(fmus[n])}
    for n in reversed(range(valves[0], len(others))):
        if n not in own and not writes(fmus[n]) & needed:
            after.append(n)
            continue
        needed |= reads(fmus[n])
        if n not in own:
            if reads(fmus[n]) & given:
                return None
            ahead.append(n)
    return [*range(valves[0]), *reversed(ahead)], valves, after[::-1]


class _Publisher:
    """Gives out the network's results at its own turn, so that no device sees them early."""

    def __init__(self, slots: Ints) -> None:
        self.slots, self.results = slots, np.zeros(len(slots))

    def advance(self, values: Floats, time_s: float, step_s: float, final: bool) -> None:
        values[self.slots] = self.results


class _SubSteps:
    """`latest` holds the outputs of the last sub-step, the network's first."""

    def __init__(
        self,
        substations: Sequence[FmuSpec],
        network: FmuSpec,
        valves: Sequence[Stage],
        pipes: Sequence[Stage],
        values: Floats,
    ) -> None:
        self._valves, self._pipes = valves, pipes
        outputs = [output for fmu in (network, *substations) for output in fmu.outputs]
        self.slots = np.array([output.slot for output in outputs], dtype=np.int64)
        self._means = np.array([output.variable.mean is not False for output in outputs])
        self.latest, self._total = values[self.slots], np.zeros(len(outputs))
        self.publisher = _Publisher(self.slots[: len(network.outputs)])
        self._uncarried = UncarriedHeat(substations, network)
        place = {slot: n for n, slot in enumerate(self.slots.tolist())}
        supplies = set(_slots(network, ".supply_c"))
        flows = [_slots(fmu, "flow_kg_s")[0] for fmu in substations]
        water = [
            min(reads(f) & supplies, default=own) for f, own in zip(substations, flows, strict=True)
        ]
        self._watched = np.array([[place[slot] for slot in own] for own in (flows, water)])
        self._seen_c = np.zeros(len(substations))

    def advance(self, values: Floats, time_s: float, step_s: float, final: bool) -> None:
        slots, results = self.slots, self.publisher.results
        left = parts = math.ceil(step_s / SHORTEST_S)
        _swap(values, slots, self.latest, results)
        taken = 0
        while left:
            now_s = time_s + step_s * (parts - left) / parts
            for stage in self._valves:
                stage.advance(values, now_s, step_s * left / parts, final)
            taken = _next_parts(
                values, slots, self.latest, self._watched, self._seen_c, taken, left
            )
            for stage in self._pipes:
                stage.advance(values, now_s, step_s * (taken / parts), final)
            if _note(values, slots, self.latest, self._uncarried.slots):
                self._uncarried.take_from_substations(values)
            left -= taken
            _add(values, slots, self._means, self._total, taken / parts, not left, results)


@compiled
def _swap(values: Floats, slots: Ints, latest: Floats, kept: Floats) -> None:
    for n in range(len(kept)):
        kept[n], values[slots[n]] = values[slots[n]], latest[n]


@compiled
def _next_parts(
    values: Floats, slots: Ints, latest: Floats, watched: Ints, seen_c: Floats, last: int, left: int
) -> int:
    """The next sub-step in shortest ones, from the valves' new flows. `last` is 0 at the first."""
    flow = moved = opening = moved_k = 0.0
    for n in range(len(seen_c)):
        now, before = values[slots[watched[0, n]]], latest[watched[0, n]]
        supply_c = latest[watched[1, n]]
        flow += max(now, before)
        moved += abs(now - before)
        opening += max(now - 2 * before, 0.0)
        moved_k += now * abs(supply_c - seen_c[n])
        seen_c[n] = supply_c
    if not last:
        return 1 if opening > _OPENING_SHARE * flow else left
    error = max(moved / _MOVE_SHARE, moved_k / _MOVE_K)
    wanted = max(1, int(last * (_GROWTH if error * _GROWTH <= flow else flow / error)))
    return left if 2 * left <= 3 * wanted else wanted


@compiled
def _note(values: Floats, slots: Ints, latest: Floats, unmet: Ints) -> bool:
    """Whether some port has unmet heat."""
    for n in range(len(slots)):
        latest[n] = values[slots[n]]
    for slot in unmet:  # noqa: SIM110  (numba compiles no generator)
        if values[slot] > 0:
            return True
    return False


@compiled
def _add(
    values: Floats, slots: Ints, means: Any, total: Floats, share: float, done: bool, kept: Floats
) -> None:
    """At the end, the substations' means go into `values`, and the network's replace `kept`."""
    for n in range(len(slots)):
        total[n] = total[n] + share * values[slots[n]] if means[n] else values[slots[n]]
        if done:
            if n < len(kept):
                values[slots[n]], kept[n] = kept[n], total[n]
            else:
                values[slots[n]] = total[n]
            total[n] = 0.0
