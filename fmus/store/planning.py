"""The store as one node, between the supply that the heating needs and its full temperature."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cosim_fmus.planning import WATER_KWH_M3K, layers_loss_kw_k

import cosim

_ABOVE_SUPPLY_K = 0.25
_MARGIN_K = 1.5  # the top is warmer than the mean, and a pump speeds up as its return cools


class Planning(cosim.PlanningModel):
    def plan(self, device: cosim.DevicePlan) -> None:
        of, now_c = device.parameter, device.now("mean_c")
        kwh_k = of("volume_m3") * WATER_KWH_M3K
        low_c = of("supply_set_c") + _ABOVE_SUPPLY_K
        mean_c = device.level(now_c, low_c, of("full_c"), kwh_k, _MARGIN_K)
        device.give(mean_c=mean_c, top_c=mean_c, bottom_c=mean_c)
        if not device.planned(charge_kw := device.input("charge_kw")):
            device.leave("nothing that is planned charges it")
        drawn_kw = device.input("demand_kw") + device.input("drawn_kw")
        loss_kw = layers_loss_kw_k(device) * (mean_c - of("room_c"))
        device.balance(kwh_k * mean_c, kwh_k * now_c, charge_kw - drawn_kw - loss_kw)

    def storage(self, device: cosim.DeviceView) -> Mapping[str, tuple[Any, ...]]:
        """As sold, a heating curve keeps it just above the supply that is needed."""
        of = device.parameter
        kwh_k = of("volume_m3") * WATER_KWH_M3K
        level_kwh = kwh_k * (device.now("mean_c") - of("supply_set_c"))
        capacity_kwh = kwh_k * np.minimum(of("full_c") - of("supply_set_c"), of("spread_k"))
        drawn_kw = device.now("demand_kw") + device.now("drawn_kw")
        return {"charge_kw": (level_kwh, capacity_kwh, drawn_kw, 1.0)}
