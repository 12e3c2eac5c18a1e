"""A unit's load is a blend of its least and its full load, whose weights add up to `on`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cosim_fmus.planning import require_command

import cosim

_LEAST_LIFT_K = 10


class Planning(cosim.PlanningModel):
    def plan(self, device: cosim.DevicePlan) -> None:
        of = device.parameter
        require_command(device, "heat_set_kw", "heat_kw")
        lift_k = np.maximum(of("sink_c") - device.ahead("source_c"), _LEAST_LIFT_K)
        cop = of("carnot_share") * (of("sink_c") + 273.15) / lift_k
        efficiency = np.where(of("carnot_share") > 0, cop, of("efficiency"))
        full, least_kw = device.variable(0, 1), 0.0
        if of("min_load").any():
            least = device.variable(0, 1)
            device.limit(least + full - device.variable(0, 1, whole=True), 0, 0)
            least_kw = least * of("min_load") * of("nominal_kw")
        at_least_kw = least_kw / (efficiency * of("part_load_factor"))
        at_full_kw = full * of("nominal_kw") / efficiency
        generated_kw = of("power_efficiency") * (
            of("power_part_load_factor") * at_least_kw + at_full_kw
        )
        heat_kw, driving_kw = least_kw + full * of("nominal_kw"), at_least_kw + at_full_kw
        fuel_kw = (1 - of("electric")) * driving_kw
        device.give(
            heat_kw=heat_kw, fuel_kw=fuel_kw, power_kw=of("electric") * driving_kw - generated_kw
        )
        device.spend(fuel_kw * of("fuel_eur_kwh"), fuel_kw * of("fuel_co2_kg_kwh"))
        device.command("heat_set_kw", heat_kw, lambda kw: kw * (kw > 1e-5 * of("nominal_kw")))

    def rules(self, device: cosim.DeviceRules) -> Mapping[str, Any]:
        nominal_kw = device.parameter("nominal_kw")
        least_kw = device.parameter("min_load") * nominal_kw
        return {"heat_set_kw": device.wanted_kw("heat_kw", least_kw, nominal_kw)}
