"""Planning models for users' own FMUs, which a study describes with a few options."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import cosim

Value = float | str  # a number, a parameter of the FMU, or a column of the building table
_TOLERANCE = 0.25  # of a device's largest power


def _signed(option: str, name: Any) -> tuple[str, int]:
    """`-name` turns the sign around."""
    if not isinstance(name, str) or not name.strip("- "):
        raise cosim.InputError(f"options.{option} must name a variable or signal, but is {name!r}")
    return name.strip("- "), -1 if name.lstrip().startswith("-") else 1


def _values(**given: Any) -> dict[str, Value]:
    for option, value in given.items():
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            raise cosim.InputError(
                f"options.{option} must be a number, or name a parameter or a column of the "
                f"building table, but is {value!r:.60}"
            )
    return given


def _require_positive(**given: Any) -> None:
    for option, values in given.items():
        if not (values > 0).all():
            raise cosim.InputError(f"options.{option} must be above 0")


class Store(cosim.PlanningModel):
    """A store with this level, charged with a commanded power or by another device."""

    def __init__(
        self,
        level: str,
        capacity_kwh: Value,
        power: str | None = None,
        setpoint: str | None = None,
        charge_kw: Value = 0,
        discharge_kw: Value = 0,
        efficiency: Value = 1,
        fed: str | None = None,
        drawn: str | None = None,
        empty: Value = 0,
        full: Value | None = None,
        loss_1_h: Value = 0,
    ) -> None:
        if (power is None) != (setpoint is None) or (power is None and fed is None):
            raise cosim.InputError(
                "give `power` and `setpoint` for a store that is commanded, or `fed` for one that "
                "another device charges"
            )
        if power and not (charge_kw or discharge_kw):
            raise cosim.InputError("give `charge_kw`, the largest power that the store takes")
        named = {"level": level, "power": power, "setpoint": setpoint, "fed": fed, "drawn": drawn}
        self._names = {key: _signed(key, name) for key, name in named.items() if name is not None}
        self._values = _values(
            capacity_kwh=capacity_kwh, charge_kw=charge_kw, discharge_kw=discharge_kw,
            efficiency=efficiency, empty=empty, loss_1_h=loss_1_h,
            full=capacity_kwh if full is None else full,
        )  # fmt: skip

    def _read(self, device: cosim.DeviceView) -> tuple[dict[str, Any], Any]:
        """The options' numbers, and the level in kWh."""
        own = {key: device.parameter(value) for key, value in self._values.items()}
        _require_positive(efficiency=own["efficiency"])
        for option in "capacity_kwh", "charge_kw", "discharge_kw", "loss_1_h":
            if (own[option] < 0).any():
                raise cosim.InputError(f"options.{option} must be at least 0")
        if (own["efficiency"] > 1).any():
            raise cosim.InputError("options.efficiency is a share, so it must be at most 1")
        if ((own["full"] == own["empty"]) & (own["capacity_kwh"] > 0)).any():
            raise cosim.InputError("options.full and options.empty must differ")
        level = device.now(self._names["level"][0])
        self._require_in_scale(level, own)
        share = (level - own["empty"]) / (own["full"] - own["empty"])
        return own, np.where(own["capacity_kwh"] > 0, share * own["capacity_kwh"], 0)

    def _require_in_scale(self, level: Any, own: Mapping[str, Any]) -> None:
        """A cold tank is well below `empty`, but not by more than the ends' own size."""
        low, high = np.minimum(own["empty"], own["full"]), np.maximum(own["empty"], own["full"])
        far = np.maximum(low - level, level - high) > np.maximum(abs(low), abs(high))
        far &= (own["capacity_kwh"] > 0) & (level != 1)  # before the run, every signal reads 1
        if far.any():
            value, empty, full = (x[far][0] for x in (level, own["empty"], own["full"]))
            raise cosim.InputError(
                f"its level {self._names['level'][0]} is {value:g}, far outside options.empty "
                f"({empty:g}) to options.full ({full:g}); give both in the level's own unit"
            )

    def _flow(self, read: Any, key: str) -> Any:
        return self._names[key][1] * read(self._names[key][0]) if key in self._names else 0.0

    def plan(self, device: cosim.DevicePlan) -> None:
        own, now_kwh = self._read(device)
        gain_kw: Any = 0.0
        tolerance_kw = _TOLERANCE * np.maximum(own["charge_kw"], own["discharge_kw"])
        if "power" in self._names:
            (power, sign), (setpoint, set_sign) = self._names["power"], self._names["setpoint"]
            if not device.offers(setpoint):
                device.command(setpoint, 0.0)  # refuses a name that is no input
                device.leave(f"its input {setpoint} is not offered under `setpoints`")
            taken_kw = device.variable(0, own["charge_kw"])
            given_kw = device.variable(0, own["discharge_kw"])
            device.give(**{power: sign * (taken_kw - given_kw)})
            device.expect(power, sign * (taken_kw - given_kw), tolerance_kw)
            device.command(setpoint, set_sign * (taken_kw - given_kw))
            gain_kw = taken_kw * own["efficiency"] - given_kw / own["efficiency"]
        gain_kw = gain_kw + self._flow(device.input, "fed") - self._flow(device.input, "drawn")
        if not device.planned(gain_kw):
            device.leave("nothing that is planned charges it")
        if self._names.keys() & {"fed", "drawn"}:
            level_kwh = device.level(now_kwh, 0, own["capacity_kwh"])
        else:
            now_kwh = now_kwh.clip(0, own["capacity_kwh"])
            level_kwh = device.variable(0, own["capacity_kwh"])
            per_kwh = (own["full"] - own["empty"]) / np.maximum(own["capacity_kwh"], 1e-9)
            tolerance = abs(per_kwh) * tolerance_kw * device.period_h
            device.expect(self._names["level"][0], own["empty"] + per_kwh * level_kwh, tolerance)
        device.balance(level_kwh, now_kwh, gain_kw - own["loss_1_h"] * level_kwh)

    def rules(self, device: cosim.DeviceRules) -> Mapping[str, Any]:
        if "power" not in self._names or not device.offers(self._names["setpoint"][0]):
            return {}
        own, now_kwh = self._read(device)
        if "drawn" in self._names:  # it keeps itself half full
            refill_kw = own["capacity_kwh"] / 2 - now_kwh
            power_kw = (self._flow(device.now, "drawn") + refill_kw).clip(0) / own["efficiency"]
        else:
            power_kw = -device.covering_kw(
                self._flow(device.now, "power"),
                ((own["capacity_kwh"] - now_kwh) / device.period_h).clip(0, own["charge_kw"]),
                (now_kwh / device.period_h).clip(0, own["discharge_kw"]),
            )
        setpoint, sign = self._names["setpoint"]
        return {setpoint: sign * power_kw.clip(-own["discharge_kw"], own["charge_kw"])}

    def storage(self, device: cosim.DeviceView) -> Mapping[str, tuple[Any, ...]]:
        if "fed" not in self._names:
            return {}
        own, now_kwh = self._read(device)
        drawn_kw = self._flow(device.now, "drawn")
        return {self._names["fed"][0]: (now_kwh, own["capacity_kwh"], drawn_kw)}


