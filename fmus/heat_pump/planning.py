"""The pump blends three speeds, at its present return. A warmer return costs power."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cosim_fmus.planning import WATER_KJ_KGK, require_command, start_h

import cosim

_START_MARGIN_K = 0.05


def _operate(device: cosim.DeviceView, source_c: Any, inlet_c: Any, speed: Any) -> tuple[Any, Any]:
    """Heat and power in kW, as in heat_pump.c."""

    def along_outlet(name: str) -> tuple[Any, Any]:
        k = [device.parameter(f"{name}_{n}") for n in range(8)]
        at_0_kw = k[0] + k[1] * source_c + (k[4] + k[5] * source_c) * speed
        return at_0_kw, k[2] + k[3] * source_c + (k[6] + k[7] * source_c) * speed

    (heat_kw, heat_kw_k), (power_kw, power_kw_k) = along_outlet("heat"), along_outlet("power")
    water_kw_k = device.parameter("sink_kg_s") * WATER_KJ_KGK
    outlet_c = (heat_kw + water_kw_k * inlet_c) / (water_kw_k - heat_kw_k)
    return water_kw_k * (outlet_c - inlet_c), power_kw + power_kw_k * outlet_c


def _setpoint_c(device: cosim.DeviceView, heat_kw: Any, least_kw: Any, most_kw: Any) -> Any:
    """The return setpoint at which it gives about this heat."""
    way = np.nan_to_num((heat_kw - least_kw) / (most_kw - least_kw)).clip(0, 1)
    missing_k = way * device.parameter("band_k")
    starting_k = np.maximum(missing_k, device.parameter("hysteresis_k") + _START_MARGIN_K)
    missing_k = np.where(device.now("speed") > 0, missing_k, starting_k)
    return np.where(heat_kw > least_kw / 2, device.now("inlet_c") + missing_k, 0)


class Planning(cosim.PlanningModel):
    def plan(self, device: cosim.DevicePlan) -> None:
        require_command(device, "inlet_set_c", "heat_kw")
        of, source_c, now_c = device.parameter, device.ahead("source_c"), device.now("inlet_c")
        # It starts only beyond its hysteresis, and so above its least speed.
        starting = (device.now("speed") <= 0) & (start_h(device) == 0)
        way = np.minimum((of("hysteresis_k") + _START_MARGIN_K) / of("band_k"), 1)
        least = of("min_speed") + starting * way * (1 - of("min_speed"))
        points = [_operate(device, source_c, now_c, speed) for speed in (least, (1 + least) / 2, 1)]
        shares = [device.variable(0, 1) for _ in points]
        device.limit(sum(shares) - device.variable(0, 1, whole=True), 0, 0)
        heat_kw, power_kw = (
            sum(share * kw for share, kw in zip(shares, own, strict=True))
            for own in zip(*points, strict=True)
        )
        device.give(heat_kw=heat_kw)
        if device.planned(inlet_c := device.input("inlet_c")):
            # Over a cycle, it lifts as much heat to each temperature as is taken at it.
            warmer_kw = _operate(device, source_c, now_c + 1, (1 + least) / 2)
            lift_1_k = warmer_kw[1] / warmer_kw[0] - points[1][1] / points[1][0]
            usual_kw = device.ahead("heat_kw")[:, -1:]
            power_kw = power_kw + lift_1_k * usual_kw * (inlet_c - now_c)
        device.give(power_kw=power_kw)
        least_kw = _operate(device, source_c[:, :1], now_c, of("min_speed"))[0]
        most_kw = points[-1][0][:, :1]
        device.command(
            "inlet_set_c", heat_kw, lambda kw: _setpoint_c(device, kw, least_kw, most_kw)
        )

    def rules(self, device: cosim.DeviceRules) -> Mapping[str, Any]:
        source_c, inlet_c = device.now("source_c"), device.now("inlet_c")
        speeds = device.parameter("min_speed"), 1
        least_kw, most_kw = (_operate(device, source_c, inlet_c, speed)[0] for speed in speeds)
        heat_kw = device.wanted_kw("heat_kw", least_kw, most_kw)
        return {"inlet_set_c": _setpoint_c(device, heat_kw, least_kw, most_kw)}
