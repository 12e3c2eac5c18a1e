"""The buffer as one level. Heat that it lacked counts as a level below 0."""

from collections.abc import Mapping
from typing import Any

import cosim


class Planning(cosim.PlanningModel):
    def plan(self, device: cosim.DevicePlan) -> None:
        fed_kw, demand_kw = device.input("fed_kw"), device.input("demand_kw")
        if not device.planned(fed_kw):
            device.leave("nothing that is planned charges it")
        beyond_kwh = (device.now("spilled_kw") - device.now("unmet_kw")) * device.period_h
        now_kwh = device.now("level_kwh")
        level_kwh = device.level(now_kwh + beyond_kwh, 0, device.parameter("capacity_kwh"))
        loss_kw = device.parameter("loss_1_h") * level_kwh
        device.give(level_kwh=level_kwh, served_kw=demand_kw, unmet_kw=0.0, spilled_kw=0.0)
        device.balance(level_kwh, now_kwh, fed_kw - demand_kw - loss_kw)

    def storage(self, device: cosim.DeviceView) -> Mapping[str, tuple[Any, ...]]:
        level_kwh, capacity_kwh = device.now("level_kwh"), device.parameter("capacity_kwh")
        return {"fed_kw": (level_kwh, capacity_kwh, device.now("demand_kw"))}
