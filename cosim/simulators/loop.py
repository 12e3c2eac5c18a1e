"""The closed loop: controllers, plant, grid and recorder, in that order at every tick."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from cosim.arrays import Floats
from cosim.clock import format_time
from cosim.errors import RunError
from cosim.simulators.external import ExternalLinks
from cosim.simulators.world import Node, simulate

if TYPE_CHECKING:
    from cosim.execution.setup import Setup

Arrays = Sequence[Floats]
Record = Callable[[int, Arrays], None]

SIMULATORS = ("controllers", "plant", "grid", "recorder")


class Loop:
    """Each simulator hands the next a few arrays, with those that later ones need."""

    def __init__(self, setup: "Setup", record: Record) -> None:
        self._setup, self._record = setup, record
        self.grid_sensors = setup.flow.unloaded()
        steps = (self._control, self._plant, self._grid, self._recorder)
        self.nodes = [Node(name, step) for name, step in zip(SIMULATORS, steps, strict=True)]
        self.nodes[-1].joins_previous = True  # it simulates nothing, and mosaik's turns are dear
        self._external, self._tick = None, -1
        if setup.district.external:
            external = self._external = ExternalLinks(setup.district.external, setup.clock.start)
            self.nodes[0].send = lambda: external.send(self._commanded())
            self.nodes[1].take = lambda received: setup.plant.hold(external.take(received))

    def run(self, first: int, stop: int) -> None:
        sensors = (self._setup.plant.sensors, self.grid_sensors)
        simulate(self.nodes, sensors, first, stop, self._setup.clock.step_s, self._external)
        when = format_time(self._setup.clock.time(max(first, self._tick + 1)))
        if self._external and (failure := self._external.failure()):
            name, cause = failure
            raise RunError(f"the attached simulator '{name}' failed at {when}, {cause}")
        if self._tick < stop - 1:  # mosaik ends quietly on Ctrl-C
            raise KeyboardInterrupt(f"stopped at {when}")

    def silent_wires(self) -> list[str]:
        """In words, each connection of an attached simulator that got or gave no value so far."""
        return self._external.silent_wires() if self._external else []

    def _commanded(self) -> Floats:
        """The plant's sensors, with the setpoints that the controllers have just given."""
        signals = self._setup.plant.sensors.copy()
        signals[self._setup.plant.setpoint_slots] = self._setpoints
        return signals

    def _control(self, tick: int, sensors: Arrays) -> Arrays:
        self._setpoints, control_row = self._setup.controllers.step(tick, *sensors)
        return self._setpoints, control_row

    def _plant(self, tick: int, given: Arrays) -> Arrays:
        setpoints, control_row = given
        return self._setup.plant.step(tick, setpoints), control_row, self._setup.plant.sensors

    def _grid(self, tick: int, given: Arrays) -> Arrays:
        plant_row, control_row, plant_sensors = given
        return plant_row, self._setup.flow.step(plant_row), control_row, plant_sensors

    def _recorder(self, tick: int, given: Arrays) -> Arrays:
        plant_row, self.grid_sensors, control_row, plant_sensors = given
        self._tick = tick
        self._record(tick, (plant_row, self.grid_sensors, control_row))
        return plant_sensors, self.grid_sensors
