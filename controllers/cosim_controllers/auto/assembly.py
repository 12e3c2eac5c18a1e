"""Builds one plan from the devices' planning models, along the study's wiring."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import cosim
from cosim_controllers.auto import linear
from cosim_controllers.auto.history import Errors, MeterErrors, Misses, Yesterday
from cosim_controllers.auto.linear import Linear, Scope, as_linear, with_constant
from cosim_controllers.auto.program import Program
from cosim_controllers.auto.stages import Stages
from cosim_controllers.auto.wiring import Installed, LeftAlone, View, Weights, Wiring
from cosim_controllers.numerics import Floats

# In prices of a kWh: of a kWh that is missed or outside a limit for an hour, and of one in reserve.
SHORTFALL_PRICE, RESERVE_PRICE = 20.0, 0.3
_RESERVE_ERRORS = 1.5  # times the worst recent error
_MOST_RESERVE = 1 / 3  # of a level's range
_NO_ERROR = 1e-4


@dataclass
class Memory:
    """What plans pass on to the next ones."""

    errors: dict[str, Errors] = field(default_factory=dict)
    yesterday: dict[str, Yesterday] = field(default_factory=dict)
    misses: dict[str, Misses] = field(default_factory=dict)
    peak_kw: float = 0.0
    month: int = 0


class Command(NamedTuple):
    device: Installed
    name: str
    expression: Any
    convert: Callable[[Floats], Any] | None


class Assembly:
    """Without `obs`, as at set-up, every signal is 1, and only the structure means anything."""

    def __init__(
        self,
        wiring: Wiring,
        stages: Stages,
        hours_of_day: NDArray[np.int64],
        obs: cosim.Observation | None,
        memory: Memory,
    ) -> None:
        self.wiring, self.stages, self.obs, self.memory = wiring, stages, obs, memory
        self.program, self.hours_of_day = Program(stages.hours), hours_of_day
        self.commands: list[Command] = []
        self.watched: list[tuple[Errors, Any, Scope]] = []
        self.expected: list[tuple[Misses, Any, Scope]] = []
        self.shortfalls_kwh: list[tuple[Any, Scope, int | None]] = []  # and the stages that count
        self.spent: list[tuple[Any, Any]] = []  # EUR and kg of CO2, for each hour
        self.plans: dict[Installed, DevicePlan] = {}
        self._ahead: dict[str, Floats] = {}

    def plan_devices(self) -> None:
        for device in self.wiring.devices:
            self._given(device)

    def _given(self, device: Installed) -> dict[str, Any]:
        """By signal. A device is planned when it is first needed, so any order will do."""
        if device.left_alone or device.model is None:
            return {}
        if device not in self.plans:
            self.plans[device] = plan = DevicePlan(self, device)
            try:
                with device.named_in_errors():
                    device.model.plan(plan)
            except LeftAlone as reason:
                if len(reason.args) == 1:  # not that of a device which this one asked for
                    raise LeftAlone(str(reason), device) from None
                raise
        return self.plans[device].given

    def unmetered(self) -> Iterator[str]:
        """Electric power that the plan moves for free.

        A user's FMU does not say which outputs are electric, so any metered one or cost will do.
        """
        # Only commanded devices count: a tank's rod may stand for another device's heat.
        for device in dict.fromkeys(command.device for command in self.commands):
            plan = self.plans[device]
            moved = [
                signal
                for name, signal in device.outputs.items()
                if (device.electric is None or name in device.electric)
                and any(map(np.any, as_linear(plan.given.get(signal, 0.0)).terms.values()))
            ]
            free = [signal for signal in moved if not self.wiring.on_meter(signal)]
            if device.electric is None:
                if plan.spends or free != moved:
                    continue
                free = [own for own in free if not device.takers(own, self.wiring.devices)]
            if free:
                meter = "plant_kw" if device.scope.central else "building_kw"
                yield (
                    f"{device.name} is planned, but no meter counts its {' and '.join(free)}, so "
                    f"that power has no price; put it into grid.{meter}"
                )

    def ahead(self, signal: str) -> Floats:
        """By building, or in one row for the district, and stage."""
        if signal not in self._ahead:
            self._ahead[signal] = self._by_step(signal) @ self.stages.means
        return self._ahead[signal]

    def _by_step(self, signal: str) -> Floats:
        steps, step_s = len(self.stages.means), round(self.wiring.period_h * 3600)
        if self.obs is None:
            return np.ones((self.wiring.count, steps))
        if signal in self.obs.forecast:
            return np.atleast_2d(self.obs.forecast[signal])[:, :steps]
        now = self.wiring.sensor(self.obs.sensors, signal)
        if signal not in self.memory.yesterday:  # the first call has no past period to learn from
            self.memory.yesterday[signal] = Yesterday(len(now), step_s)
            return now.repeat(steps, axis=1)
        return self.memory.yesterday[signal].forecast(now, steps)

    def signal(self, name: str) -> Any:
        """As its devices plan or predict it, and otherwise as it is expected."""
        givers, parts = self.wiring.givers.get(name, []), []
        for giver in givers:
            if (value := self._given(giver).get(name)) is None:
                value = self.ahead(name)[: len(giver.scope.present)]
            constant = as_linear(value).constant
            if type(constant) is not float or constant:
                value = with_constant(value, giver.scope.masked(constant))
            parts.append(value)
        return sum(parts[1:], parts[0]) if givers else self.ahead(name)

    def add_up(self, weights: Weights, scope: Scope) -> Any:
        """A building takes other buildings' signals as they are expected."""
        wiring, result = self.wiring, np.zeros((len(scope.present), len(self.stages.hours)))
        for key, weight in weights.items():
            owner, _, name = key.rpartition(".")
            givers = wiring.givers.get(name, [])
            from_plant = any(giver.scope.central for giver in givers)
            if not givers or (owner and not scope.central):
                result = result + wiring.add_up({key: weight}, scope, self.ahead)
            elif from_plant and not scope.central:
                result = result + weight * self._in_buildings(self.signal(name), scope)
            elif from_plant or not scope.central:
                result = result + weight * self.signal(name)
            else:
                if owner not in ("", "district"):
                    weight = weight * (np.arange(wiring.count) == wiring.rows.get(owner))[:, None]
                result = result + linear.total(weight * self.signal(name), wiring.count)
        return result

    def _in_buildings(self, value: Any, scope: Scope) -> Any:
        """A sum of the plant, as a variable of each building, whose sums then hold no other."""
        if not isinstance(value, Linear):
            return value
        if not all(variable.scope.central for variable, _ in value.terms):
            self.program.equation(self.wiring.plant, value - (own := self._free(self.wiring.plant)))
            value = own
        self.program.equation(scope, value - (copy := self._free(scope)))
        return copy

    def _free(self, scope: Scope) -> Linear:
        return self.program.variable(scope, -np.inf, np.inf)

    def metered(self, expression: Linear, scope: Scope) -> Scope:
        """The buildings in which the expression holds a variable."""
        present = [variable.scope.present for variable, _ in expression.terms]
        return scope if scope.central else self.wiring.scope(np.any(present, axis=0))

    def errors(
        self, key: str, actual: Any, planned: Any, scope: Scope, shares: Any, meter: bool = False
    ) -> Floats:
        """Quantiles of what the sensors gave above the plans, by share, building and stage."""
        if key not in self.memory.errors:
            step_s = round(self.wiring.period_h * 3600)
            self.memory.errors[key] = (MeterErrors if meter else Errors)(
                len(actual), step_s, shares
            )
        errors = self.memory.errors[key]
        errors.observe(actual)
        if planned is not None:
            self.watched.append((errors, planned, scope))
        quantiles = errors.at(self.hours_of_day)
        if isinstance(errors, MeterErrors):
            quantiles[..., 0] = errors.first(planned.constant[:, 0], self.hours_of_day[0])
        return quantiles


