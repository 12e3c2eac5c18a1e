"""A study's power grid as an FMU: one power flow a step."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandapower as pp

from cosim.grid.generator import PowerGrid
from cosim.grid.power_flow import PowerFlow
from cosim.interfaces.fmu_export.slave import Port, Slave, pack

if TYPE_CHECKING:
    from cosim.execution.setup import Setup
    from cosim.study.load import Case


def pack_grid(case: "Case", setup: "Setup") -> dict[str, bytes]:
    grid, settings = setup.grid, case.settings
    layout, optional = setup.flow.layout, list(settings.grid.optional_loads().values())
    ports = [
        *(Port(f"{name}.net_kw", "input") for name in setup.names),
        Port("plant_kw", "input"),
        *(Port(f"{name}.{load}", "input") for load in optional for name in setup.names),
        *(Port(name, "output", mean=True) for name in layout.district),
        *(Port(f"{n}.{own}", "output", mean=True) for n in setup.names for own in layout.building),
    ]
    plan = {
        "buses": [int(bus) for bus in grid.buses],
        "plant_bus": int(grid.plant_bus),
        "solver": settings.grid.solver,
        "power_factor": settings.grid.power_factor,
        "phases": grid.phases,
        "optional_loads": optional,
    }
    files = pack(GridSlave, "cosim_grid", ports, settings.time.step_s, plan)
    return files | {"resources/net.json": pp.to_json(grid.net).encode()}


class GridSlave(Slave):
    _initialising = False

    def __init__(self, **given: Any) -> None:
        super().__init__(**given)
        net = pp.from_json_string(Path(self.resources, "net.json").read_text(encoding="utf-8"))
        grid = PowerGrid(
            net, self.plan["buses"], self.plan["plant_bus"], [], self.plan.get("phases")
        )
        self._flow = PowerFlow(grid, self.plan["solver"], self.plan["power_factor"])

    def enter_initialization_mode(self) -> None:
        self._initialising = True

    def exit_initialization_mode(self) -> None:
        self._initialising = False
        self._solve_start()

    def get_real(self, references: list[int]) -> list[float]:
        if self._initialising:  # a master may already read outputs, to start other FMUs from them
            self._solve_start()
        return super().get_real(references)

    def _solve_start(self) -> None:
        before = self._flow.get_state()  # no step has passed, so no tap may stay moved
        self._solve()
        self._flow.set_state(before)

    def do_step(self, time_s: float, step_s: float) -> bool:
        self._initialising = False  # a restored state may have ended it
        self._solve()
        return True

    def _solve(self) -> None:
        count, names = len(self.plan["buses"]), self.plan.get("optional_loads", [])
        inputs = count + 1 + count * len(names)
        optional = dict(
            zip(names, np.reshape(self.values[count + 1 : inputs], (-1, count)), strict=True)
        )
        row = self._flow.solve(np.array(self.values[:count]), self.values[count], **optional)
        self.values[inputs:] = row.tolist()

    def get_state(self) -> Any:
        return self._flow.get_state()

    def set_state(self, state: Any) -> None:
        self._flow.set_state(state)
