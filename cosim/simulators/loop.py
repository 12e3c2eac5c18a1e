"""The closed loop: controller host, plant, grid and recorder, in that order at every tick."""

from collections.abc import Callable, Sequence

import numpy as np

from cosim.arrays import Floats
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

    def run(self, first: int, stop: int) -> None:
        sensors = (self._setup.plant.sensors, self.grid_sensors)
        simulate(self.nodes, sensors, first, stop, self._setup.clock.step_s)

    def _control(self, tick: int, sensors: Arrays) -> Arrays:
        return self._setup.host.step(tick, *sensors)

    def _plant(self, tick: int, given: Arrays) -> Arrays:
        setpoints, host_row = given
        return self._setup.plant.step(tick, setpoints), host_row, self._setup.plant.sensors

    def _grid(self, tick: int, given: Arrays) -> Arrays:
        plant_row, host_row, plant_sensors = given
        grid_row = self._setup.flow.solve(plant_row[self._net], plant_row[self._central])
        return plant_row, grid_row, host_row, plant_sensors

    def _recorder(self, tick: int, given: Arrays) -> Arrays:
        plant_row, self.grid_sensors, host_row, plant_sensors = given
        self._record(tick, (plant_row, self.grid_sensors, host_row))
        return plant_sensors, self.grid_sensors
