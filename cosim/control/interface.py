"""What a controller is, and what it gets to see."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.control.planning import PlanningModel
from cosim.moved import current_keys

# Signals and their weights. The key "" holds a constant, `b01.load_kw` is that of one building, and
# `district.load_kw` the sum over all.
Terms = Mapping[str, float]


@dataclass(frozen=True)
class Device:
    """One of a building's or the plant's FMUs, and its wiring, by the names of its variables.

    `model` is None for a user's own FMU. `outputs` gives signals, and `setpoints` the names under
    which inputs are offered. The ports of a heat network are added up, as `port.heat_kw`.
    `planning` makes the device's planning model, if it has one.
    """

    name: str
    model: str | None
    inputs: Mapping[str, Terms]
    outputs: Mapping[str, str]
    setpoints: Mapping[str, str]
    planning: Callable[[], PlanningModel | None] = field(compare=False, repr=False)


@dataclass(frozen=True)
class Building:
    """What stays the same during a run.

    `parameters` holds the building table's numbers and each device's, as `tank.volume_m3`.
    `setpoints` gives the lowest and highest value of each. `step_s` is the controller's period.
    `duration_s` is the most that the run lasts, with its warm-up, if that is known. `units` holds
    the unit that a user's FMU declares for a sensor or setpoint whose name ends in none. `meters`
    has what it takes from the grid as `power`, the part of that on all phases as `balanced`, and
    what it takes from the heat network as `heat`, in kW.
    """

    name: str
    parameters: Mapping[str, float]
    setpoints: Mapping[str, tuple[float, float]]
    step_s: int
    zone: str
    seed: int
    duration_s: int | None = field(default=None, kw_only=True)
    units: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    devices: Sequence[Device] = field(default=(), kw_only=True, repr=False)
    meters: Mapping[str, Terms] = field(default_factory=dict, kw_only=True, repr=False)


@dataclass(frozen=True)
class District(Building):
    """The central plant's parameters and setpoints, and the buildings under control.

    `grid_model()` gives the grid's loadings and voltages as linear functions of their powers.
    """

    buildings: Sequence[Building]
    grid_model: Callable[[], Any] | None = field(default=None, kw_only=True, repr=False)

    def across(self, parameter: str) -> Floats:
        """One parameter of every building."""
        return np.array([building.parameters[parameter] for building in self.buildings])


@dataclass(slots=True)
class Observation:
    """`sensors` holds states at `time` (UTC) and means over the period just ended.

    Index 0 of a forecast is the period that starts at `time`. For a district controller,
    `building` is "district", and a building signal has one entry or row for each building.
    """

    time: datetime
    building: str
    sensors: dict[str, Any]
    forecast: dict[str, Floats]


class _Plugin:
    period_s: int | None = None
    """Time between steps. None is the study's step; `controller.period_s` overrides it."""

    horizon_s: int = 86_400
    """How far the forecasts reach. May be changed in `setup`."""

    outputs: Sequence[str] = ()
    """Names that `step` returns besides setpoints, to have them recorded."""

    required_sensors: Collection[str] = ()
    required_forecasts: Sequence[str] = ()
    """A district without one of these is refused before the run. May be changed in `setup`.

    A mapping of sensors says what each is needed for.
    """

    day_ahead_prices = False
    """Whether electricity prices are to be forecast by `day-ahead`, unless the study says how."""

    notes: Sequence[str] = ()
    """Lines for `cosim check` to print. May be changed in `setup`."""

    def get_state(self) -> Any:
        """What a checkpoint must keep. It is pickled."""
        return {k: value for k, value in vars(self).items() if k not in ("building", "district")}

    def set_state(self, state: Any) -> None:
        """Called after `setup` when a run is resumed."""
        vars(self).update(current_keys(self, dict(state or {})))

    def close(self) -> None:
        """Called once, when the controller is no longer needed."""


class Controller(_Plugin):
    """One instance for each building. `controller.options` are the constructor's keywords."""

    building: Building

    def setup(self, building: Building) -> None:
        """Called once before the first step. Raise `cosim.InputError` to refuse the building."""

    def step(self, obs: Observation) -> Mapping[str, float]:
        """New setpoints. Each is held until it is returned again."""
        raise NotImplementedError(f"{type(self).__name__} needs a method step(self, obs)")

    @classmethod
    def step_all(cls, controllers: Sequence[Any]) -> Callable[..., Mapping[str, Floats]] | None:
        """A faster way to the setpoints of `step`, for controllers that keep no state.

        It gives a function of `sensors` and `forecast`, whose arrays have a row for each of
        `controllers`, as have those that it returns. A subclass does not inherit it.
        """
        return None


class DistrictController(_Plugin):
    """One instance that sees and commands many buildings, and the central plant."""

    district: District

    uses_grid_model = False
    """Whether `district.grid_model` is to be set. Only then is the net sent to the controller."""

    def setup(self, district: District) -> None:
        """Called once before the first step. Raise `cosim.InputError` to refuse the district."""

    def step(self, obs: Observation) -> Mapping[str, Any]:
        """New setpoints: for those of buildings, one value each or one for all."""
        raise NotImplementedError(f"{type(self).__name__} needs a method step(self, obs)")
