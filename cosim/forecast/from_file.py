"""Forecasts that were issued earlier, from a file."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from cosim.arrays import Floats
from cosim.clock import DAY_S, Clock, format_time
from cosim.district.input_files import read_options
from cosim.errors import InputError, Problems
from cosim.forecast.forecasters import Forecaster, repeat
from cosim.inputs.forecast_file import ForecastFile, IssuedForecasts
from cosim.inputs.times.resampling import resample
from cosim.inputs.times.zones import instant
from cosim.study.keys.data import FileOptions
from cosim.study.load import Case


class Replay(Forecaster):
    """The latest forecast in a file that was issued by now; naive where that has no value."""

    __slots__ = ("_issues", "_latest")  # the file's data, which this keeps out of checkpoints

    def __init__(
        self,
        file: str,
        zone: str | None = None,
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        date_order: str | None = None,
    ) -> None:
        if not isinstance(file, str):
            raise InputError(f"the option file is {file!r:.60}; give the path of a file")
        given = {"zone": zone, "sheet": sheet, "encoding": encoding, "decimal": decimal}
        try:
            self._options = FileOptions.model_validate(given | {"date_order": date_order})
        except ValidationError as error:
            problems = [
                f"the option {d['loc'][0]} is {d['input']!r:.60}; it "
                + d["msg"].removeprefix("Value error, ").removeprefix("Input ")
                for d in error.errors()
            ]
            raise InputError(*problems) from None
        self._file = file
        self._issues: IssuedForecasts | None = None
        self._latest: tuple[int, int, Floats] | None = None
        self.asked = self.replaced = 0

    def predict(self, time: datetime, past: Floats, steps: int) -> Floats:
        made, now_s = np.full((len(past), steps), np.nan), round(time.timestamp())
        if issues := self._issues:
            number = int(issues.issued_s.searchsorted(now_s, "right")) - 1
            if number >= 0:
                if self._latest is None or self._latest[0] != number:
                    self._latest = number, *_resampled(*issues.forecast(number), self.step_s)
                _, first, values = self._latest
                ticks = now_s // self.step_s - first + np.arange(steps)
                held = (ticks >= 0) & (ticks < values.shape[1])
                made[:, held] = values[:, ticks[held]]
        gaps = np.isnan(made)
        self.asked, self.replaced = self.asked + made.size, self.replaced + int(gaps.sum())
        return np.where(gaps, repeat(past, DAY_S // self.step_s, steps), made)


def load_files(
    case: Case, from_files: Mapping[str, tuple[Replay, Sequence[str]]], clock: Clock
) -> None:
    """Gives each forecaster its signal's columns, of the owners named. A file is read once."""
    problems, read, named = Problems(), cache(ForecastFile), case.settings.forecast.signals
    lacking: dict[str, str] = {}
    for signal, (forecaster, owners) in from_files.items():
        key = f"forecast.signals.{signal}" if signal in named else "forecast"
        with problems.gather():
            options = read_options(forecaster._options, "forecast.options")
            file = read(Path(forecaster._file), options)
            if columns := file.columns(signal, owners):
                forecaster._issues = file.read(signal, columns)
                _check_period(file.path, forecaster._issues, clock)
            else:
                lacking[signal] = (
                    f"{case.place(key)}: {file.path} has no column {owners[0]}.{signal}; add it, "
                    "or choose another forecaster"
                )
    # As the default, a file may leave some signals to naive.
    by_default = [signal for signal in from_files if signal not in named]
    refused = [signal for signal in lacking if signal in named]
    for signal in refused + by_default[:1] * all(signal in lacking for signal in by_default):
        problems.add(lacking[signal])
    problems.raise_any()


def _check_period(path: Path, issues: IssuedForecasts, clock: Clock) -> None:
    first, last = instant(issues.issued_s[0]), instant(issues.valid_s.max() + issues.step_s)
    if first >= clock.end or last <= clock.start:
        raise InputError(
            f"{path} covers {format_time(first)} to {format_time(last)}, but the run is from "
            f"{clock.period}; give another file, or change --start"
        )


def _resampled(source: Clock, values: Floats, step_s: int) -> tuple[int, Floats]:
    """The first whole step since 1970 that is covered, and the means; NaN if a part is missing."""
    first = -(-round(source.start.timestamp()) // step_s)
    steps = max(0, round(source.end.timestamp()) // step_s - first)
    target, gaps = Clock(instant(first * step_s), step_s, steps), np.isnan(values)
    means = np.array([resample(row, source, target) for row in np.nan_to_num(values)])
    for row in np.flatnonzero(gaps.any(axis=1)):
        means[row, resample(gaps[row].astype(float), source, target) > 1e-9] = np.nan
    return first, means
