"""The audit of one run: follows its steps, and tells at the end what each check found."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from cosim.arrays import Floats
from cosim.clock import format_time
from cosim.execution.audit.connections import connection_findings
from cosim.execution.audit.devices import DeviceAudit
from cosim.execution.audit.findings import Tally, not_checked
from cosim.execution.audit.power import PowerAudit
from cosim.execution.setup import Setup


class Audit:
    """Checks the recorded steps, and not the warm-up."""

    def __init__(self, setup: Setup, substeps: int) -> None:
        self._setup, self._first = setup, setup.warmup
        self._power = PowerAudit(setup)
        self._devices = DeviceAudit(setup, setup.clock.step_s / substeps)

    def before_step(self, tick: int) -> None:
        plant = self._setup.plant
        if tick >= self._setup.warmup and plant.watch is None:
            self._devices.start(tick * self._setup.clock.step_s, plant.values)
            plant.watch = self._devices.add

    def after_step(self, tick: int, rows: Sequence[Floats]) -> None:
        if tick >= self._setup.warmup:
            self._power.add(tick, rows[0], rows[1])
        else:
            self.before_step(tick + 1)

    def get_state(self) -> dict[str, Any]:
        self._devices.flush()
        tallies = self._power.tallies | self._devices.tallies
        return {"first": self._first, "tallies": {k: asdict(t) for k, t in tallies.items()}}

    def set_state(self, state: dict[str, Any] | None, tick: int) -> None:
        """`state` is None in the checkpoint of a release that had no audit."""
        if state is None:
            self._first = max(tick, self._first)
            return
        self._first = state["first"]
        for tallies in (self._power.tallies, self._devices.tallies):
            tallies |= {k: Tally(**own) for k, own in state["tallies"].items() if k in tallies}

    def findings(self, silent_wires: Sequence[str]) -> list[dict[str, Any]]:
        self._devices.flush()
        found = [*self._power.findings(), *self._devices.findings()]
        found += connection_findings(self._setup, silent_wires)
        if self._first > self._setup.warmup:
            name = f"steps before {format_time(self._setup.clock.time(self._first))}"
            found.append(not_checked(name, "a release without an audit made them"))
        return [asdict(finding) for finding in found]
