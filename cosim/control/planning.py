"""How a device tells the general controllers what it can do. docs/auto-mpc.md has an example."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn, Protocol

from cosim.arrays import Floats

# A number, an array, or a weighted sum of variables and those. `planned` tells the last apart.
Expression = Any


class DeviceView(Protocol):
    """One device of the study in all buildings at once. Every array has a row a building."""

    period_h: float
    """The time between two calls of the controller."""

    def parameter(self, name: str | float) -> Floats:
        """A parameter of the device, a column of the building table, or a number as it is."""

    def now(self, name: str) -> Floats:
        """An input, an output or any signal, as the sensors give it."""

    def offers(self, name: str) -> bool:
        """Whether this input is one of the study's setpoints."""

    def feeds(self, output: str) -> bool:
        """Whether a device that is not left alone takes this output or signal."""

    def leave(self, reason: str) -> NoReturn:
        """Leaves the device alone. Its outputs are expected to be like yesterday's."""


class DevicePlan(DeviceView, Protocol):
    """A device in the plan that is being built. Arrays have a column a stage."""

    hours: Floats
    """The length of each stage."""

    def ahead(self, name: str) -> Floats:
        """What is expected of an input, an output or any signal, if the plan does not move it."""

    def input(self, name: str) -> Expression:
        """An input or any signal, as it follows from the plans of the other devices."""

    def planned(self, expression: Expression) -> bool:
        """Whether it holds a variable. If not, it is an array."""

    def variable(self, low: Any = ..., high: Any = ..., whole: bool = False) -> Expression:
        """A value for each stage. With `whole`, that of the first stage is a whole number."""

    def level(self, now: Any, low: Any, high: Any, kwh: Any = 1.0, margin: Any = 0.0) -> Expression:
        """A state at each stage's end, with soft limits. One unit of it stands for `kwh`.

        The plan keeps away from the limits by what `now` has lately differed from the plans,
        less the `margin` that they hold already.
        """

    def shortfall(self, energy_kwh: Expression) -> None:
        """Energy that a user misses, in each stage. It costs far more than energy does."""

    def expect(self, name: str, expression: Expression, tolerance: Any) -> None:
        """What an output should read after the first stage. A run counts lasting misses."""

    def before(self, expression: Expression, start: Any) -> Expression:
        """Its value one stage earlier, and `start` in the first."""

    def balance(self, stored_kwh: Expression, start_kwh: Any, gain_kw: Expression) -> None:
        """In each stage, what is stored rises by `gain_kw`."""

    def limit(self, expression: Expression, low: Any = ..., high: Any = ...) -> None:
        """A hard limit. It must always be possible to keep it."""

    def give(self, **outputs: Expression) -> None:
        """The plan's outputs or signals. Give them before asking for inputs that depend on them."""

    def spend(self, eur_h: Expression = 0.0, co2_kg_h: Expression = 0.0) -> None:
        """Cost and CO2 that pass no meter, such as those of fuel."""

    def command(
        self, name: str, expression: Expression, convert: Callable[[Floats], Any] | None = None
    ) -> None:
        """Sets an offered input to the expression's first stage, passed through `convert`."""


class DeviceRules(DeviceView, Protocol):
    """A device under the rules that it is sold with."""

    def covering_kw(self, own_kw: Any, most_in_kw: Any, most_out_kw: Any) -> Floats:
        """What it should give to even out its building's meter, or in the plant the district's.

        It drew `own_kw` in the last period. Earlier devices go first, as far as they can.
        """

    def wanted_kw(self, output: str, least_kw: Any, most_kw: Any) -> Floats:
        """Its part in charging the store that this output feeds. Earlier devices go first."""


class PlanningModel:
    """A device as `auto-mpc` and `auto-rules` see it.

    The device's `planning.options` are the constructor's keywords. The methods are called at every
    step, and what they build must not depend on the values of sensors or forecasts.
    """

    def plan(self, device: DevicePlan) -> None:
        """Adds the device's variables and limits to the plan, and gives its outputs."""
        device.leave("its planning model has no plan")

    def rules(self, device: DeviceRules) -> Mapping[str, Any]:
        """Values for its inputs. Those that the study does not offer are ignored."""
        return {}

    def storage(self, device: DeviceView) -> Mapping[str, tuple[Any, ...]]:
        """By the input that charges it: a store's level and capacity in kWh, and its draw in kW.

        A fourth value is the time in hours in which it should be refilled.
        """
        return {}
