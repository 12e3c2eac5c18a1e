"""The names of sensors and setpoints in the database, and their places in the arrays."""

from collections.abc import Sequence

import numpy as np

from cosim.district.signals import Row
from cosim.errors import InputError, suggest
from cosim.execution.former_signals import FormerSignals
from cosim.execution.setup import Setup


class DataPoints:
    """`slots` are the places of `sensors` in `start`: the plant's and the grid's arrays joined."""

    def __init__(self, setup: Setup, wanted: Sequence[str] = ()) -> None:
        signals = setup.district.signals
        owners: dict[Row, str] = {None: "district"}
        owners.update(enumerate(setup.names))
        self.setpoints = [
            f"{owners[row]}.{name}" for row, own in signals.setpoints.items() for name in own
        ]
        self.safe = setup.plant.default_setpoints
        idle = setup.flow.unloaded()
        self.start = np.concatenate((setup.plant.sensors, idle))
        every: list[tuple[str, str]] = []
        for layout in setup.layouts[:2]:
            every += [("district", name) for name in layout.district]
            every += [(owner, name) for owner in setup.names for name in layout.building]
        # NaN at the start marks what this building, or this grid, does not have.
        present = {
            slot: (f"{owner}.{name}", name)
            for slot, (owner, name) in enumerate(every)
            if not np.isnan(self.start[slot])
        }
        known = {name for names in present.values() for name in names}
        if unknown := [name for name in wanted if name not in known]:
            raise InputError(*(f"--sensors: no sensor '{n}'; {suggest(n, known)}" for n in unknown))
        if wanted:
            present = {slot: own for slot, own in present.items() if set(own) & set(wanted)}
        self.slots = np.array(list(present), dtype=np.int64)
        self.sensors = [full for full, _ in present.values()]
        # A plant that was connected to the first release does not write what came later.
        self.needed = FormerSignals(setup).had[self.slots] | bool(wanted)
        self.is_state = np.array([name in signals.states for _, name in present.values()])

    def listing(self) -> list[dict[str, object]]:
        """The rows of the table of signals."""
        return [
            {"signal": name, "kind": "state" if state else "mean", "safe_value": None}
            for name, state in zip(self.sensors, self.is_state, strict=True)
        ] + [
            {"signal": name, "kind": "setpoint", "safe_value": value}
            for name, value in zip(self.setpoints, self.safe.tolist(), strict=True)
        ]
