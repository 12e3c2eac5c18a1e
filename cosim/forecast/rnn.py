"""A recurrent neural network with the inputs of Betzold et al. See docs/forecasts.md."""

from datetime import datetime, timedelta
from importlib.util import find_spec

import numpy as np

from cosim.arrays import Floats
from cosim.clock import DAY_S, Clock, format_time
from cosim.errors import InputError
from cosim.forecast.forecasters import FromWeather, repeat
from cosim.inputs.times.resampling import QUARTER_S, resample

DAY = DAY_S // QUARTER_S
WEEK = 7 * DAY
LEAST_DAYS = 14


class Rnn(FromWeather):
    """A recurrent neural network on calendar and weather, trained on the time before the run."""

    # The network first reads one day of the past, and that day needs its own last week.
    history_days = 8

    def __init__(self, training_days: int = 330, lags: bool | None = None) -> None:
        if find_spec("torch") is None:
            raise InputError(
                "rnn needs PyTorch; install the extra `rnn`: pip install 'district-cosim[rnn]'"
            )
        if type(training_days) is not int or not LEAST_DAYS <= training_days <= 3650:
            raise InputError(
                f"the option training_days is {training_days!r:.60}; "
                f"give a whole number from {LEAST_DAYS} to 3650"
            )
        if not isinstance(lags, bool | None):
            raise InputError(f"the option lags is {lags!r:.60}; give true or false")
        self.training_days, self._lags = training_days, lags

    def setup(self) -> None:
        if self._lags is None:
            self._lags = self.signal != "space_heat_kw"

    def prepare(self, time: datetime, past: Floats, weather: Floats) -> None:
        from cosim.forecast.rnn_network import train

        days, least = past.shape[1] * self.step_s // DAY_S, LEAST_DAYS + self.history_days
        if days < least:
            raise InputError(
                f"rnn needs {least:g} days of data before {format_time(time)} to learn from, but "
                f"the study's files hold {days}; give longer files, start later, or use last-week"
            )
        past, weather = (self._quarters(rows, time, days * DAY) for rows in (past, weather))
        self._sizes = np.abs(past).mean(axis=1, keepdims=True)
        self._floor = 0.0 if past.min() >= 0 else -np.inf
        values = self._relative(past)
        shared = self._shared(time - timedelta(days=days - 7), weather[:, WEEK:])
        self._network = train(shared, self._lagged(values), values[:, WEEK:], DAY, self.seed)

    def predict_from(self, time: datetime, past: Floats, weather: Floats, ahead: Floats) -> Floats:
        from cosim.forecast.rnn_network import run

        wanted = Clock(time, self.step_s, ahead.shape[1])
        hours = -(-wanted.steps * self.step_s // 3600)
        quarters = Clock(time, QUARTER_S, 4 * hours)
        # The network takes whole hours, so the forecast's last value fills the last one.
        ahead = np.hstack([ahead, np.repeat(ahead[:, -1:], 3600 // self.step_s + 1, axis=1)])
        ahead = _onto(ahead, wanted.window(0, ahead.shape[1]), quarters)
        weather = np.hstack([self._quarters(weather, time, DAY), ahead])
        values = self._relative(self._quarters(past, time, WEEK + DAY))
        # More than a day ahead, "a day ago" is still to come; the last day stands in for it.
        values = np.hstack([values, repeat(values, DAY, quarters.steps)])
        shared = self._shared(time - timedelta(days=1), weather)
        made = run(self._network, shared, self._lagged(values))[:, DAY:] * self._sizes
        return _onto(made.clip(self._floor), quarters, wanted)

    def _quarters(self, past: Floats, time: datetime, count: int) -> Floats:
        """The last `count` quarter hours of `past`, which ends at `time`."""
        held = Clock(time, self.step_s, 0).window(-past.shape[1], 0)
        return _onto(past, held, Clock(time, QUARTER_S, 0).window(-count, 0))

    def _relative(self, values: Floats) -> Floats:
        return values / np.where(self._sizes > 0, self._sizes, 1)

    def _lagged(self, values: Floats) -> Floats:
        """(buildings, quarters, lags) for all but the first week of `values`."""
        both = np.stack([values[:, WEEK - DAY : -DAY], values[:, :-WEEK]], axis=-1)
        return both if self._lags else both[..., :0]

    def _shared(self, start: datetime, weather: Floats) -> Floats:
        """(quarters, inputs): season, weekday, time of day, temperature and global irradiance."""
        from cosim.inputs.times.zones import time_zone

        zone, first_s = time_zone(self.zone), start.timestamp()
        times_s = (first_s + k * QUARTER_S for k in range(weather.shape[1]))
        times = [datetime.fromtimestamp(time_s, zone) for time_s in times_s]
        year = [(t.month + t.day / 31) / 12 for t in times]
        day = np.array([(t.hour + t.minute / 60) / 24 for t in times])
        weekday = np.array([t.weekday() for t in times])
        angles = 2 * np.pi * np.array([year, day, 2 * day])
        days = weekday == np.arange(7)[:, np.newaxis]
        outdoors = (weather[0] - 10) / 8, weather[1] / 300
        return np.vstack([np.sin(angles), np.cos(angles), days, *outdoors]).T


def _onto(rows: Floats, source: Clock, target: Clock) -> Floats:
    return np.array([resample(row, source, target) for row in rows])
