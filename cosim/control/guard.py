"""The guard: a controller that checks all setpoints at every step, and may override them."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.control.assignment import Assignment
from cosim.control.instance import Fault
from cosim.control.observations import ObservationBatch, SignalNames
from cosim.control.supervision import Supervisor
from cosim.district.signals import Row, Signals
from cosim.errors import InputError
from cosim.study.keys.control import Control


class Guard:
    """`slots` gives the place of each setpoint among those that `check` gets."""

    def __init__(
        self,
        control: Control,
        assignments: Sequence[Assignment],
        names: SignalNames,
        signals: Signals,
        slots: Mapping[tuple[str, Row], int],
        clock: Clock,
        cleanup: ExitStack,
    ) -> None:
        self._assignments, self._slots = assignments, slots
        no_forecasts = SignalNames(names.building_sensors, names.district_sensors)
        self._supervisor = Supervisor(control, assignments, no_forecasts, clock, cleanup)
        if any(requirements.outputs for requirements in self._supervisor.requirements.values()):
            raise InputError(
                f"{assignments[0].place}: a guard returns setpoints only; drop its outputs"
            )
        self._shown = [
            (slice(None) if row is None else row, names.sensors.index(own.signal), slots[name, row])
            for row, setpoints in signals.setpoints.items()
            for name, own in setpoints.items()
        ]
        self._intervening: set[int] = set()

    def check(self, tick: int, sensors: Floats, setpoints: Floats) -> tuple[int, int]:
        """Changes `setpoints` in place. Gives how many interventions begin, and how many failed."""
        seen = sensors.copy()
        for where, column, slot in self._shown:
            seen[where, column] = setpoints[slot]
        everyone = range(len(self._assignments))
        ready = self._supervisor.ready(everyone)
        rows = [row for number in ready for row in self._assignments[number].rows]
        batch = ObservationBatch(ready, seen[rows], np.empty((len(rows), 0, 0)), np.empty((0, 0)))
        answers = self._supervisor.step(tick, [batch])
        before, self._intervening, faults = self._intervening, set(), 0
        for number in everyone:
            answer = answers.get(number)
            if answer is None or isinstance(answer, Fault):
                self._supervisor.skip(number)
                faults += 1
                continue
            for name, row, value in answer:
                if setpoints[self._slots[name, row]] != value:
                    setpoints[self._slots[name, row]] = value
                    self._intervening.add(number)
        return len(self._intervening - before), faults

    @property
    def faults(self) -> list[dict[str, str]]:
        return self._supervisor.faults

    def get_state(self) -> dict[str, Any]:
        return {"guards": self._supervisor.get_state(), "intervening": self._intervening}

    def set_state(self, state: dict[str, Any]) -> None:
        self._supervisor.set_state(state["guards"])
        self._intervening = state["intervening"]