class Converter(cosim.PlanningModel):
    """Turns power into heat for a store. Its setpoint is `full` at `heat_kw`, and 0 when off."""

    def __init__(
        self,
        heat: str,
        power: str,
        setpoint: str,
        heat_kw: Value,
        cop: Value = 1,
        full: Value | None = None,
        on_off: bool = False,
    ) -> None:
        self._heat, self._setpoint = _signed("heat", heat)[0], _signed("setpoint", setpoint)[0]
        self._power, self._on_off = _signed("power", power), bool(on_off)
        self._values = _values(heat_kw=heat_kw, cop=cop, full=heat_kw if full is None else full)

    def plan(self, device: cosim.DevicePlan) -> None:
        if not device.offers(self._setpoint):
            device.command(self._setpoint, 0.0)  # refuses a name that is no input
            device.leave(f"its input {self._setpoint} is not offered under `setpoints`")
        (power, sign), values = self._power, self._values
        _require_positive(cop=device.parameter(values["cop"]))
        device.give(**{self._heat: 0.0, power: 0.0})  # refuses names that are no outputs
        if not device.feeds(self._heat):
            device.leave(f"its {self._heat} feeds no store that is planned")
        load = device.variable(0, 1, whole=self._on_off)
        heat_kw = load * device.parameter(values["heat_kw"])
        tolerance_kw = _TOLERANCE * device.parameter(values["heat_kw"])
        shares: dict[str, Any] = {self._heat: 1, power: sign / device.parameter(values["cop"])}
        for name, share in shares.items():
            device.give(**{name: share * heat_kw})
            device.expect(name, share * heat_kw, abs(share) * tolerance_kw)
        device.command(self._setpoint, load * device.parameter(values["full"]))

    def rules(self, device: cosim.DeviceRules) -> Mapping[str, Any]:
        most_kw, full = (device.parameter(self._values[key]) for key in ("heat_kw", "full"))
        wanted_kw = device.wanted_kw(self._heat, self._on_off * most_kw, most_kw)
        return {self._setpoint: np.where(most_kw > 0, full * wanted_kw / most_kw, 0)}
