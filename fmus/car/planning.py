"""The stay of a car that is plugged in. Later stays are planned once they have begun."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cosim_fmus.planning import power_limit_kw, start_h

import cosim

_PHASE_KV = 0.23
_DONE_KWH = 1e-4  # what the last plan's tolerance may have left
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill the unit interval most evenly


class Planning(cosim.PlanningModel):
    def plan(self, device: cosim.DevicePlan) -> None:
        of, hours = device.parameter, device.hours
        now_kwh, left_h = device.now("missing_kwh"), device.now("departure_h")
        now_kwh = now_kwh * (now_kwh > _DONE_KWH)
        plugged = ((left_h - start_h(device)) / hours).clip(0, 1)
        most_kw = np.minimum(of("charger_kw"), power_limit_kw(device)) * plugged
        if not device.offers("charge_set_kw"):
            asked_kw = np.minimum(most_kw, device.ahead("charge_set_kw") * plugged)
            drawn_kwh = np.minimum((asked_kw * hours).cumsum(axis=1), now_kwh / of("efficiency"))
            device.give(power_kw=np.diff(drawn_kwh, prepend=0) / hours)
            return
        power_kw, missing_kwh = device.variable(0, most_kw * (now_kwh > 0)), device.variable(0)
        device.give(power_kw=power_kw, missing_kwh=missing_kwh)
        device.balance(missing_kwh, now_kwh, -of("efficiency") * power_kw)
        device.shortfall(missing_kwh * (np.arange(len(hours)) == len(hours) - 1))
        least_kw = np.minimum(of("phases") * _PHASE_KV * of("min_current_a"), of("charger_kw"))

        def within_reach(mean_kw: Any) -> Any:
            """Below its least current it charges in some of the steps, in turn with other cars."""
            kw = np.where(plugged[:, :1] > 0, mean_kw / plugged[:, :1], 0)
            needed_kwh, later_h = now_kwh / of("efficiency"), (left_h - 2 * hours[0]).clip(0)
            urgent = needed_kwh > of("charger_kw") * later_h
            finishing = 2 * mean_kw * hours[0] >= needed_kwh
            turn = _GOLDEN * (left_h / hours[0] + np.arange(len(kw))[:, np.newaxis]) % 1
            on = (now_kwh > 0) & ((kw > least_kw * turn.clip(0.02, 0.98)) | urgent | finishing)
            return on * np.maximum(kw, least_kw)

        device.command("charge_set_kw", power_kw, within_reach)
        device.command("timer_on", 1.0)  # a short stay cannot wait for the next plan

    def rules(self, device: cosim.DeviceRules) -> Mapping[str, Any]:
        return {"charge_set_kw": device.parameter("charger_kw")}
