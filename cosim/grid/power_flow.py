"""One power flow a step: chooses the route, retries, and flags what failed."""

import math
from typing import Any, Literal

import numpy as np

from cosim.arrays import Floats
from cosim.errors import InputError
from cosim.grid.generator import PowerGrid
from cosim.grid.newton import Newton
from cosim.grid.signals import FAILED, FIRST_BUILDING, RETRIED, grid_layout
from cosim.grid.three_phase import ThreePhase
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
        self.layout = grid_layout(grid.phases is not None, len(grid.buses))
        self._width, self._none = self.layout.size, np.zeros(self._shape)
        self._newton = Newton(grid, math.tan(math.acos(power_factor)))
        self.own_kw = self._newton.own_kw()
        self._zbus: ZBus | None = None
        self.reason = "grid.solver asks for it"
        if solver == "fast":
            self._zbus, self.reason = self._try_fast()
        self.route = "fast" if self._zbus else "pandapower"
        if grid.phases and not self._zbus:
            raise InputError(
                f"grid: phases: 3 needs the fast solver, but this would take pandapower's, as "
                f"{self.reason}; change that, or set grid.phases: 1"
            )
        self._three_phase = ThreePhase(self._newton, grid.phases) if grid.phases else None

    def solve(
        self,
        building_kw: Floats,
        plant_kw: float,
        net_kvar: Floats | None = None,
        balanced_kw: Floats | None = None,
        balanced_kvar: Floats | None = None,
    ) -> Floats:
        """The signals of `layout`. Consumption is positive.

        `net_kvar` comes on top of what the power factor gives. The balanced parts of the
        buildings' powers are spread over three phases, whichever phase the rest is on.
        """
        building_kw = np.ascontiguousarray(building_kw, dtype=np.float64)
        if building_kw.shape != self._shape:
            raise ValueError(f"expected {self._shape[0]} powers, got shape {building_kw.shape}")
        kvar = self._none if net_kvar is None else np.ascontiguousarray(net_kvar, dtype=np.float64)
        row = np.zeros(self._width)
        if (three := self._three_phase) is not None:
            loads = np.zeros((4, len(building_kw) + 1))
            for n, given in enumerate((building_kw, balanced_kw, net_kvar, balanced_kvar)):
                loads[n, :-1] = 0.0 if given is None else given
            loads[0, -1] = plant_kw
            if np.isfinite(loads).all() and three.solve(
                three.demand(three.by_phase(*loads[:2]), three.by_phase(*loads[2:])), row
            ):
                self.own_kw = self._constant_kw + three.shunt_kw
                return row
        elif self._zbus is not None and self._zbus.solve(building_kw, float(plant_kw), kvar, row):
            self.own_kw = self._constant_kw + self._zbus.shunt_kw
            return row
        elif (
            np.isfinite(power_kw := np.append(building_kw, plant_kw)).all()
            & np.isfinite(kvar).all()
        ):
            row[RETRIED] = self._zbus is not None
            if self._newton.solve(power_kw, np.append(kvar, 0.0), row):
                self.own_kw = self._newton.own_kw()
                return row
        row[:RETRIED] = row[FAILED + 1 :] = np.nan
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
        ours, theirs = np.zeros((2, FIRST_BUILDING + len(self._none)))
        self._newton.read(theirs)
        solved = zbus.solve(self._none, 0.0, self._none, ours)
        if not (solved and np.allclose(ours, theirs, rtol=1e-5, atol=1e-3)):
            return None, "the fast solve does not reproduce runpp on this net"
        self._constant_kw = self.own_kw - zbus.shunt_kw
        return zbus, "all loads have constant power and nothing controls the voltage"
