"""The heating systems of Fink et al. 2015: each is an on/off converter, a buffer and a demand."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import cosim
from cosim_controllers.checks import parameters_of, require_setpoints
from cosim_controllers.numerics import Floats

CIRCUITS = ("space", "water")
LEVELS = tuple(f"{circuit}_level_kwh" for circuit in CIRCUITS)


class Systems:
    """Arrays with all houses' space heating first, and then their hot water."""

    def __init__(self, district: cosim.District) -> None:
        for building in district.buildings:
            require_setpoints(building, [f"{circuit}_on" for circuit in CIRCUITS])

        @parameters_of("heatpump-fleet")
        def joined(parameter: str) -> Floats:
            return np.concatenate([district.across(f"{c}_{parameter}") for c in CIRCUITS])

        self.step_h = district.step_s / 3600
        self.heat_kwh = joined("pump.nominal_kw") * self.step_h  # of one step
        self.power_kw = joined("pump.nominal_kw") / joined("pump.cop")
        self.capacity_kwh = joined("buffer.capacity_kwh")

    @staticmethod
    def level_kwh(obs: cosim.Observation) -> Floats:
        return np.concatenate([obs.sensors[name] for name in LEVELS])

    @staticmethod
    def setpoints(on: NDArray[Any]) -> dict[str, Floats]:
        parts = np.split(on.astype(float), len(CIRCUITS))
        return {f"{circuit}_on": part for circuit, part in zip(CIRCUITS, parts, strict=True)}
