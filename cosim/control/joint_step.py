"""Serves many buildings in one call, where their controller's class offers `step_all`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from cosim.arrays import Floats
from cosim.control.instance import Command, ControllerInstance
from cosim.control.observations import ObservationBatch, SignalNames


class _Signals(Mapping[str, Floats]):
    """A batch's signals by name, with a row a building. Only those that are read are cut out."""

    def __init__(self, columns: Mapping[str, int], own: Floats, shared: Floats | None) -> None:
        self._columns, self._own, self._shared = columns, own, shared

    def __getitem__(self, name: str) -> Floats:
        column, (buildings, count) = self._columns[name], self._own.shape[:2]
        if self._shared is None or column < count:
            return self._own[:, column]
        return np.broadcast_to(self._shared[column - count], (buildings, self._shared.shape[1]))

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


class JointStep:
    """Its plain twin is `ControllerInstance.step` for each building."""

    def __init__(self, instances: Sequence[ControllerInstance], names: SignalNames) -> None:
        controllers = [instance.controller for instance in instances]
        self._step = type(controllers[0]).step_all(controllers)
        self._rows = [instance.assignment.rows[0] for instance in instances]
        self._sensors = {name: n for n, name in enumerate(names.sensors)}
        forecasts = names.building_forecasts + names.district_forecasts
        self._forecasts = {name: n for n, name in enumerate(forecasts)}
        self._ranges = {
            name: [instance.ranges[name] for instance in instances]
            for name in instances[0].ranges
            if all(name in instance.ranges for instance in instances)
        }

    @classmethod
    def of(cls, instances: Sequence[ControllerInstance], names: SignalNames) -> Self | None:
        """An inherited `step_all` does not count, since a subclass may step differently."""
        kinds = {type(instance.controller) for instance in instances}
        if len(kinds) != 1 or instances[0].is_district or "step_all" not in vars(kinds.pop()):
            return None
        joint = cls(instances, names)
        return joint if joint._step else None

    def __call__(self, batch: ObservationBatch) -> list[Command] | None:
        """None if a value is not plainly in range. `step` then tells which, or clips it."""
        answer = self._step(
            _Signals(self._sensors, batch.sensors, None),
            _Signals(self._forecasts, batch.forecast, batch.district_forecast),
        )
        commands: list[Command] = [[] for _ in self._rows]
        for name, values in answer.items():
            if name not in self._ranges:
                return None
            each = zip(commands, self._rows, values.tolist(), self._ranges[name], strict=True)
            for command, row, value, (low, high) in each:
                if not low <= value <= high:
                    return None
                command.append((name, row, value))
        return commands
