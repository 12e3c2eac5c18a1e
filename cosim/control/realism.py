"""What lies between plant and controllers: sensor errors, delays and lost messages. Seeded."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.control.instance import Command
from cosim.errors import InputError, suggest
from cosim.study.load import Case


class Communication:
    """Each building has one link to its controller; the central plant's is never lost."""

    def __init__(self, case: Case, sensors: Sequence[str], seed: int) -> None:
        realism, step_s = case.settings.controller.realism, case.settings.time.step_s
        if unknown := [name for name in realism.sensors if name not in sensors]:
            place = case.place("controller.realism.sensors")
            raise InputError(*(f"{place}: no sensor '{n}'; {suggest(n, sensors)}" for n in unknown))
        self._realism = realism
        self._columns = [sensors.index(name) for name in realism.sensors]
        self._noise = np.array([error.noise for error in realism.sensors.values()])
        self._bias = np.array([error.bias for error in realism.sensors.values()])
        self._sensor_delay, self._setpoint_delay, self.latency = (
            int(seconds / step_s + 0.5)
            for seconds in (realism.sensor_delay_s, realism.setpoint_delay_s, realism.latency_s)
        )
        self.lossy = bool(realism.sensor_loss or realism.setpoint_loss)
        self.lost = 0
        self._random = np.random.default_rng(seed)
        self._readings: list[Floats] = []
        self._received: Floats | None = None
        self._in_transit: dict[int, list[Command]] = {}

    def sense(self, sensors: Floats) -> Floats:
        """What arrives of this step's readings. Where a message is lost, the last one stands."""
        self.lost = 0
        if self._columns:
            draws = self._random.standard_normal((len(sensors), len(self._columns)))
            sensors[:, self._columns] += self._bias + self._noise * draws
        if self._sensor_delay:
            self._readings = [*self._readings, sensors][-self._sensor_delay - 1 :]
            sensors = self._readings[0]
        if self._realism.sensor_loss:
            if self._received is not None:
                lost = self._random.random(len(sensors)) < self._realism.sensor_loss
                sensors = np.where(lost[:, np.newaxis], self._received, sensors)
                self.lost += int(lost.sum())
            self._received = sensors
        return sensors

    def send(self, tick: int, command: Command) -> None:
        if self._realism.setpoint_loss:
            rows = dict.fromkeys(row for _, row, _ in command if row is not None)
            lost = {row for row in rows if self._random.random() < self._realism.setpoint_loss}
            command = [item for item in command if item[1] not in lost]
            self.lost += len(lost)
        arrival = tick + self._setpoint_delay + self.latency
        self._in_transit.setdefault(arrival, []).append(command)

    def deliver(self, tick: int) -> Iterator[Command]:
        return iter(self._in_transit.pop(tick, ()))

    def get_state(self) -> dict[str, Any]:
        return {
            "random": self._random.bit_generator.state,
            "readings": [readings.tolist() for readings in self._readings],
            "received": None if self._received is None else self._received.tolist(),
            "underway": self._in_transit,
        }

    def set_state(self, state: dict[str, Any]) -> None:
        self._random.bit_generator.state = state["random"]
        self._readings = [np.array(readings) for readings in state["readings"]]
        self._received = None if state["received"] is None else np.array(state["received"])
        self._in_transit = state["underway"]
