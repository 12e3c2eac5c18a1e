"""The closed loop: controller host, plant, grid and recorder, in that order at every tick."""

from collections.abc import Callable, Sequence

import numpy as np

from cosim.arrays import Floats
from cosim.clock import stamp
from cosim.errors import RunError
from cosim.simulators.guests import Guests
from cosim.simulators.setup import Setup
from cosim.simulators.world import Node, simulate

Arrays = Sequence[Floats]
Record = Callable[[int, Arrays], None]

SIMULATORS = ("controllers", "plant", "grid", "recorder")


class Loop:
    """Each simulator hands the next a few arrays, with those that later ones need."""

    def __init__(self, setup: Setup, record: Record) -> None:
        self._setup, self._record = setup, record
        layout = setup.plant.layout
        self._net, self._central = layout.across("net_kw"), layout.slot("plant_kw", None)
        self.grid_sensors = setup.flow.solve(np.zeros(layout.buildings), 0.0)
        steps = (self._control, self._plant, self._grid, self._recorder)
        self.nodes = [Node(name, step) for name, step in zip(SIMULATORS, steps, strict=True)]
        self._guests, self._tick = None, -1
        if setup.blueprint.attached:
            guests = self._guests = Guests(setup.blueprint.attached, setup.clock.start)
            self.nodes[0].send = lambda: guests.send(self._commanded())
            self.nodes[1].take = lambda received: setup.plant.hold(guests.take(received))

    def run(self, first: int, stop: int) -> None:
        sensors = (self._setup.plant.sensors, self.grid_sensors)
        simulate(self.nodes, sensors, first, stop, self._setup.clock.step_s, self._guests)
        # mosaik ends quietly if a simulator in another process raises.
        if self._tick < stop - 1:
            when = stamp(self._setup.clock.time(self._tick + 1))
            raise RunError(f"an attached simulator ended the run at {when}")

    def _commanded(self) -> Floats:
        """The plant's sensors, with the setpoints that the controllers have just given."""
        signals = self._setup.plant.sensors.copy()
        signals[self._setup.plant.setpoint_slots] = self._setpoints
        return signals

    def _control(self, tick: int, sensors: Arrays) -> Arrays:
        self._setpoints, host_row = self._setup.host.step(tick, *sensors)
        return self._setpoints, host_row

    def _plant(self, tick: int, given: Arrays) -> Arrays:
        setpoints, host_row = given
        return self._setup.plant.step(tick, setpoints), host_row, self._setup.plant.sensors

    def _grid(self, tick: int, given: Arrays) -> Arrays:
        plant_row, host_row, plant_sensors = given
        grid_row = self._setup.flow.solve(plant_row[self._net], plant_row[self._central])
        return plant_row, grid_row, host_row, plant_sensors

    def _recorder(self, tick: int, given: Arrays) -> Arrays:
        plant_row, self.grid_sensors, host_row, plant_sensors = given
        self._tick = tick
        self._record(tick, (plant_row, self.grid_sensors, host_row))
        return plant_sensors, self.grid_sensors
