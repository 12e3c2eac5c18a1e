"""One power flow a step: chooses the route, retries, and flags what failed."""

import math
from typing import Any, Literal

import numpy as np

from cosim.arrays import Floats
from cosim.errors import InputError
from cosim.grid.generator import PowerGrid
from cosim.grid.newton import Newton
from cosim.grid.signals import FAILED, FIRST_BUILDING, RETRIED
from cosim.grid.zbus import ZBus, obstacles


class PowerFlow:
    """Solves `grid`, which it leaves unchanged. `route` says how, and `reason` why.

    Every step starts cold, so no voltage of one step can reach the next. `own_kw` is what the
    net's own loads, generators and shunts took in the last step.
    """

    def __init__(
        self, grid: PowerGrid, solver: Literal["fast", "pandapower"], power_factor: float
    ) -> None:
        if solver not in ("fast", "pandapower"):
            raise InputError(f"grid: solver is '{solver}'; choose from fast, pandapower")
        if not 0 < power_factor <= 1:
            raise InputError(f"grid: power_factor is {power_factor:g}; give above 0 and up to 1")
        self._shape = (len(grid.buses),)
        self._width = FIRST_BUILDING + len(grid.buses)
        self._newton = Newton(grid, math.tan(math.acos(power_factor)))
        self.own_kw = self._newton.own_kw()
        self._zbus: ZBus | None = None
        self.reason = "grid.solver asks for it"
        if solver == "fast":
            self._zbus, self.reason = self._try_fast()
        self.route = "fast" if self._zbus else "pandapower"

    def solve(self, building_kw: Floats, plant_kw: float) -> Floats:
        """DISTRICT_SIGNALS, then each building's voltage_pu. Consumption is positive."""
        building_kw = np.ascontiguousarray(building_kw, dtype=np.float64)
        if building_kw.shape != self._shape:
            raise ValueError(f"expected {self._shape[0]} powers, got shape {building_kw.shape}")
        row = np.zeros(self._width)
        if self._zbus is not None and self._zbus.solve(building_kw, float(plant_kw), row):
            self.own_kw = self._constant_kw + self._zbus.shunt_kw
            return row
        power_kw = np.append(building_kw, plant_kw)
        if np.isfinite(power_kw).all():
            row[RETRIED] = self._zbus is not None
            if self._newton.solve(power_kw, row):
                self.own_kw = self._newton.own_kw()
                return row
        row[:RETRIED] = row[FIRST_BUILDING:] = np.nan
        row[FAILED] = 1.0
        return row

    def get_state(self) -> dict[str, Any]:
        """All that a step leaves behind: what the net's own controllers have set."""
        return {"settings": self._newton.get_settings()}

    def set_state(self, state: dict[str, Any]) -> None:
        self._newton.set_settings(state["settings"])

    def _try_fast(self) -> tuple[ZBus | None, str]:
        if found := obstacles(self._newton.net):
            return None, "the net has " + ", ".join(found)
        try:
            zbus = ZBus(self._newton)
        except RuntimeError:
            return None, "the net's admittance matrix is singular"
        # A guard against features of pandapower that `obstacles` does not know. The margin
        # allows for runpp's own tolerance.
        ours, theirs = np.zeros((2, self._width))
        self._newton.read(theirs)
        solved = zbus.solve(np.zeros(self._shape), 0.0, ours)
        if not (solved and np.allclose(ours, theirs, rtol=1e-5, atol=1e-3)):
            return None, "the fast solve does not reproduce runpp on this net"
        self._constant_kw = self.own_kw - zbus.shunt_kw
        return zbus, "all loads have constant power and nothing controls the voltage"
