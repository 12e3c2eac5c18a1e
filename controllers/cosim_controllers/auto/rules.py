"""`auto-rules`: what each device does as it is sold."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import cosim
from cosim_controllers.auto.wiring import Installed, LeftAlone, Setpoints, View, Wiring
from cosim_controllers.checks import names
from cosim_controllers.numerics import Floats

# Of a store's capacity: the aim, and where a unit that is too large for the demand starts and stops.
_AIM, _START, _STOP = 0.5, 0.25, 0.8
_REFILL_H = 4.0


class _Store:
    """`wanted_kw` is what is left for the next unit in the study's order."""

    def __init__(
        self, level_kwh: Any, capacity_kwh: Any, drawn_kw: Any, refill_h: float = _REFILL_H
    ) -> None:
        self.level_kwh, self.capacity_kwh, self.drawn_kw = level_kwh, capacity_kwh, drawn_kw
        self.wanted_kw = drawn_kw + (_AIM * capacity_kwh - level_kwh) / refill_h
        self.served = np.False_  # by a unit that has power to spare

    def share_kw(self, least_kw: Any, most_kw: Any, running: Any, period_h: float) -> Floats:
        left_kwh = self.level_kwh - self.drawn_kw * period_h
        # A unit that is too large for the rest works in long runs, and the store evens it out.
        goes_on = running & (left_kwh + least_kw * period_h <= self.capacity_kwh)
        low = left_kwh < np.where(goes_on, _STOP, _START) * self.capacity_kwh
        on = (low & ~self.served) | (self.wanted_kw >= least_kw)
        heat_kw: Floats = on * np.minimum(np.maximum(self.wanted_kw, least_kw), most_kw)
        self.served = self.served | (self.wanted_kw <= most_kw)
        self.wanted_kw = np.maximum(self.wanted_kw - most_kw, 0)
        return heat_kw


class DeviceRules(View):
    """A `cosim.DeviceRules`."""

    def __init__(
        self,
        wiring: Wiring,
        device: Installed,
        sensors: Mapping[str, Any] | None,
        stores: dict[tuple[Installed, str], _Store],
    ) -> None:
        super().__init__(wiring, device, sensors)
        self._stores = stores

    def meter_kw(self) -> Floats:
        wiring, central = self._wiring, self._device.scope.central
        power_kw: Floats = wiring.add_up(wiring.power, wiring.buildings, self._sensor)
        if not central:
            return power_kw
        plant_kw: Floats = wiring.add_up(wiring.plant_power, wiring.plant, self._sensor)
        return plant_kw + power_kw.sum()

    def wanted_kw(self, output: str, least_kw: Any, most_kw: Any) -> Floats:
        device, running = self._device, self.now(output) > 0
        takers = [key for key in device.takers(output, self._wiring.devices) if key in self._stores]
        if not takers:
            self.leave(f"its {output} feeds no store that has a planning model")
        heat_kw = np.zeros(running.shape)
        for taker, name in takers:
            store, present = self._stores[taker, name], device.scope.present[:, np.newaxis]
            least, most = least_kw * present, most_kw * present
            if taker.scope.central and not device.scope.central:  # they act as one unit
                share = store.share_kw(least.sum(), most.sum(), running.any(), self.period_h)
                heat_kw += share * most / max(most.sum(), 1e-9)
            else:
                heat_kw += taker.scope.masked(store.share_kw(least, most, running, self.period_h))
        return heat_kw


def apply_rules(
    wiring: Wiring, sensors: Mapping[str, Any] | None, setpoints: Setpoints
) -> dict[Installed, list[str]]:
    """Gives the inputs that it set. A device whose rules do not apply here is left alone."""
    models = [(device, device.model) for device in wiring.devices if device.model]
    stores = {
        (device, name): _Store(*values)
        for device, model in models
        for name, values in model.storage(View(wiring, device, sensors)).items()
    }
    commanded = {}
    for device, model in models:
        try:
            values = (
                model.rules(DeviceRules(wiring, device, sensors, stores)) if device.offered else {}
            )
        except LeftAlone as reason:
            device.left_alone = str(reason)
            continue
        if own := [name for name in values if name in device.offered]:
            commanded[device] = own
        for name in own:
            setpoints.set(wiring, device, name, values[name])
    return commanded


class AutoRules(cosim.DistrictController):
    """Thermostats, self-consumption and charging at once, for whichever setpoints are offered."""

    horizon_s = 0

    def __init__(self, leave: Sequence[str] = ()) -> None:
        self._leave = names("leave", leave)

    def setup(self, district: cosim.District) -> None:
        self._wiring, self._setpoints = Wiring(district, self._leave), Setpoints()
        with np.errstate(all="ignore"):
            commanded = apply_rules(self._wiring, None, Setpoints())
        self.notes = self._wiring.notes(commanded, "run by its rules")
        self.required_sensors = sorted(self._wiring.read)

    def step(self, obs: cosim.Observation) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            apply_rules(self._wiring, obs.sensors, self._setpoints)
        return dict(self._setpoints.values)

    def get_state(self) -> Any:
        return dict(self._setpoints.values)

    def set_state(self, state: Any) -> None:
        self._setpoints.values = dict(state)
