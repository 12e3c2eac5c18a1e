"""The converter is on or off in the first stage, and on for a share of the later ones."""

from collections.abc import Mapping
from typing import Any

from cosim_fmus.planning import require_command

import cosim


class Planning(cosim.PlanningModel):
    def plan(self, device: cosim.DevicePlan) -> None:
        require_command(device, "on_set", "heat_kw")
        on = device.variable(0, 1, whole=True)
        heat_kw = on * device.parameter("nominal_kw")
        device.give(on=on, heat_kw=heat_kw, power_kw=heat_kw / device.parameter("cop"))
        device.command("on_set", on)

    def rules(self, device: cosim.DeviceRules) -> Mapping[str, Any]:
        nominal_kw = device.parameter("nominal_kw")
        return {"on_set": 1.0 * (device.wanted_kw("heat_kw", nominal_kw, nominal_kw) > 0)}
