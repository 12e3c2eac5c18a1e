"""The signals of one recorded row, and the reward for it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.errors import InputError, suggest
from cosim.execution.setup import Setup
from cosim.formula import evaluate
from cosim.simulators.recorder import Columns, to_columns

RewardLike = str | Callable[[Mapping[str, float]], float] | None

# The default: energy bought, with heat at a third of the price of electricity, and discomfort.
_COSTS = {
    "import_kw": "max(import_kw, 0)",
    "heat_supply_kw": "heat_supply_kw / 3",
    "unmet_heat_kw": "10 * unmet_heat_kw",
}


class Reward:
    def __init__(self, setup: Setup, reward: RewardLike) -> None:
        self._layouts, self._parameters = setup.layouts, setup.parameters
        # Before the first step, only the signals of devices that a building lacks are NaN.
        others = np.ones(sum(layout.size for layout in setup.layouts[1:]))
        row = np.concatenate((setup.plant.sensors, others))
        district, building = to_columns(self._layouts, row[np.newaxis])
        names = [f"district.{name}" for name in district]
        names += [f"{owner}.{name}" for name in building for owner in setup.names]
        self._kept = np.flatnonzero(~np.isnan(_flat(district, building)))
        self._names = [names[index] for index in self._kept]
        if reward is None:
            reward = f"-({' + '.join(cost for n, cost in _COSTS.items() if n in district)})"
        if isinstance(reward, str):
            self._formula(reward, district, building)  # so that a typo shows at once
        elif not callable(reward):
            raise InputError(f"give a formula or a function, not {reward!r:.60}")
        self._reward = reward

    def of(self, row: Floats) -> tuple[float, dict[str, float]]:
        """The reward, and the signals under the names of a run's time series."""
        district, building = to_columns(self._layouts, row[np.newaxis])
        signals = dict(
            zip(self._names, _flat(district, building)[self._kept].tolist(), strict=True)
        )
        if isinstance(self._reward, str):
            return self._formula(self._reward, district, building), signals
        return float(self._reward(signals)), signals

    def _formula(self, formula: str, district: Columns, building: Columns) -> float:
        def of_district(name: str) -> Any:
            if name in district:
                return district[name][0]
            if name in building or name in self._parameters:
                raise InputError(f"each building has its own '{name}'; put it inside total(...)")
            raise InputError(f"there is no signal '{name}'; {suggest(name, district | building)}")

        def of_buildings(name: str) -> Any:
            if name in building:
                return building[name][0]
            return self._parameters[name] if name in self._parameters else of_district(name)

        def total(inner: str) -> Any:
            values = np.broadcast_to(evaluate(inner, of_buildings), self._layouts[0].buildings)
            # Buildings without the device are left out, but a failed power flow must show.
            return np.nan if np.isnan(values).all() else np.nansum(values)

        return float(evaluate(formula, of_district, deferred={"total": total}))


def _flat(district: Columns, building: Columns) -> Floats:
    return np.concatenate([*district.values(), *building.values()], axis=None)
