"""The heat plant's reference: heat-led, and blind to prices."""

from typing import Any

import numpy as np

import cosim
from cosim_controllers.heat_plant.units import STORE_SENSORS, find_units

_TARGET_SHARE, _STOP_SHARE = 0.5, 0.8  # of the store's capacity
_REFILL_H = 4.0
_UNMET_KW = 1e-3  # less is rounding
_EMPTY_SHARE = 0.01


def _demand_kw(sensors: dict[str, Any]) -> float:
    """From an empty store, the network gets what the units give and not what it needs."""
    usable_kwh, free_kwh = (sensors[name] for name in STORE_SENSORS)
    supplied_kw: float = sensors["store_supplied_kw"]
    drained = usable_kwh <= _EMPTY_SHARE * (usable_kwh + free_kwh)
    unmet = (name for name in sensors if "unmet_" in name and name.endswith("_kw"))
    unmet_kw = sum(float(np.nansum(sensors[name])) for name in unmet) if drained else 0.0
    if unmet_kw < _UNMET_KW:
        return supplied_kw
    from_pipes_kw = max(-sensors.get("pipe_storing_kw", 0.0), 0.0)
    return float(max(supplied_kw, sensors.get("heat_supply_kw", 0.0)) + unmet_kw + from_pipes_kw)


class MeritOrder(cosim.DistrictController):
    """Loads the units in the study's order, to cover the demand and keep the store half full."""

    period_s = 900
    horizon_s = 0
    required_sensors = (*STORE_SENSORS, "store_supplied_kw")

    def setup(self, district: cosim.District) -> None:
        self._units = find_units(district)
        self._heat_kw = {unit.setpoint: 0.0 for unit in self._units}

    def step(self, obs: cosim.Observation) -> dict[str, float]:
        usable_kwh, free_kwh = (obs.sensors[name] for name in STORE_SENSORS)
        capacity_kwh = usable_kwh + free_kwh
        refill_kw = (_TARGET_SHARE * capacity_kwh - usable_kwh) / _REFILL_H
        wanted_kw = _demand_kw(obs.sensors) + refill_kw
        for unit in self._units:
            # A unit that is too large for the rest works in long runs, and the store evens it out.
            running = self._heat_kw[unit.setpoint] > 0
            share = _STOP_SHARE if running else _TARGET_SHARE / 2
            needed = wanted_kw > 0 and usable_kwh < share * capacity_kwh
            heat_kw = 0.0
            if needed or wanted_kw >= unit.least_kw:
                heat_kw = min(max(wanted_kw, unit.least_kw), unit.nominal_kw)
            self._heat_kw[unit.setpoint] = heat_kw
            wanted_kw = wanted_kw - heat_kw if wanted_kw > unit.nominal_kw else 0.0
        return dict(self._heat_kw)
