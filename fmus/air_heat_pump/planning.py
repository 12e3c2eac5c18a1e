"""The pump's power for space heat in straight pieces, and for hot water at one COP."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cosim_fmus.planning import power_limit_kw

import cosim

from . import performance

_PIECES = (0.2, 0.4, 0.65, 1.0)  # of the compressor's heat
_CURVES = (
    "nominal_kw", "capacity_outdoor_1_k", "capacity_outlet_1_k", "carnot_share", "approach_k",
    "cold_loss_1_k", "design_supply_c", "design_heat_kw", "emitter_exponent", "water_step_k",
)  # fmt: skip
_CIRCUITS = {"space_set_kw": "space_kw", "water_set_kw": "water_kw"}


class Planning(cosim.PlanningModel):
    def plan(self, device: cosim.DevicePlan) -> None:
        curves, outdoor_c = {n: device.parameter(n) for n in _CURVES}, device.ahead("outdoor_c")
        limit_kw, room_c = power_limit_kw(device), device.now("space_sink_c")
        planned = {n: device.offers(n) and device.feeds(heat) for n, heat in _CIRCUITS.items()}

        def power_kw(heat_kw: Any, warmer_k: float = 0) -> Any:
            outlet_c = performance.space_outlet_c(curves, room_c + warmer_k, heat_kw)
            return heat_kw / performance.cop(curves, outdoor_c, outlet_c)

        def asked_kw(name: str) -> Any:
            """A circuit that follows a thermostat takes what its house or tank predicts."""
            return device.ahead(name) if device.planned(kw := device.input(name)) else kw

        outlet_c = performance.space_outlet_c(curves, room_c, curves["nominal_kw"])
        full_kw = performance.capacity_kw(curves, outdoor_c, outlet_c)
        rod_kw = device.parameter("backup_kw")
        pumped_kw: Any = 0.0
        drawn_kw: Any = 0.0
        if planned["space_set_kw"]:
            ends_kw = [0 * full_kw, *(share * full_kw for share in _PIECES)]
            powers_kw = [0 * full_kw, *map(power_kw, ends_kw[1:])]
            for n in range(len(_PIECES)):
                width_kw, rise_kw = ends_kw[n + 1] - ends_kw[n], powers_kw[n + 1] - powers_kw[n]
                allowed = np.fmin(np.fmax((limit_kw - powers_kw[n]) / rise_kw, 0), 1)
                piece_kw = device.variable(0, allowed * width_kw)
                pumped_kw += piece_kw
                drawn_kw += piece_kw * (rise_kw / np.maximum(width_kw, 1e-9))
            rod_kw = device.variable(0, np.clip(limit_kw - powers_kw[-1], 0, rod_kw))
        else:
            pumped_kw = np.minimum(wanted_kw := asked_kw("space_set_kw"), full_kw)
            drawn_kw, rod_kw = power_kw(pumped_kw), np.minimum(wanted_kw - pumped_kw, rod_kw)
        outlet_c = performance.water_outlet_c(curves, device.now("water_sink_c"))
        cop = performance.cop(curves, outdoor_c, outlet_c)
        most_kw = np.minimum(performance.capacity_kw(curves, outdoor_c, outlet_c), limit_kw * cop)
        if planned["water_set_kw"]:
            water_kw = device.variable(0, most_kw)
        else:
            water_kw = np.minimum(asked_kw("water_set_kw"), most_kw)
        if all(planned.values()):  # they share the compressor
            device.limit(pumped_kw + water_kw, high=full_kw)
        heat_kw = {"space_kw": pumped_kw + rod_kw, "water_kw": water_kw}
        device.give(**heat_kw)
        if planned["space_set_kw"] and device.planned(sink_c := device.input("space_sink_c")):
            usual_kw = device.ahead("space_kw")[:, -1:]  # all of it is lifted to a warmer room
            drawn_kw += (power_kw(usual_kw, 1) - power_kw(usual_kw)) * (sink_c - room_c)
        device.give(power_kw=drawn_kw + rod_kw + water_kw / cop)
        for name, heat in _CIRCUITS.items():
            if planned[name]:
                device.command(name, heat_kw[heat])

    def rules(self, device: cosim.DeviceRules) -> Mapping[str, Any]:
        """It modulates for the rooms, and heats the tank in runs."""
        nominal_kw = device.parameter("nominal_kw")
        ranges_kw = {"space_set_kw": (0.0, 1e6), "water_set_kw": (nominal_kw, nominal_kw)}
        return {
            name: device.wanted_kw(heat, *ranges_kw[name])
            for name, heat in _CIRCUITS.items()
            if device.offers(name)
        }
