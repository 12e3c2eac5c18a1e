"""The network passes its consumers' heat on at once, with its present loss."""

import cosim


class Planning(cosim.PlanningModel):
    def plan(self, device: cosim.DevicePlan) -> None:
        supply_kw = device.input("port.heat_kw") + device.now("heat_loss_kw")
        device.give(heat_supply_kw=supply_kw, pump_kw=device.now("pump_kw"))
        if device.planned(most_kw := device.input("heat_max_kw")):  # units without a store
            missing_kw = device.variable(0)
            device.limit(most_kw + missing_kw - supply_kw, 0)
            device.shortfall(missing_kw * device.hours)
