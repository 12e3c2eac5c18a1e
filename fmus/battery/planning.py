"""The battery as one level, at the mean of its efficiency curve."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cosim_fmus.planning import power_limit_kw

import cosim
from cosim.arrays import Floats


class Planning(cosim.PlanningModel):
    def plan(self, device: cosim.DevicePlan) -> None:
        of = device.parameter
        capacity_kwh, nominal_kw = of("capacity_kwh"), of("nominal_kw")
        efficiency = of("efficiency") * sum(of(f"factor_{n}") for n in range(1, 5)) / 4
        now_kwh = device.now("level_kwh").clip(0, capacity_kwh)
        # The taper near full is a bound in the first stage, and a limit on the level after that.
        from_kwh = of("taper_from") * capacity_kwh
        tapered = np.nan_to_num((now_kwh - from_kwh) / (capacity_kwh - from_kwh)).clip(0, 1)
        tapered = tapered * (np.arange(len(device.hours)) == 0)
        most_in_kw = nominal_kw * (1 - tapered * (1 - of("full_charge_factor")))
        most_in_kw = np.minimum(most_in_kw, power_limit_kw(device))
        most_out_kw = nominal_kw * (1 - tapered * (1 - of("full_discharge_factor")))
        steered = device.offers("request_kw") or device.offers("offset_kw")
        request_kw = None if steered else device.input("request_kw") + device.ahead("offset_kw")
        if request_kw is not None and not device.planned(request_kw):
            asked_kw = np.clip(request_kw, -most_in_kw, most_out_kw)
            given_kw = _follow(asked_kw, now_kwh, capacity_kwh, efficiency, device.hours)
            device.give(charge_kw=(-given_kw).clip(0), discharge_kw=given_kw.clip(0))
            return
        if request_kw is not None:
            # It follows other devices: it takes at most the surplus that there is with them off.
            surplus_kw = np.maximum(-request_kw.constant, 0)
            most_in_kw = np.minimum(most_in_kw, surplus_kw)
        charge_kw, discharge_kw = device.variable(0, most_in_kw), device.variable(0, most_out_kw)
        level_kwh = device.variable(0, capacity_kwh)
        device.give(charge_kw=charge_kw, discharge_kw=discharge_kw, level_kwh=level_kwh)
        gain_kw = charge_kw * efficiency - discharge_kw / efficiency
        device.give(storing_kw=gain_kw, loss_kw=charge_kw - discharge_kw - gain_kw)
        device.balance(level_kwh, now_kwh, gain_kw)
        above_kwh = device.before(level_kwh, now_kwh) - from_kwh
        for way, power_kw in ("charge", charge_kw), ("discharge", discharge_kw):
            lost_kw = nominal_kw * (1 - of(f"full_{way}_factor"))
            slope_1_h = np.nan_to_num(lost_kw / (capacity_kwh - from_kwh), posinf=0.0)
            if slope_1_h.any():  # a longer stage soon leaves the level at which it began
                tapered_kw = above_kwh * (slope_1_h * (device.hours <= 1))
                device.limit(power_kw + tapered_kw, high=nominal_kw)
        if device.offers("request_kw"):
            device.command("request_kw", discharge_kw - charge_kw)
        elif steered:  # it then holds its meter at the plan, whatever the forecast's error
            device.command("offset_kw", discharge_kw - charge_kw - device.input("request_kw"))

    def rules(self, device: cosim.DeviceRules) -> Mapping[str, Any]:
        """It covers what its meter would have shown without it in the last period."""
        if not device.offers("request_kw"):
            return {"offset_kw": 0.0}
        of, level_kwh = device.parameter, device.now("level_kwh")
        own_kw = device.now("charge_kw") - device.now("discharge_kw")
        reach_kwh = (
            (of("capacity_kwh") - level_kwh) / of("efficiency"),
            level_kwh * of("efficiency"),
        )
        most_kw = ((kwh / device.period_h).clip(0, of("nominal_kw")) for kwh in reach_kwh)
        return {"request_kw": device.covering_kw(own_kw, *most_kw), "offset_kw": 0.0}


def _follow(
    asked_kw: Floats, level_kwh: Floats, capacity_kwh: Floats, efficiency: Floats, hours: Floats
) -> Floats:
    """The power that it gives when it is asked for this."""
    fall_kwh = np.where(asked_kw > 0, asked_kw / efficiency, asked_kw * efficiency) * hours
    for k in range(len(hours)):
        own = fall_kwh[:, k : k + 1]
        own[:] = own.clip(level_kwh - capacity_kwh, level_kwh)
        level_kwh = level_kwh - own
    return np.where(fall_kwh > 0, fall_kwh * efficiency, fall_kwh / efficiency) / hours
