"""Makes the forecasts of a run from its inputs."""

from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.district.series import Inputs, Rows
from cosim.forecast.forecasters import Forecaster, Foresight
from cosim.plugins import check_options, load_class
from cosim.study.keys.forecast import Forecast


def make_forecaster(settings: Forecast) -> Forecaster:
    kind = load_class(settings.use, "forecasters", (Forecaster,))
    check_options(kind, settings.options)
    forecaster: Forecaster = kind(**settings.options)
    return forecaster


class Forecasts:
    def __init__(self, settings: Forecast, inputs: Inputs, clock: Clock) -> None:
        self._clock, self._offset = clock, inputs.index(clock.start)
        self._inputs = inputs
        self.names = tuple(inputs.building), tuple(inputs.district)
        self._forecasters: dict[str, Forecaster] = {}
        for signal in [*inputs.building, *inputs.district]:
            forecaster = self._forecasters[signal] = make_forecaster(settings)
            forecaster.signal, forecaster.step_s = signal, clock.step_s

    def at(self, tick: int, steps: int, buildings: int) -> tuple[Floats, Floats]:
        """(buildings, signals, steps) and (district signals, steps), from `tick` on."""
        building = np.empty((buildings, len(self._inputs.building), steps))
        district = np.empty((len(self._inputs.district), steps))
        if steps:
            for column, (signal, rows) in enumerate(self._inputs.building.items()):
                building[:, column] = self._forecast(signal, rows, tick, steps)
            for column, (signal, rows) in enumerate(self._inputs.district.items()):
                district[column] = self._forecast(signal, rows, tick, steps)[0]
        return building, district

    def _forecast(self, signal: str, rows: Rows, tick: int, steps: int) -> Any:
        forecaster, now = self._forecasters[signal], self._offset + tick
        time, day = self._clock.time(tick), self._clock.steps_per_day
        if isinstance(forecaster, Foresight):
            return forecaster.distort(time, _ahead(rows, now, steps, day))
        first = max(0, now - round(forecaster.history_days * day))
        # A copy: a view would lead back to the whole array.
        return forecaster.predict(time, np.array(rows[:, first:now], dtype=float), steps)

    def get_state(self) -> dict[str, Any]:
        return {signal: vars(forecaster) for signal, forecaster in self._forecasters.items()}

    def set_state(self, state: dict[str, Any]) -> None:
        for signal, forecaster in self._forecasters.items():
            vars(forecaster).update(state[signal])


def _ahead(rows: Rows, now: int, steps: int, day: int) -> Rows:
    """Past the end of the data, its last day repeats."""
    end = rows.shape[1]
    if now + steps <= end:
        return rows[:, now : now + steps]
    index, period = np.arange(now, now + steps), min(day, end)
    return rows[:, np.where(index < end, index, end - period + (index - end) % period)]
