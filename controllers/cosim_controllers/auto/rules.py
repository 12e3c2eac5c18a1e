"""`auto-rules`: what each device does as it is sold."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

import cosim
from cosim_controllers.auto.wiring import Installed, LeftAlone, Setpoints, View, Wiring
from cosim_controllers.checks import names
from cosim_controllers.numerics import Floats

# Of a store's capacity: the aim, and where a unit too large for the demand starts and stops.
_AIM, _START, _STOP = 0.5, 0.25, 0.8
_REFILL_H = 4.0
_RUNNING = 0.1  # of a unit's least power; less may be a sensor's noise


class _Store:
    """`wanted_kw` is what is left for the next unit in the study's order."""

    def __init__(self, level_kwh: Any, capacity_kwh: Any, drawn_kw: Any, refill_h: Any) -> None:
        self.level_kwh, self.capacity_kwh, self.drawn_kw = level_kwh, capacity_kwh, drawn_kw
        self.wanted_kw = drawn_kw + (_AIM * capacity_kwh - level_kwh) / refill_h
        self.served = np.False_  # by a unit that has power to spare
        self.can_spill = np.isfinite(refill_h)  # a room, which is never refilled, cannot
        self.fed_kw: Any = 0.0
        self.surplus_kw: Any = 0.0  # what units are to hold back, as far as they can modulate

    def overflow_kw(self, period_h: float) -> Any:
        room_kw = (_STOP * self.capacity_kwh - self.level_kwh) / period_h
        return np.maximum(self.fed_kw - self.drawn_kw - room_kw, 0) * self.can_spill

    def share_kw(self, least_kw: Any, most_kw: Any, running: Any, period_h: float) -> Floats:
        left_kwh = self.level_kwh - self.drawn_kw * period_h
        # A unit that is too large for the rest works in long runs, and the store evens it out.
        goes_on = running & (left_kwh + least_kw * period_h <= self.capacity_kwh)
        low = left_kwh < np.where(goes_on, _STOP, _START) * self.capacity_kwh
        on = (low & ~self.served) | (self.wanted_kw >= least_kw)
        heat_kw: Floats = 1.0 * on * np.minimum(np.maximum(self.wanted_kw, least_kw), most_kw)
        held_kw = np.minimum(self.surplus_kw, np.maximum(heat_kw - least_kw, 0))
        heat_kw -= held_kw
        self.surplus_kw = self.surplus_kw - held_kw
        self.fed_kw = self.fed_kw + heat_kw
        self.served = self.served | (self.wanted_kw <= most_kw)
        self.wanted_kw = np.maximum(self.wanted_kw - most_kw, 0)
        return heat_kw


class Round:
    """What the devices share while they decide, one after the other."""

    def __init__(self, wiring: Wiring, sensors: Mapping[str, Any] | None) -> None:
        self.stores: dict[tuple[Installed, str], _Store] = {}
        # What each device that evens out a meter draws: as measured, and once it has decided.
        self.measured_kw: dict[Installed, Floats] = {}
        self.decided_kw: dict[Installed, Floats] = {}
        self.commanded: dict[Installed, list[str]] = {}
        self.left_alone: dict[Installed, str] = {}
        for device in wiring.devices:
            with device.named_in_errors(), suppress(LeftAlone):
                view = DeviceRules(wiring, device, sensors, self)
                for name, own in device.model.storage(view).items() if device.model else ():
                    level_kwh, capacity_kwh, drawn_kw, refill_h = (*own, _REFILL_H)[:4]
                    self.stores[device, name] = _Store(
                        level_kwh,
                        capacity_kwh,
                        drawn_kw - view.unsteered_kw(name),
                        np.maximum(refill_h, wiring.period_h),  # a shorter time would overshoot
                    )


