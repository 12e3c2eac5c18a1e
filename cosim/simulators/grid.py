"""The grid's simulator: one power flow a step, with the mean powers of the plant's row."""

import numpy as np

from cosim.arrays import Floats
from cosim.grid.generator import PowerGrid
from cosim.grid.power_flow import PowerFlow
from cosim.signal_layout import SignalLayout
from cosim.study.keys.grid import Grid


class GridSimulator(PowerFlow):
    def __init__(self, grid: PowerGrid, settings: Grid, plant: SignalLayout) -> None:
        super().__init__(grid, settings.solver, settings.power_factor)
        self._buildings, self._central = plant.across("net_kw"), plant.slot("plant_kw", None)
        self._optional = {name: plant.across(name) for name in settings.optional_loads().values()}

    def unloaded(self) -> Floats:
        """What the sensors read before the first step."""
        return self.solve(np.zeros(self._shape), 0.0)

    def step(self, plant_row: Floats) -> Floats:
        optional = {name: plant_row[slots] for name, slots in self._optional.items()}
        return self.solve(plant_row[self._buildings], plant_row[self._central], **optional)
