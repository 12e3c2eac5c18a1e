"""The tank as one node, between a least and a highest mean temperature."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cosim_fmus.planning import WATER_KWH_M3K, draw_kw_k, layers_loss_kw_k

import cosim

_ABOVE_TAP_K = 5.0
_HEAT_PUMP_MAX_C = 60.0
_THERMOSTAT_K = 10.0  # the rules keep the tank within this of its least temperature
_IDLE_KW = 1e-3


class Planning(cosim.PlanningModel):
    def __init__(self, min_c: float | str | None = None, max_c: float | str | None = None) -> None:
        self._min_c, self._max_c = min_c, max_c

    def _least_c(self, device: cosim.DeviceView) -> Any:
        if self._min_c is None:
            return device.parameter("tap_set_c") + _ABOVE_TAP_K
        return device.parameter(self._min_c)

    def plan(self, device: cosim.DevicePlan) -> None:
        of, now_c = device.parameter, device.now("tank_mean_c")
        kwh_k, low_c, high_c = (
            of("volume_m3") * WATER_KWH_M3K,
            self._least_c(device),
            of("cutout_c"),
        )
        if not device.offers("top_set_c"):
            low_c = np.maximum(low_c, device.ahead("top_set_c"))
        commanded = device.offers("rod_set_kw") or device.offers("top_set_c")
        if not commanded:
            high_c = np.minimum(high_c, np.maximum(_HEAT_PUMP_MAX_C, low_c + _THERMOSTAT_K))
        high_c = high_c if self._max_c is None else of(self._max_c)
        mean_c = device.level(now_c, low_c, high_c, kwh_k, (low_c - of("tap_set_c")).clip(0))
        device.give(tank_mean_c=mean_c, tank_top_c=mean_c, tank_bottom_c=mean_c)
        rod_kw = (
            device.variable(0, of("rod_nominal_kw")) if commanded else device.input("rod_set_kw")
        )
        if not device.planned(rod_kw):
            device.leave("neither its rod nor a device that heats it is planned")
        device.give(rod_kw=rod_kw)
        lacking_k = of("tap_set_c") - device.input("preheated_c")
        lacking_k = lacking_k if device.planned(lacking_k) else lacking_k.clip(0)
        drawn_kw = draw_kw_k(device) * lacking_k
        loss_kw = layers_loss_kw_k(device) * (mean_c - of("room_c"))
        gain_kw = rod_kw + device.ahead("charge_kw") - drawn_kw - loss_kw
        device.balance(kwh_k * mean_c, kwh_k * now_c, gain_kw)

        def by_thermostat(kw: Any) -> Any:
            heated_c = np.maximum(now_c + kw * device.period_h / kwh_k, device.now("tank_top_c"))
            return np.where(kw > _IDLE_KW, heated_c, of("tap_set_c"))

        device.command("rod_set_kw", rod_kw)
        if device.offers("rod_set_kw"):  # the thermostat only saves the tap from a wrong forecast
            device.command("top_set_c", of("tap_set_c"))
        else:
            device.command("top_set_c", rod_kw, by_thermostat)

    def rules(self, device: cosim.DeviceRules) -> Mapping[str, Any]:
        least_c, of = self._least_c(device), device.parameter
        if device.offers("top_set_c"):
            return {"top_set_c": least_c, "rod_set_kw": 0.0}
        missing_kwh = (least_c + 1 - device.now("tank_mean_c")) * of("volume_m3") * WATER_KWH_M3K
        return {"rod_set_kw": (missing_kwh / device.period_h).clip(0, of("rod_nominal_kw"))}

    def storage(self, device: cosim.DeviceView) -> Mapping[str, tuple[Any, ...]]:
        kwh_k = device.parameter("volume_m3") * WATER_KWH_M3K
        level_kwh = kwh_k * (device.now("tank_mean_c") - self._least_c(device))
        return {"rod_set_kw": (level_kwh, kwh_k * _THERMOSTAT_K, 0.0)}
