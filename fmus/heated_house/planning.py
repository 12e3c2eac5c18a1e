"""The house's two nodes, with the room kept within its comfort band."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cosim_fmus.planning import Mass, plan_masses, thermostat_kw

import cosim

_SWITCHING_K = 0.2  # of the room's own capacity, for a heater that is on or off


class Planning(cosim.PlanningModel):
    def plan(self, device: cosim.DevicePlan) -> None:
        of, set_c = device.parameter, device.ahead("room_set_c")
        sun_kw = of("solar_m2") * device.ahead("ghi_w_m2") / 1000
        free_kw = of("loss_kw_k") * device.ahead("outdoor_c") + device.ahead("gains_kw") + sun_kw
        room = Mass(device.now("room_c"), of("room_kwh_k"), of("loss_kw_k"), free_kw)
        masses = [room, Mass(device.now("mass_c"), of("mass_kwh_k"), inner_kw_k=of("mass_kw_k"))]
        high_c = np.maximum(set_c + of("comfort_band_k"), set_c.max(axis=1, keepdims=True))
        room_c = device.level(room.now_c, set_c, high_c, room.kwh_k + of("mass_kw_k"))
        device.give(room_c=room_c)
        if not device.planned(heat_kw := device.input("heat_kw")):
            heat_kw = thermostat_kw(device.hours, masses, set_c, np.inf, np.inf)
            device.give(demand_kw=heat_kw)
        plan_masses(device, masses, room_c, heat_kw)

    def storage(self, device: cosim.DeviceView) -> Mapping[str, tuple[Any, ...]]:
        """A modulating heater gives what the room's thermostat asks for."""
        demand_kw, kwh_k = device.now("demand_kw"), device.parameter("room_kwh_k")
        level_kwh = kwh_k * (device.now("room_c") - device.now("room_set_c"))
        capacity_kwh = _SWITCHING_K * kwh_k + demand_kw * device.period_h
        return {"heat_kw": (level_kwh, capacity_kwh, demand_kw, np.inf)}
