"""Makes the forecasts of a run from its inputs."""

from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
import numpy as np

from cosim.arrays import Floats
from cosim.clock import Clock, format_time
from cosim.district.inputs import DISTRICT, WEATHER_SIGNALS, Inputs, Rows
from cosim.errors import Problems, RunError, Unsaveable
from cosim.forecast.adaptive import Adaptive
from cosim.forecast.choice import make_forecasters, reach_days
from cosim.forecast.day_ahead import DayAhead
from cosim.forecast.forecasters import FromWeather, LastWeek, Naive, Perfect, repeat
from cosim.forecast.from_file import Replay, load_files
from cosim.forecast.noisy import Noisy
from cosim.plugins import user_traceback
from cosim.study.load import Case

# These only pass on data that have been checked, and a year calls them 245,000 times.
_UNCHECKED = (Perfect, Naive, LastWeek, Noisy, Replay, DayAhead)


class Forecasts:
    """`watch` is shown each forecast. `buildings` are the names that a file's columns have."""

    def __init__(
        self,
        case: Case,
        inputs: Inputs,
        clock: Clock,
        buildings: Sequence[str] = (),
        day_ahead: bool = False,
    ) -> None:
        self.watch: Callable[[int, Floats, Floats], None] | None = None
        self._clock, self._offset = clock, inputs.index(clock.start)
        self._inputs, self._day = inputs, clock.steps_per_day
        self.names = tuple(inputs.building), tuple(inputs.district)
        self._forecasters = make_forecasters(case, inputs, clock, day_ahead)
        self._scales = {name: own.scale for name, own in case.settings.forecast.signals.items()}
        self._district = sorted(
            enumerate(inputs.district), key=lambda item: item[1] not in WEATHER_SIGNALS
        )
        self._weather_rows = [self.names[1].index(name) for name in WEATHER_SIGNALS]
        problems = Problems()
        self._from_files = {
            signal: (forecaster, buildings if signal in inputs.building else [DISTRICT])
            for signal in (*inputs.building, *inputs.district)
            if isinstance(forecaster := self._forecasters[signal], Replay)
        }
        with problems.gather():
            load_files(case, self._from_files, clock)
        for signal, rows in (inputs.district | inputs.building).items():
            if isinstance(forecaster := self._forecasters[signal], FromWeather):
                forecaster.location_deg, days = inputs.location_deg, reach_days(forecaster)
                with problems.gather(case.place(f"forecast.signals.{signal}")):
                    past = self._past(rows, 0, days)
                    forecaster.prepare(clock.start, past, self._past_weather(0, days))
        problems.raise_any()

    def at(self, tick: int, steps: int, buildings: int) -> tuple[Floats, Floats]:
        """(buildings, signals, steps) and (district signals, steps), from `tick` on."""
        inputs = self._inputs
        building = np.empty((buildings, len(inputs.building), steps))
        district = np.empty((len(inputs.district), steps))
        if steps:
            for row, signal in self._district:
                district[row] = self._forecast(signal, inputs.district[signal], tick, district)[0]
            for column, (signal, rows) in enumerate(inputs.building.items()):
                building[:, column] = self._forecast(signal, rows, tick, district)
            if self.watch:
                self.watch(tick, building, district)
        return building, district

    def warnings(self) -> list[str]:
        counts = [
            f"{own.replaced:,} of {own.asked:,} of {signal}"
            for signal, (own, _) in self._from_files.items()
            if own.replaced
        ]
        text = f"naive stood in for values that the forecast file lacks: {'; '.join(counts)}"
        return [text] if counts else []

    def _forecast(self, signal: str, rows: Rows, tick: int, district: Floats) -> Any:
        """`district` has the weather's forecast by the time that a forecaster needs it."""
        forecaster, steps = self._forecasters[signal], district.shape[1]
        if type(forecaster) is Perfect and signal not in self._scales:
            return _ahead(rows, self._offset + tick, steps, self._day)
        time, days = self._clock.time(tick), forecaster.history_days
        try:
            if isinstance(forecaster, Perfect):
                made = _ahead(rows, self._offset + tick, steps, self._day)
                if isinstance(forecaster, Noisy):
                    factor, offset = forecaster.distortion(time, len(rows), steps)
                    made = made * factor + offset
            elif isinstance(forecaster, DayAhead):
                known = min(forecaster.known_steps(time), steps)
                made = _ahead(rows, self._offset + tick, known, self._day)
                until_then = np.hstack([self._past(rows, tick, days), made])
                made = np.hstack([made, repeat(until_then, self._day, steps - known)])
            elif isinstance(forecaster, FromWeather):
                weather = self._past_weather(tick, days), self._weather_ahead(tick, district)
                made = forecaster.predict_from(time, self._past(rows, tick, days), *weather)
            elif type(forecaster) is Adaptive and rows.flags.c_contiguous:
                now = self._offset + tick
                first = max(0, now - round(days * self._day))
                made = forecaster.predict_in_place(time, rows, first, now, steps)
            else:
                made = forecaster.predict(time, self._past(rows, tick, days), steps)
        except (Exception, SystemExit) as error:
            cause = f"it raised an exception\n{user_traceback(error)}"
            raise self._failure(signal, tick, cause) from None
        if type(forecaster) not in _UNCHECKED:
            if fault := _fault(made, (len(rows), steps)):
                raise self._failure(signal, tick, fault)
            made = np.asarray(made, dtype=float)
        if signal in self._scales:
            return np.multiply(made, self._scales[signal], dtype=float)
        return made

    def _weather_ahead(self, tick: int, district: Floats) -> Floats:
        """The weather's forecast. `naive` replaces `perfect` and `noisy`, which know the future."""
        ahead = district[self._weather_rows]
        for row, name in enumerate(WEATHER_SIGNALS):
            if isinstance(self._forecasters[name], Perfect):
                past = self._past(self._inputs.district[name], tick, 1)
                ahead[row] = repeat(past, self._day, ahead.shape[1]) * self._scales.get(name, 1)
        return ahead

    def _past(self, rows: Rows, tick: int, days: float) -> Floats:
        now = self._offset + tick
        # A copy: a view would lead back to the whole array.
        return np.array(rows[:, max(0, now - round(days * self._day)) : now], dtype=float)

    def _past_weather(self, tick: int, days: float) -> Floats:
        district = self._inputs.district
        return np.vstack([self._past(district[name], tick, days) for name in WEATHER_SIGNALS])

    def _failure(self, signal: str, tick: int, cause: str) -> RunError:
        name, time = type(self._forecasters[signal]).__name__, format_time(self._clock.time(tick))
        return RunError(f"the forecaster {name} failed for {signal} at {time}: {cause}")

    def get_state(self) -> dict[str, Any]:
        for signal, forecaster in self._forecasters.items():
            try:
                cloudpickle.dumps(vars(forecaster))
            except Exception as error:
                raise Unsaveable(f"the forecaster of {signal} cannot be saved: {error}") from None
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


def _fault(made: Any, shape: tuple[int, int]) -> str | None:
    wanted = f"return numbers of shape {shape}: a row for each row of `past`, a column a step"
    try:
        values = np.asarray(made)
    except (TypeError, ValueError, RuntimeError):
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        return f"it returned {made!r:.60}; {wanted}"
    if values.shape != shape:
        return f"it returned shape {values.shape}; {wanted}"
    if not np.isfinite(values).all():
        row, step = np.argwhere(~np.isfinite(values))[0]
        return f"it returned {values[row, step]} in row {row}, step {step}; return finite numbers"
    return None
