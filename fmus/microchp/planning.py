"""The microCHP without its ramps. Its least run and pause bind from the present switch."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cosim_fmus.planning import require_command, start_h

import cosim


class Planning(cosim.PlanningModel):
    def plan(self, device: cosim.DevicePlan) -> None:
        require_command(device, "on_set", "chp_heat_kw")
        held_h, from_h = device.now("chp_held_s") / 3600, start_h(device) + 1e-6
        run_h, off_h = device.parameter("min_run_s") / 3600, device.parameter("min_off_s") / 3600
        running = held_h > 0
        bound = abs(held_h) + from_h < np.where(running, run_h, off_h)
        on = device.variable(1.0 * (bound & running), 1.0 - (bound & ~running), whole=True)
        # A switch now would last as well.
        lasting = (from_h < np.where(running, off_h, run_h)) & ~bound[:, :1]
        change = on - device.before(on, 1.0 * running)
        device.limit(change, (lasting & ~running) - 1.0, 1.0 - (lasting & running))
        heat_kw = on * device.parameter("nominal_kw")
        device.give(
            chp_on=on, chp_heat_kw=heat_kw, chp_kw=heat_kw * device.parameter("power_ratio")
        )
        device.command("on_set", on)

    def rules(self, device: cosim.DeviceRules) -> Mapping[str, Any]:
        nominal_kw = device.parameter("nominal_kw")
        return {"on_set": 1.0 * (device.wanted_kw("chp_heat_kw", nominal_kw, nominal_kw) > 0)}
