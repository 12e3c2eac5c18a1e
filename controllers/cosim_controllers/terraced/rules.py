"""The terraced houses' reference: heat-led, with a preference for PV."""

from typing import Any

import numpy as np

import cosim
from cosim_controllers.checks import number
from cosim_controllers.numerics import Floats
from cosim_controllers.terraced.plant import BOOST_C, LEVELS_C, PlantController, PlantParameters
from cosim_controllers.terraced.pump import Pump, operate

BASE_C, SUNNY_C = 30.0, 36.0


def decide(
    plant: PlantParameters,
    pump: Pump,
    surplus_kw: float,
    heat_kw: float,
    tank_c: Floats,
    base_c: float = BASE_C,
    sunny_c: float = SUNNY_C,
) -> tuple[int, int, Any]:
    """The setpoint's level, how many pumps may run, and which boosters.

    A surplus goes to the boosters, coldest tank first. What is left charges the store, if it can
    drive a pump at full speed.
    """
    full_heat_kw, full_power_kw = operate(pump, sunny_c, 1.0)
    order = np.argsort(tank_c, kind="stable")
    wanted_kw = (plant.booster_kw / plant.booster_cop * (tank_c < BOOST_C))[order]
    boosting = np.zeros(len(tank_c), dtype=bool)
    boosting[order] = (np.cumsum(wanted_kw) <= surplus_kw) & (wanted_kw > 0)
    sunny = surplus_kw - wanted_kw.sum() >= full_power_kw
    level = int(np.abs(LEVELS_C - (sunny_c if sunny else base_c)).argmin())
    source_kw = (plant.booster_kw * (1 - 1 / plant.booster_cop))[boosting].sum()
    return level, 1 + int((heat_kw + source_kw) / (0.7 * full_heat_kw)), boosting


class Rules(PlantController):
    """Keeps the terraced houses' store warm, and puts a PV surplus into tanks and store."""

    period_s = 900
    horizon_s = 0
    required_sensors = ("pv_kw", "load_kw", "space_heat_kw", "tank_mean_c")

    def __init__(self, base_c: float = BASE_C, sunny_c: float = SUNNY_C) -> None:
        limits = LEVELS_C[0], LEVELS_C[-1]
        self._base_c = number("base_c", base_c, *limits)
        self._sunny_c = number("sunny_c", sunny_c, *limits)

    def step(self, obs: cosim.Observation) -> dict[str, Any]:
        now = obs.sensors
        surplus_kw = (now["pv_kw"] - now["load_kw"]).sum()
        level, pumps, boosting = decide(
            self._plant, self._pumps[0], surplus_kw, now["space_heat_kw"].sum(),
            now["tank_mean_c"], self._base_c, self._sunny_c,
        )  # fmt: skip
        return self._setpoints(level, np.arange(len(self._names)) < pumps, boosting)
