"""Takes the heat that the network could not carry out of what the substations have served."""

from collections.abc import Sequence

import numpy as np

from cosim.arrays import Floats
from cosim.district.wiring import FmuSpec
from cosim.fmi.signal_sums import fill, stack

_WATER_KJ_KGK = 4.186


class UncarriedHeat:
    """A shortfall moves from the port to the substation, so it counts once, and tanks, taps and
    houses learn of it. What a port takes for other devices stays with the port."""

    def __init__(self, substations: Sequence[FmuSpec], network: FmuSpec) -> None:
        given = {output.variable.name: output.slot for output in network.outputs}
        ports = {
            given[variable.name.replace("heat_kw", "unmet_kw")]: source
            for variable, source in network.inputs
            if variable.name.endswith(".heat_kw")
        }
        self.slots = np.array(list(ports), dtype=np.int64)  # of the ports' unmet heat
        self._asked, self._served_share = stack(list(ports.values())), given["flow_served_share"]
        own = [{o.variable.name: o.slot for o in fmu.outputs} for fmu in substations]
        self._own = {name: np.array([slots[name] for slots in own]) for name in own[0]}
        port_of = {slot: n for n, source in enumerate(ports.values()) for slot in source.weights}
        self._port = np.array([port_of.get(slots["heat_kw"], len(ports)) for slots in own])
        cold = [fmu.archive.variables["cold_c"] for fmu in substations]
        self._cold_c = np.array(
            [
                next((x for v, x in fmu.parameters if v == variable), variable.start)
                for fmu, variable in zip(substations, cold, strict=True)
            ]
        )

    def _asked_kw(self, values: Floats) -> Floats:
        """By port. The sums are written where the unmet heat stands, which the caller has kept."""
        fill(values, self.slots, *self._asked)
        return values[self.slots]

    def _drop_k(self, values: Floats) -> Floats:
        kw_k = values[self._own["flow_kg_s"]] * _WATER_KJ_KGK
        drop_k: Floats = values[self._own["heat_kw"]] / np.where(kw_k > 0, kw_k, np.inf)
        return drop_k

    def take_from_substations(self, values: Floats) -> None:
        own, unmet_kw = self._own, values[self.slots]
        asked_kw, drop_k = self._asked_kw(values), self._drop_k(values)
        lost = np.append(unmet_kw / np.where(asked_kw > 0, asked_kw, np.inf), 0.0)[self._port]
        values[own["unmet_space_heat_kw"]] += lost * values[own["space_heat_served_kw"]]
        rise_k = values[own["preheated_c"]] - self._cold_c
        values[own["preheated_c"]] -= lost * rise_k * (values[own["preheat_kw"]] > 0)
        for name in ("heat_kw", "space_heat_served_kw", "preheat_kw"):
            values[own[name]] *= 1 - lost
        values[own["flow_kg_s"]] *= values[self._served_share]
        values[own["primary_return_c"]] += drop_k - self._drop_k(values)
        left_kw = unmet_kw - (asked_kw - self._asked_kw(values))
        values[self.slots] = np.where(left_kw > 1e-12 * asked_kw, left_kw, 0.0)
