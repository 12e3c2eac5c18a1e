"""The inverter gives what the sun allows, less what the plan curtails."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import cosim

_IDLE_KW = 0.01


class Planning(cosim.PlanningModel):
    def plan(self, device: cosim.DevicePlan) -> None:
        nominal_kw = device.parameter("nominal_kw")
        possible_kw = (device.parameter("efficiency") * device.ahead("pv_kw")).clip(0, nominal_kw)
        if not device.offers("limit_kw"):
            device.give(power_kw=np.minimum(possible_kw, device.ahead("limit_kw")))
            return
        curtailed_kw = device.variable(0, possible_kw)
        device.give(power_kw=possible_kw - curtailed_kw)

        def limit_kw(kw: Any) -> Any:
            """Without curtailment, it may also give more than was forecast."""
            return np.where(kw > _IDLE_KW, possible_kw[:, :1] - kw, nominal_kw)

        device.command("limit_kw", curtailed_kw, limit_kw)

    def rules(self, device: cosim.DeviceRules) -> Mapping[str, Any]:
        return {"limit_kw": device.parameter("nominal_kw")}
