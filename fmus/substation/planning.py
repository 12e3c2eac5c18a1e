"""The substation serves all space heat, and preheats as far as it is told to."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cosim_fmus.planning import draw_kw_k

import cosim

_APPROACH_K = 1.0


class Planning(cosim.PlanningModel):
    def plan(self, device: cosim.DevicePlan) -> None:
        cold_c, supply_c = device.parameter("cold_c"), device.now("supply_c")
        most_c = np.where(supply_c > cold_c + _APPROACH_K, supply_c - _APPROACH_K, np.inf)
        if device.offers("preheat_set_c") and device.feeds("preheated_c"):
            most_c = np.minimum(most_c, device.parameter("design_preheat_c"))
            preheated_c = device.variable(cold_c, most_c)
            device.command("preheat_set_c", preheated_c)
        else:
            preheated_c = np.clip(device.ahead("preheat_set_c"), cold_c, most_c)
        preheat_kw = draw_kw_k(device) * (preheated_c - cold_c)
        device.give(preheated_c=preheated_c, preheat_kw=preheat_kw)
        space_kw = device.input("space_heat_kw")
        device.give(heat_kw=space_kw + preheat_kw, space_heat_served_kw=space_kw)

    def rules(self, device: cosim.DeviceRules) -> Mapping[str, Any]:
        return {"preheat_set_c": device.parameter("design_preheat_c")}
