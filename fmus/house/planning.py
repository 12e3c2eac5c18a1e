"""The house's four masses. Its demand is planned if its setpoint may be shifted."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cosim_fmus.planning import Mass, plan_masses, thermostat_kw

import cosim

_AIR_KW_K = 1.2 * 1.005 / 3600  # of 1 m3/h
_WALL, _FLOOR, _ROOF, _OUTSIDE = 0.13, 0.17, 0.10, 0.04  # surface resistances, m2K/W


class Planning(cosim.PlanningModel):
    def __init__(self, band_k: float | str = 2) -> None:
        self._band_k = band_k

    def plan(self, device: cosim.DevicePlan) -> None:
        of, masses, set_c = device.parameter, _masses(device), device.ahead("room_set_c")
        if not (device.offers("room_shift_k") and device.feeds("space_heat_kw")):
            set_c = set_c + device.ahead("room_shift_k")
            demand_kw = thermostat_kw(
                device.hours, masses, set_c, of("warmup_k_h"), of("max_heat_kw")
            )
            device.give(space_heat_kw=demand_kw)
            return
        # A setpoint is due only as fast as the room may warm up to it.
        risen_k = of("warmup_k_h") * device.hours.cumsum()
        earliest_c = np.minimum.accumulate(np.minimum(set_c - risen_k, masses[0].now_c), axis=1)
        due_c, high_c = np.minimum(set_c, earliest_c + risen_k), set_c + of(self._band_k)
        high_c = np.maximum(high_c, set_c.max(axis=1, keepdims=True))  # it may still be cooling
        # Its thermostat holds the setpoint whatever the plan's error, so it needs no reserve.
        kwh_k = masses[0].kwh_k + masses[2].inner_kw_k
        room_c = device.level(masses[0].now_c, due_c, high_c, kwh_k, margin=of(self._band_k))
        heat_kw = device.variable(0, of("max_heat_kw"))
        device.give(space_heat_kw=heat_kw, room_c=room_c)
        plan_masses(device, masses, room_c, heat_kw)
        device.command("room_shift_k", room_c - set_c, lambda k: k.clip(0, of(self._band_k)))

    def rules(self, device: cosim.DeviceRules) -> Mapping[str, Any]:
        return {"room_shift_k": 0.0}


def _masses(device: cosim.DevicePlan) -> list[Mass]:
    """The room, the floor, and the inner and outer leaf of the walls, as in house.c."""
    of, outdoor_c = device.parameter, device.ahead("outdoor_c")
    rc, wall_m2, floor_m2 = of("insulation_m2k_w"), of("wall_m2"), of("floor_m2")
    air_m3_h = of("infiltration_m3_h") + device.ahead("ventilation_m3_h") * (1 - of("recovery"))
    shell_w_k = of("window_m2") * of("window_w_m2k") + of("roof_m2") / (rc + _ROOF + _OUTSIDE)
    direct, crawl = 1e-3 * shell_w_k + _AIR_KW_K * air_m3_h, 1e-3 * floor_m2 / (rc + _FLOOR)
    outside, gains_kw = 1e-3 * wall_m2 / _OUTSIDE, device.ahead("gains_kw")
    room_c, floor_c, inner_c, outer_c = map(
        device.now, ("room_c", "floor_c", "inner_wall_c", "outer_wall_c")
    )
    room_kwh_k = of("room_kj_k") / 3600
    room_c = room_c - device.now("missing_kw") * device.period_h / room_kwh_k
    inner_kwh_k, outer_kwh_k = (wall_m2 * of(f"{n}_wall_kj_m2k") / 3600 for n in ("inner", "outer"))
    floor_kwh_k = floor_m2 * of("floor_kj_m2k") / 3600
    return [
        Mass(room_c, room_kwh_k, direct, direct * outdoor_c + gains_kw),
        Mass(floor_c, floor_kwh_k, crawl, crawl * of("crawl_c"), 0, 1e-3 * floor_m2 / _FLOOR),
        Mass(inner_c, inner_kwh_k, inner=0, inner_kw_k=1e-3 * wall_m2 / _WALL),
        Mass(outer_c, outer_kwh_k, outside, outside * outdoor_c, 2, 1e-3 * wall_m2 / rc),
    ]