class DevicePlan(View):
    """A `cosim.DevicePlan`."""

    def __init__(self, assembly: Assembly, device: Installed) -> None:
        super().__init__(assembly.wiring, device, assembly.obs.sensors if assembly.obs else None)
        self._assembly, self._program, self._scope = assembly, assembly.program, device.scope
        self.hours = assembly.stages.hours
        self.given: dict[str, Any] = {}
        self.spends = False
        self.missing: Any = False  # by building: whether it keeps missing what was expected
        self._levels, device.has_variables = 0, False

    def _check(self, **values: Any) -> None:
        """At set-up, what the solver would stumble over later."""
        if self._assembly.obs is not None:
            return
        shape = len(self._scope.present), len(self.hours)
        for name, value in values.items():
            if self.planned(value):
                raise cosim.InputError(f"`{name}` cannot hold a variable; subtract it in `limit`")
            sizes = zip(np.shape(value)[::-1], shape[::-1], strict=False)
            if np.ndim(value) > 2 or any(own not in (1, full) for own, full in sizes):
                raise cosim.InputError(
                    f"`{name}` has the shape {np.shape(value)}; give a number, or an array with a "
                    "row a building and one column or a column a stage"
                )

    def ahead(self, name: str) -> Floats:
        values: Floats = self._wiring.add_up(self._weights(name), self._scope, self._assembly.ahead)
        values = values if self._scope.everywhere else values[self._device.rows]
        return values if values.shape[1] > 1 else values.repeat(len(self.hours), axis=1)

    def input(self, name: str) -> Any:
        return self._assembly.add_up(self._weights(name), self._scope)

    def _weights(self, name: str) -> Weights:
        if self._assembly.obs is None:
            self.now(name)  # so that an unknown signal is refused before the run
        return self._device.weights(name)

    def planned(self, expression: Any) -> bool:
        return isinstance(expression, Linear)

    def variable(self, low: Any = -np.inf, high: Any = np.inf, whole: bool = False) -> Linear:
        self._check(low=low, high=high)
        self._device.has_variables = True
        return self._program.variable(self._scope, low, high, whole=whole)

    def level(self, now: Any, low: Any, high: Any, kwh: Any = 1.0, margin: Any = 0.0) -> Linear:
        self._check(now=now, low=low, high=high, kwh=kwh, margin=margin)
        self._levels += 1
        now = now + np.zeros((len(self._scope.present), 1))
        key = f"{'plant' if self._scope.central else 'building'} {self._device.name} {self._levels}"
        assembly = self._assembly
        under, over = _RESERVE_ERRORS * assembly.errors(key, now, None, self._scope, (0, 1))
        most = _MOST_RESERVE * np.maximum(high - low, 0)
        reserve, headroom = (
            np.maximum(np.minimum(own - margin, most), 0) for own in (-under, over)
        )
        level = self.variable(low + reserve, high - headroom)
        if reserve.max() > _NO_ERROR:
            level -= self._program.variable(self._scope, 0, reserve, penalty=RESERVE_PRICE * kwh)
        # Too much is the lesser evil, or the plan would go short to stay under the top.
        below = self._program.variable(self._scope, 0, np.inf, penalty=SHORTFALL_PRICE * kwh)
        above = self._program.variable(self._scope, 0, np.inf, penalty=SHORTFALL_PRICE / 4 * kwh)
        level = level - below + above
        assembly.watched.append((assembly.memory.errors[key], level, self._scope))
        assembly.shortfalls_kwh.append(((below - margin) * kwh, self._scope, 1))
        return level

    def shortfall(self, energy_kwh: Any) -> None:
        self._program.add_cost(
            SHORTFALL_PRICE / self._assembly.stages.counted_h * energy_kwh, "penalty"
        )
        self._assembly.shortfalls_kwh.append((energy_kwh, self._scope, None))

    def expect(self, name: str, expression: Any, tolerance: Any) -> None:
        self._check(tolerance=tolerance)
        key = f"{'plant' if self._scope.central else 'building'} {self._device.name} {name}"
        misses = self._assembly.memory.misses.setdefault(key, Misses())
        misses.observe(self.now(name), tolerance, self._scope.present)
        self.missing = self.missing | misses.lasting
        self._assembly.expected.append((misses, expression, self._scope))

    def before(self, expression: Any, start: Any) -> Any:
        return linear.before(expression, start, len(self.hours))

    def balance(self, stored_kwh: Any, start_kwh: Any, gain_kw: Any) -> None:
        if not self.planned(stored_kwh):
            raise cosim.InputError("what `balance` stores must come from `level` or `variable`")
        self._check(start_kwh=start_kwh)
        rise_kwh = stored_kwh - self.before(stored_kwh, start_kwh)
        self._program.equation(self._scope, rise_kwh / self.hours - gain_kw)

    def limit(self, expression: Any, low: Any = -np.inf, high: Any = np.inf) -> None:
        if self.planned(expression):
            is_equation = np.isscalar(low) and np.isscalar(high) and low == high
            within = low if is_equation else self.variable(low, high)
            self._program.equation(self._scope, expression - within)

    def give(self, **outputs: Any) -> None:
        for name, value in outputs.items():
            if name not in self._device.outputs:
                self._device.require(
                    "output", name, [*self._device.outputs, *self._device.outputs.values()]
                )
            if not isinstance(value, Linear):
                value = value + np.zeros((len(self._scope.present), len(self.hours)))
            self.given[self._device.outputs.get(name, name)] = value

    def spend(self, eur_h: Any = 0.0, co2_kg_h: Any = 0.0) -> None:
        self.spends = True
        self._assembly.spent.append((eur_h, co2_kg_h))

    def command(
        self, name: str, expression: Any, convert: Callable[[Floats], Any] | None = None
    ) -> None:
        self._device.require("input", name, self._device.inputs)
        if self.offers(name):
            if convert and self._assembly.obs is None:
                self._check(convert=convert(np.ones((len(self._scope.present), 1))))
            self._assembly.commands.append(Command(self._device, name, expression, convert))
