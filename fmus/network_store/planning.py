"""The store as one level of usable heat, whose capacity follows the return."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import cosim

# Of the capacity: a warmer return shrinks it, and the thermocline blurs both ends.
_MARGIN = 0.05
_EMPTY = 0.01


class Planning(cosim.PlanningModel):
    def plan(self, device: cosim.DevicePlan) -> None:
        charge_kw = device.input("charge_kw")
        if not device.planned(charge_kw):
            device.leave("nothing that is planned charges it")
        now_kwh = device.now("usable_kwh")
        capacity_kwh = now_kwh + device.now("free_kwh")
        level_kwh = device.level(now_kwh, _MARGIN * capacity_kwh, (1 - _MARGIN) * capacity_kwh)
        drawn_kw = device.input("drawn_kw") + device.now("loss_kw")
        device.balance(level_kwh, now_kwh, charge_kw - drawn_kw)

    def storage(self, device: cosim.DeviceView) -> Mapping[str, tuple[Any, ...]]:
        usable_kwh, supplied_kw = device.now("usable_kwh"), device.now("supplied_kw")
        capacity_kwh = usable_kwh + device.now("free_kwh")
        # From an empty store, the network gets what the units give and not what it needs.
        drained = usable_kwh <= _EMPTY * capacity_kwh
        needed_kw = np.maximum(supplied_kw, device.now("drawn_kw")) * np.where(drained, 1.5, 1)
        return {"charge_kw": (usable_kwh, capacity_kwh, needed_kw)}