class DeviceRules(View):
    """A `cosim.DeviceRules`."""

    def __init__(
        self, wiring: Wiring, device: Installed, sensors: Mapping[str, Any] | None, shared: Round
    ) -> None:
        super().__init__(wiring, device, sensors)
        self._round, self._stores = shared, shared.stores

    def unsteered_kw(self, name: str) -> Any:
        """What comes in at this input from profiles, and from devices that have no setpoint."""
        wiring, device = self._wiring, self._device
        weights = {
            key: weight
            for key, weight in device.weights(name).items()
            if not any(giver.offered for giver in wiring.givers.get(key.rpartition(".")[2], ()))
        }
        return wiring.add_up(weights, device.scope, self._sensor)

    def covering_kw(self, own_kw: Any, most_in_kw: Any, most_out_kw: Any) -> Floats:
        wiring, device, shared = self._wiring, self._device, self._round
        meter_kw: Floats = wiring.add_up(wiring.power, wiring.buildings, self._sensor)
        if device.scope.central:
            plant_kw = wiring.add_up(wiring.plant_power, wiring.plant, self._sensor)
            meter_kw = plant_kw + meter_kw.sum()
        shared.measured_kw[device] = device.scope.masked(own_kw)
        for other, measured_kw in shared.measured_kw.items():
            if other.scope.central == device.scope.central:
                meter_kw = meter_kw - measured_kw + shared.decided_kw.get(other, 0.0)
        shared.decided_kw[device] = device.scope.masked(
            np.clip(-meter_kw, -most_out_kw, most_in_kw)
        )
        return meter_kw

    def wanted_kw(self, output: str, least_kw: Any, most_kw: Any) -> Floats:
        device, running = self._device, self.now(output) > _RUNNING * least_kw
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
            elif device.scope.central and not taker.scope.central:  # the neediest store decides
                part = taker.scope.masked(taker.weights(name)[device.outputs.get(output, output)])
                share = store.share_kw(part * least, part * most, running, self.period_h)
                heat_kw += np.where(part > 0, share / part, 0).max()
            else:
                heat_kw += taker.scope.masked(store.share_kw(least, most, running, self.period_h))
        return heat_kw


def apply_rules(wiring: Wiring, sensors: Mapping[str, Any] | None, setpoints: Setpoints) -> Round:
    """Without sensors, it is a trial that finds what the rules read and command."""
    values = _decide(wiring, sensors, first := Round(wiring, sensors))
    overflow_kw = {key: own.overflow_kw(wiring.period_h) for key, own in first.stores.items()}
    if len(first.measured_kw) > 1 or any(np.any(kw > 0) for kw in overflow_kw.values()):
        again = Round(wiring, sensors)  # in which earlier devices know what later ones do
        again.measured_kw = first.measured_kw
        for key, store in again.stores.items():
            store.surplus_kw = overflow_kw[key]
        values = _decide(wiring, sensors, again)
    for device, own in values.items():
        with device.named_in_errors():
            for name, value in own.items():
                device.require("input", name, device.inputs)
                if name in device.offered:
                    setpoints.set(wiring, device, name, value)
                    first.commanded.setdefault(device, []).append(name)
    return first


def _decide(
    wiring: Wiring, sensors: Mapping[str, Any] | None, shared: Round
) -> dict[Installed, Mapping[str, Any]]:
    values: dict[Installed, Mapping[str, Any]] = {}
    for device in wiring.devices:
        try:
            with device.named_in_errors():
                if device.model and device.offered:
                    view = DeviceRules(wiring, device, sensors, shared)
                    values[device] = dict(device.model.rules(view))
        except LeftAlone as reason:
            shared.left_alone[device] = str(reason)
    return values


class AutoRules(cosim.DistrictController):
    """Thermostats, self-consumption and charging at once, for whichever setpoints are offered."""

    horizon_s = 0

    def __init__(self, leave: Sequence[str] = ()) -> None:
        self._leave = names("leave", leave)

    def setup(self, district: cosim.District) -> None:
        self._wiring, self._setpoints = Wiring(district, self._leave), Setpoints()
        with np.errstate(all="ignore"):
            trial = apply_rules(self._wiring, None, Setpoints())
        for device, reason in trial.left_alone.items():
            device.left_alone = reason
        self.notes = self._wiring.notes(trial.commanded, "run by its rules", all_devices=False)
        self.required_sensors = self._wiring.read

    def step(self, obs: cosim.Observation) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            apply_rules(self._wiring, obs.sensors, self._setpoints)
        return dict(self._setpoints.values)

    def get_state(self) -> Any:
        return dict(self._setpoints.values)

    def set_state(self, state: Any) -> None:
        self._setpoints.values = dict(state)
