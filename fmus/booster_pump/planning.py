"""The booster runs for a share of each stage. Its thermostat is set to make it run or rest."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cosim_fmus.planning import require_command

import cosim

_SOLD_C = 45.0


class Planning(cosim.PlanningModel):
    def plan(self, device: cosim.DevicePlan) -> None:
        require_command(device, "tank_set_c", "heat_kw")
        on = device.variable(0, 1)
        heat_kw = on * device.parameter("nominal_kw")
        power_kw = heat_kw / device.parameter("cop")
        device.give(on=on, heat_kw=heat_kw, power_kw=power_kw, source_kw=heat_kw - power_kw)
        now_c, hysteresis_k = device.now("tank_c"), device.parameter("hysteresis_k")
        device.command("tank_set_c", on, lambda on: np.where(on > 0.5, now_c + hysteresis_k + 5, 0))

    def rules(self, device: cosim.DeviceRules) -> Mapping[str, Any]:
        return {"tank_set_c": _SOLD_C}
