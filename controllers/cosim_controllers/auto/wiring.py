"""The study's devices, each across all the buildings that have it, and their present signals."""

import traceback
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from cosim_fmus import catalogue

import cosim
from cosim_controllers.auto.linear import Scope
from cosim_controllers.numerics import Floats

Weights = dict[str, Any]  # by signal: one number, or a column with one for each building


class LeftAlone(Exception):
    pass


class _ModelError(cosim.InputError):
    """It already names its device."""


def _weights(terms: Sequence[Mapping[str, float]]) -> Weights:
    names = dict.fromkeys(name for own in terms for name in own)
    columns = {name: np.array([[own.get(name, 0.0)] for own in terms]) for name in names}
    return {name: own if np.ptp(own) else float(own[0, 0]) for name, own in columns.items()}


class Installed:
    """One device of the study. Where a building lacks it, that row repeats another's values."""

    def __init__(self, name: str, sites: Sequence[cosim.Building], central: bool) -> None:
        found = [next((d for d in site.devices if d.name == name), None) for site in sites]
        self.name, self.scope = name, Scope(np.array([d is not None for d in found]), central)
        self.rows = np.where(self.scope.present, range(len(sites)), self.scope.present.argmax())
        own = [device for row in self.rows if (device := found[row])]
        self.outputs, self.model = own[0].outputs, own[0].planning()
        self.electric = dict(catalogue.declared(own[0].model).electric) if own[0].model else None
        self.offered = dict(own[0].setpoints)
        self.inputs = {key: _weights([d.inputs[key] for d in own]) for key in own[0].inputs}
        self.left_alone = "" if self.model else "it has no planning model"
        self.has_variables = False  # in the plan; without any it is only predicted
        self._sites = [sites[row] for row in self.rows]
        self._takers: dict[str, list[tuple[Installed, str]]] = {}
        self._parameters: dict[str | float, Floats] = {}

    def parameter(self, name: str | float) -> Floats:
        if name not in self._parameters:
            values = [name] * len(self._sites)
            if isinstance(name, str):
                known = self._sites[0].parameters
                if (key := f"{self.name}.{name}") not in known and (key := name) not in known:
                    raise cosim.InputError(
                        f"'{name}' is neither one of its parameters nor a column of the building "
                        "table; give one of those, or a number"
                    )
                values = [site.parameters[key] for site in self._sites]
            self._parameters[name] = np.array(values, dtype=float)[:, np.newaxis]
        return self._parameters[name]

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Around calls of its planning model, which may call those of other devices."""
        start = f"the planning model of {self.name}"
        try:
            yield
        except (LeftAlone, _ModelError):
            raise
        except cosim.InputError as error:
            raise _ModelError(f"{start}: {error}") from None
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [f for f in frames if Path(f.filename).parent != Path(__file__).parent] or frames
            lines = "".join(traceback.format_list(own) + traceback.format_exception_only(error))
            raise _ModelError(f"{start} raised an exception\n{lines.rstrip()}") from None

    def require(self, kind: str, name: str, known: Collection[str]) -> None:
        if name not in known:
            choices = ", ".join(dict.fromkeys(known)) or "none"
            raise cosim.InputError(f"the device has no {kind} '{name}'; choose from {choices}")

    def weights(self, name: str) -> Weights:
        """Of an input, an output or a signal."""
        return self.inputs[name] if name in self.inputs else {self.outputs.get(name, name): 1.0}

    def takers(self, output: str, devices: Sequence["Installed"]) -> list[tuple["Installed", str]]:
        """The devices that read this output, and at which input."""
        if (signal := self.outputs.get(output, output)) not in self._takers:
            self._takers[signal] = [
                (other, name)
                for other in devices
                if other is not self and (other.scope.present & self.scope.present).any()
                for name, weights in other.inputs.items()
                if any(key.rpartition(".")[2] == signal for key in weights)
            ]
        return self._takers[signal]


class Wiring:
    """`leave` names the setpoints that are not to be commanded."""

    def __init__(self, district: cosim.District, leave: Collection[str]) -> None:
        sites = district.buildings
        self.count, self.period_h = len(sites), district.step_s / 3600
        self.rows = {site.name: row for row, site in enumerate(sites)}
        self.buildings = Scope(np.ones(self.count, dtype=bool))
        self.plant = Scope(np.ones(1, dtype=bool), central=True)
        names = dict.fromkeys(device.name for site in sites for device in site.devices)
        self.devices = [Installed(name, sites, False) for name in names]
        self.devices += [Installed(device.name, [district], True) for device in district.devices]
        self.ranges = {n: r for site in (district, *sites) for n, r in site.setpoints.items()}
        if unknown := [name for name in leave if name not in self.ranges]:
            raise cosim.InputError(
                f"options.leave: there is no setpoint '{unknown[0]}'; choose from "
                f"{', '.join(self.ranges) or 'none'}"
            )
        self.givers: dict[str, list[Installed]] = {}
        for device in self.devices:
            device.offered = {key: n for key, n in device.offered.items() if n not in leave}
            for signal in device.outputs.values():
                self.givers.setdefault(signal, []).append(device)
        self.power = _weights([site.meters.get("power", {}) for site in sites])
        self.heat = _weights([site.meters.get("heat", {}) for site in sites])
        self.balanced = _weights([site.meters.get("balanced", {}) for site in sites])
        self.plant_power = _weights([district.meters.get("power", {})])
        self.read: dict[str, str] = {}  # the sensors that a trial without any asked for, and why
        self._leave, self._scopes = leave, dict[bytes, Scope]()

    def plant_follows_meters(self) -> bool:
        """Whether a device of the plant, such as a shared battery, evens out the buildings."""
        metered = {f"district.{signal}" for signal in self.power}
        return any(
            device.scope.central
            and self.plant_power.keys() & device.outputs.values()
            and any(metered & weights.keys() for weights in device.inputs.values())
            for device in self.devices
        )

    def on_meter(self, signal: str) -> bool:
        return any(
            key.rpartition(".")[2] == signal and np.any(weight)
            for meter in (self.power, self.plant_power, self.heat)
            for key, weight in meter.items()
        )

    def scope(self, present: Any) -> Scope:
        """The same object for the same buildings, so that plans can be told alike."""
        return self._scopes.setdefault(present.tobytes(), Scope(present))

    def add_up(self, weights: Weights, scope: Scope, value_of: Callable[[str], Any]) -> Any:
        """`value_of` a signal has a row for each building, or one for the district."""
        result: Any = weights.get("")
        for key, weight in weights.items():
            owner, _, signal = key.rpartition(".")
            if not key or (owner and owner != "district" and owner not in self.rows):
                continue  # the constant, or a building under another controller
            values = value_of(signal)
            if owner and owner != "district":
                values = values[self.rows[owner], np.newaxis]
            elif owner or scope.central:
                values = values.sum(axis=0, keepdims=True)
            values = weight * values
            result = values if result is None else result + values
        if getattr(result, "shape", ())[:1] == scope.present.shape:
            return result
        return np.zeros((len(scope.present), 1)) + (0.0 if result is None else result)

    def sensor(self, sensors: Mapping[str, Any], signal: str) -> Floats:
        """A column, with 0 for the buildings that lack the signal."""
        values: Floats = np.asarray(sensors[signal]).reshape(-1, 1)
        if len(values) > 1 and (givers := self.givers.get(signal)):
            values = reduce(np.add, [giver.scope.masked(values) for giver in givers])
        return values

    def notes(
        self, commanded: Mapping[Installed, Collection[str]], verb: str, all_devices: bool = True
    ) -> list[str]:
        """What is done with each device and setpoint. Refuses a study with nothing to command."""
        notes = []
        for device in self.devices:
            own = [device.offered[key] for key in commanded.get(device, ())]
            twins = sum(other.name == device.name for other in self.devices) > 1
            name = f"the plant's {device.name}" if twins and device.scope.central else device.name
            if not (all_devices or device.offered):
                continue
            if device.left_alone:
                notes.append(f"{name} is left alone, because {device.left_alone}")
            elif own:
                notes.append(f"{name} is {verb}, through {', '.join(own)}")
            elif device.has_variables:
                notes.append(f"{name} is {verb}, through the devices that it is wired to")
            elif device in commanded:
                notes.append(f"{name} is predicted, and not commanded")
            if (unused := [n for n in device.offered.values() if n not in own]) and (
                not device.left_alone
            ):
                what = f"{', '.join(unused)} of {name}"
                notes.append(f"{what} is left alone, because its planning model does not set it")
        notes += [f"{name} is left alone, because options.leave names it" for name in self._leave]
        if not any(commanded.values()):
            raise cosim.InputError(
                "there is nothing to command; offer a device's input under its `setpoints`, and "
                "give a user's FMU a `planning` model" + "".join(f"\n  {n}" for n in notes)
            )
        return notes


class Setpoints:
    """The last value of each setpoint, which stands wherever a new one is unknown."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}

    def set(self, wiring: Wiring, device: Installed, key: str, values: Any) -> None:
        name, present = device.offered[key], device.scope.present
        low, high = wiring.ranges[name]
        new = np.minimum(np.maximum(np.asarray(values).ravel(), low), high)
        last = self.values.get(name, min(max(0.0, low), high))
        new = np.where(present & np.isfinite(new), new, last)
        self.values[name] = float(new[0]) if device.scope.central else new


class View:
    """A `cosim.DeviceView`. Without sensors, as at set-up, every signal reads 1."""

    def __init__(self, wiring: Wiring, device: Installed, sensors: Mapping[str, Any] | None):
        self._wiring, self._device, self._sensors = wiring, device, sensors
        self.period_h, self.parameter = wiring.period_h, device.parameter

    def now(self, name: str) -> Floats:
        device = self._device
        values: Floats = self._wiring.add_up(device.weights(name), device.scope, self._sensor)
        return values if device.scope.everywhere else values[device.rows]

    def offers(self, name: str) -> bool:
        return name in self._device.offered

    def feeds(self, output: str) -> bool:
        takers = self._device.takers(output, self._wiring.devices)
        return any(not taker.left_alone for taker, _ in takers)

    def leave(self, reason: str) -> NoReturn:
        raise LeftAlone(reason)

    def _sensor(self, signal: str) -> Floats:
        if self._sensors is None:
            self._wiring.read.setdefault(signal, f"the planning model of {self._device.name}")
            return np.ones((self._wiring.count, 1))
        return self._wiring.sensor(self._sensors, signal)
