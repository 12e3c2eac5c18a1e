"""Counts the steps in which an output of a user's FMU that nothing uses had no finite value."""

import numpy as np

from cosim.arrays import Floats
from cosim.clock import Clock, format_time
from cosim.district.assemble import WiredDistrict


class OutputGaps:
    """`slots` are those outputs. One that is wired to anything ends the run instead."""

    def __init__(self, district: WiredDistrict) -> None:
        own = [(fmu, output) for fmu in district.fmus if not fmu.model for output in fmu.outputs]
        sums = [source for fmu in district.fmus for _, source in fmu.inputs]
        sums += [source for _, source in district.derived]
        sums += [s for other in district.external for row in other.inputs for s in row.values()]
        used = {slot for source in sums for slot in source.weights}
        self._names = {
            output.slot: (fmu.key, output.variable.name, fmu.name)
            for fmu, output in own
            if output.slot not in used
        }
        self.slots = np.array(list(self._names), dtype=np.int64)
        self._found: dict[int, tuple[int, int]] = {}  # by slot: the first tick, and the count

    def note(self, tick: int, row: Floats) -> None:
        """An infinity is recorded as empty too."""
        if len(self.slots):
            for slot in self.slots[~np.isfinite(row[self.slots])].tolist():
                first, count = self._found.get(slot, (tick, 0))
                self._found[slot], row[slot] = (first, count + 1), np.nan

    def get_state(self) -> dict[int, tuple[int, int]]:
        return dict(self._found)

    def set_state(self, state: dict[int, tuple[int, int]]) -> None:
        self._found = dict(state)

    def warnings(self, clock: Clock) -> list[str]:
        """One for each output of a device."""
        groups: dict[tuple[str, str], list[tuple[int, int, str]]] = {}
        for slot, (first, count) in self._found.items():
            key, variable, instance = self._names[slot]
            groups.setdefault((key, variable), []).append((first, count, instance))
        return [
            f"{key}: the output '{variable}' was not finite in up to "
            f"{max(count for _, count, _ in found)} steps, first in {found[0][2]} at "
            f"{format_time(clock.time(found[0][0]))}; it is recorded as empty there"
            for (key, variable), found in groups.items()
        ]
