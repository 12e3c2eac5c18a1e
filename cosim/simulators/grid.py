"""The grid's simulator: one power flow a step, with the mean powers of the plant's row."""

import numpy as np

from cosim.arrays import Floats
from cosim.grid.generator import PowerGrid
from cosim.grid.power_flow import PowerFlow
from cosim.grid.signals import FAILED
from cosim.simulators.plant import Plant
from cosim.study.keys.grid import Grid

# Devices see a voltage a step late. If they answer a change with g times that change, the loop
# settles for g < 2 / _FOLLOW - 1: up to 3, where the plain lag would swing from 1 on.
_FOLLOW = 0.5


class GridSimulator(PowerFlow):
    """Also keeps the plant's `copies` of the grid's signals, so they are in the plant's state."""

    def __init__(
        self, grid: PowerGrid, settings: Grid, plant: Plant, copies: dict[str, str]
    ) -> None:
        super().__init__(grid, settings.solver, settings.power_factor)
        layout, self._plant_values = plant.layout, plant.values
        self._buildings, self._central = layout.across("net_kw"), layout.slot("plant_kw", None)
        self._optional = {name: layout.across(name) for name in settings.optional_loads().values()}
        self._copies = [(self.layout.across(a), layout.across(b)) for a, b in copies.items()]
        if copies:
            self._copy(self.unloaded(), 1.0)

    def unloaded(self) -> Floats:
        """What the sensors read before the first step."""
        return self.solve(np.zeros(self._shape), 0.0)

    def step(self, plant_row: Floats) -> Floats:
        optional = {name: plant_row[slots] for name, slots in self._optional.items()}
        row = self.solve(plant_row[self._buildings], plant_row[self._central], **optional)
        self._copy(row, _FOLLOW)
        return row

    def _copy(self, row: Floats, share: float) -> None:
        if not row[FAILED]:
            for own, copy in self._copies:
                self._plant_values[copy] += share * (row[own] - self._plant_values[copy])
