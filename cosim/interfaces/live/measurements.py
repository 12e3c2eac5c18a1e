"""Turns measurements, whenever they were taken, into a value for each step."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import select

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.execution.setup import Setup
from cosim.interfaces.live.data_points import DataPoints
from cosim.interfaces.live.database import Database
from cosim.interfaces.live.tables import MEASUREMENTS

_NAMES_IN_A_QUERY = 900  # below every dialect's limit on parameters


def read(
    database: Database,
    names: Sequence[str],
    is_state: NDArray[np.bool_],
    clock: Clock,
    max_age_s: float,
) -> Floats:
    """(names, steps) as known at the start of each step; NaN where stale, missing or no number.

    A state is its newest sample. Any other signal is the mean of the samples in the step just
    ended, or the newest if there are none.
    """
    times_s = clock.start.timestamp() + clock.step_s * np.arange(clock.steps)
    table, oldest_s = MEASUREMENTS.c, float(times_s[0]) - max(max_age_s, clock.step_s)
    query = select(table.signal, table.time_s, table.value).order_by(table.time_s)
    query = query.where(table.time_s.between(oldest_s, float(times_s[-1])))
    if len(names) <= _NAMES_IN_A_QUERY:
        query = query.where(table.signal.in_(names))
    samples: dict[str, list[tuple[float, float]]] = {}
    for name, time_s, value in database.transact(lambda link: link.execute(query).all()):
        # SQLite keeps text that is written to a column of numbers.
        samples.setdefault(name, []).append((time_s, value if type(value) is float else np.nan))
    result = np.full((len(names), clock.steps), np.nan)
    for row, name in enumerate(names):
        if name not in samples:
            continue
        taken_s, values = np.array(samples[name]).T
        good, stop = np.isfinite(values), taken_s.searchsorted(times_s, "right")
        usable = (stop > 0) & good[stop - 1] & (times_s - taken_s[stop - 1] <= max_age_s)
        result[row, usable] = values[stop - 1][usable]
        if not is_state[row]:
            first = taken_s.searchsorted(times_s - clock.step_s, "right")
            for step in np.flatnonzero(usable & (stop - first > 1)):
                within = slice(first[step], stop[step])
                result[row, step] = values[within][good[within]].mean()
    return result


class MeasuredProfiles:
    """Writes measured profiles over the study's, in the arrays that the forecasters read."""

    def __init__(
        self, database: Database, setup: Setup, points: DataPoints, max_age_s: float
    ) -> None:
        self._database, self._clock, self._max_age_s = database, setup.clock, max_age_s
        inputs, measured = setup.inputs, set(points.sensors)
        self._offset = inputs.index(setup.clock.start)
        self._series = {}
        for arrays, owners in ((inputs.building, setup.names), (inputs.district, ["district"])):
            for signal, rows in arrays.items():
                if not (rows.flags.writeable and rows.flags.owndata):
                    rows = arrays[signal] = rows.copy()
                for owner, series in zip(owners, rows, strict=True):
                    if f"{owner}.{signal}" in measured:
                        self._series[f"{owner}.{signal}"] = series
        self._next = 1 - self._offset

    def learn(self, tick: int) -> None:
        """Catches up to `tick`. What is measured at a step's end belongs to that step."""
        day, means = self._clock.steps_per_day, np.zeros(len(self._series), dtype=bool)
        while self._series and self._next <= tick:
            first, self._next = self._next, min(self._next + day, tick + 1)
            window = self._clock.window(first, self._next)
            values = read(self._database, list(self._series), means, window, self._max_age_s)
            ticks = np.arange(first, self._next)
            at = self._offset + ticks - 1
            for series, own in zip(self._series.values(), values, strict=True):
                # At the very start no step has ended, and a simulated plant reads 0.
                known = ~np.isnan(own) & (ticks != 0)
                series[at[known]] = own[known]
                for gap in at[~known & (ticks > 0) & (at > 0)]:
                    series[gap] = series[gap - day if gap >= day else gap - 1]
