"""The closed loop: controller host, plant, grid and recorder, in that order at every tick."""

from collections.abc import Callable, Sequence

import numpy as np

from cosim.arrays import Floats
from cosim.simulators.setup import Setup
from cosim.simulators.world import Node, simulate

Record = Callable[[int, Sequence[Floats]], None]

# Each simulator's inputs and outputs. The two sensor arrays reach the host one tick late.
PORTS = {
    "controllers": (("plant_sensors", "grid_sensors"), ("setpoints", "host_row")),
    "plant": (("setpoints",), ("plant_row", "plant_sensors")),
    "grid": (("plant_row",), ("grid_row", "grid_sensors")),
    "recorder": (("plant_row", "grid_row", "host_row"), ()),
}


class Loop:
    def __init__(self, setup: Setup, record: Record) -> None:
        self._setup, self._record = setup, record
        layout = setup.plant.layout
        self._net, self._central = layout.across("net_kw"), layout.slot("plant_kw", None)
        self.grid_sensors = setup.flow.solve(np.zeros(layout.buildings), 0.0)
        steps: dict[str, Callable[..., Sequence[Floats]]] = {
            "controllers": self._control,
            "plant": self._plant,
            "grid": self._grid,
            "recorder": self._recorder,
        }
        self.nodes = [Node(name, steps[name], *ports) for name, ports in PORTS.items()]

    def run(self, first: int, stop: int) -> None:
        feedback = {"plant_sensors": self._setup.plant.sensors, "grid_sensors": self.grid_sensors}
        simulate(self.nodes, feedback, first, stop, self._setup.clock.step_s)

    def _control(self, tick: int, plant_sensors: Floats, grid_sensors: Floats) -> Sequence[Floats]:
        return self._setup.host.step(tick, plant_sensors, grid_sensors)

    def _plant(self, tick: int, setpoints: Floats) -> Sequence[Floats]:
        return self._setup.plant.step(tick, setpoints), self._setup.plant.sensors

    def _grid(self, tick: int, plant_row: Floats) -> Sequence[Floats]:
        self.grid_sensors = self._setup.flow.solve(plant_row[self._net], plant_row[self._central])
        return self.grid_sensors, self.grid_sensors

    def _recorder(
        self, tick: int, plant_row: Floats, grid_row: Floats, host_row: Floats
    ) -> Sequence[Floats]:
        self._record(tick, (plant_row, grid_row, host_row))
        return ()
