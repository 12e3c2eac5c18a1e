"""Measures how far off the water is that valves answer to, where they can take no sub-steps."""

from collections.abc import Sequence

import numpy as np

from cosim.arrays import Floats
from cosim.district.wiring import FmuSpec
from cosim.signal_layout import SignalLayout
from cosim.simulators.valves import SHORTEST_S, reads, writes

_LAG_K = 1.0


class ValveLag:
    """A stage that follows all others. `sums` are of flow times lag, and of flow."""

    def __init__(self, fmus: Sequence[FmuSpec], layout: SignalLayout, values: Floats) -> None:
        slots, names = np.arange(layout.size), ("supply_c", "flow_kg_s")
        supplies = flows = slots[:0]
        if fmus and set(names) <= set(layout.building):
            *devices, network = fmus
            supplies, flows = (slots[layout.across(name)] for name in names)
            read = set[int]().union(*map(reads, devices)) & writes(network)
            moved = set[int]().union(*map(writes, devices)) & reads(network)
            answering = np.isin(supplies, list(read)) & np.isin(flows, list(moved))
            supplies, flows = supplies[answering], flows[answering]
        self._supplies, self._flows, self.valves = supplies, flows, len(flows)
        self.resume([0.0, 0.0], values)

    def resume(self, sums: Sequence[float], values: Floats) -> None:
        self.sums, self._seen_c = list(sums), values[self._supplies]

    def advance(self, values: Floats, time_s: float, step_s: float, final: bool) -> None:
        flows, arrived_c = values[self._flows], values[self._supplies]
        self.sums[0] += float(flows @ np.abs(arrived_c - self._seen_c))
        self.sums[1] += float(flows.sum())
        self._seen_c = arrived_c

    def warnings(self, step_s: float) -> list[str]:
        if not self.sums[0] > _LAG_K * self.sums[1] > 0:
            return []
        return [
            f"the valves answer to water that is {self.sums[0] / self.sums[1]:.1f} K off what then "
            f"arrives, so flows and returns depend on the coupling step of {step_s:g} s; set "
            f"time.coupling_step_s to {SHORTEST_S:g}"
        ]
