"""One quantity of the weather as its files give it, and its means over a clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import gcd

import numpy as np

from cosim.arrays import Floats
from cosim.clock import DAY_S, Clock, format_time
from cosim.errors import InputError
from cosim.inputs.series.series import FileSeries, edges_s
from cosim.inputs.times.resampling import QUARTER_S, means_between, resample
from cosim.inputs.times.zones import instant
from cosim.inputs.weather.reference_years import spread

AIR, GLOBAL, DIFFUSE = "outdoor_c", "ghi_w_m2", "dhi_w_m2"
DIRECT, NORMAL = "bhi_w_m2", "dni_w_m2"  # on the horizontal, and facing the sun

Site = tuple[float, float]


def limits(signal: str) -> tuple[float, float]:
    """Pyranometers read a little below zero at night."""
    return (-90.0, 60.0) if signal == AIR else (-20.0, 1600.0)


@dataclass(frozen=True)
class Quantity:
    """`series` has the one column `signal`, and `column` tells the user where that came from.

    A temperature with `read_at` was read that far into its interval, from 0 to 1. Irradiance is
    the mean over its interval moved by `late_s`; a `smooth` one is spread over quarter hours.
    """

    signal: str
    series: FileSeries
    column: str
    read_at: float | None = None
    late_s: Floats | float = 0.0
    smooth: bool = False
    unit: str | None = None

    @property
    def values(self) -> Floats:
        return self.series.columns[self.signal]

    def own_span(self, step_s: int) -> Clock:
        """Even of a typical year."""
        span = replace(self.series, typical_offset_s=None).span(step_s)
        assert span is not None
        return span

    def on(self, clock: Clock) -> Floats:
        """NaN where a gap touches a step, and outside the files."""
        fine_s = QUARTER_S if self.smooth else gcd(clock.step_s, self.series.step_s, QUARTER_S)
        own = self.own_span(fine_s if fine_s >= 60 else gcd(clock.step_s, QUARTER_S))
        fine = FileSeries.even(self.series.name, own, {self.signal: self._means(own)})
        if self.series.typical_offset_s is None:
            means = resample(fine.columns[self.signal], own, clock).copy()
            ticks_s, (first_s, last_s) = edges_s(clock), edges_s(own)[[0, -1]]
            means[(ticks_s[:-1] < first_s) | (ticks_s[1:] > last_s)] = np.nan
        else:
            typical = replace(fine, typical_offset_s=self.series.typical_offset_s)
            means = typical.on(clock, self.signal).copy()
        means[self.series.gaps_on(clock, self.signal)] = np.nan
        return means

    def _means(self, clock: Clock) -> Floats:
        first_s = self.series.edges_s[0]
        own_s, wanted_s = self.series.edges_s - first_s, edges_s(clock) - first_s
        values, sound = self.values, ~np.isnan(self.values)
        if self.read_at is not None:
            read_s = own_s[:-1] + self.read_at * np.diff(own_s)
            wraps = self.series.typical_offset_s is not None and own_s[-1] <= 366 * DAY_S
            period = own_s[-1] if wraps and sound.all() else None
            middles_s = wanted_s[:-1] + clock.step_s / 2
            return np.asarray(np.interp(middles_s, read_s[sound], values[sound], period=period))
        if not sound.all():  # so that a gap does not darken its neighbours
            values = np.interp(own_s[:-1], own_s[:-1][sound], values[sound])
        amounts, moved_s = values * np.diff(own_s), own_s + self.late_s
        # The first and last intervals stretch or shrink to the file's ends, so no energy is lost.
        least_s = self.series.step_s / 4
        moved_s[0], moved_s[-1] = (
            min(0, moved_s[1] - least_s),
            max(own_s[-1], moved_s[-2] + least_s),
        )
        if self.smooth:
            return spread(amounts / 3600, moved_s / 3600, wanted_s / 3600)
        if not np.any(self.late_s):
            return means_between(values, own_s, wanted_s)
        whole_s = moved_s.round().astype(np.int64)
        return means_between(amounts / np.diff(whole_s), whole_s, wanted_s)


@dataclass(frozen=True)
class WeatherFile:
    """`fixed_zone` if the format has a clock of its own, on which the key `zone` has no effect."""

    kind: str
    quantities: dict[str, Quantity]
    site_deg: Site | None
    zone_text: str
    fixed_zone: bool = False


def join(parts: Sequence[Quantity]) -> Quantity:
    """Files that follow each other, or overlap and agree."""
    first, signal = parts[0], parts[0].signal
    if len(parts) == 1:
        return first
    name = ", ".join(part.series.name for part in parts)
    fix = f"give files of one kind, or choose the column in `weather.columns.{signal}`"
    if any(part.series.typical_offset_s is not None for part in parts):
        raise InputError(f"{name}: each holds {signal}, and a typical year cannot be joined; {fix}")
    if len({(part.read_at, part.late_s) for part in parts}) > 1:
        raise InputError(f"{name}: their times do not mean the same for {signal}; {fix}")
    all_s = np.unique(np.concatenate([part.series.edges_s for part in parts]))
    values = np.full(len(all_s) - 1, np.nan)
    for part in parts:
        start, stop = np.searchsorted(all_s, part.series.edges_s[[0, -1]])
        own = part.values[np.searchsorted(part.series.edges_s, all_s[start:stop], "right") - 1]
        held = values[start:stop]
        for time_s in all_s[start:stop][np.abs(own - held) > 1e-9][:1].tolist():
            raise InputError(
                f"{place_at(part.series, time_s)}: an earlier file has another value of {signal} "
                f"for {format_time(instant(time_s))}; {fix}"
            )
        values[start:stop] = np.where(np.isnan(own), held, own)

    def holding(time_s: int) -> FileSeries | None:
        every = (part.series for part in parts)
        return next((own for own in every if own.edges_s[0] <= time_s < own.edges_s[-1]), None)

    def why_gap(column: str, time_s: int) -> str:
        if own := holding(time_s):
            return own.why_gap(column, time_s)
        return f"{name}: none has {signal} for {format_time(instant(time_s))}"

    series = FileSeries(
        name, all_s, min(part.series.step_s for part in parts), {signal: values}, why_gap=why_gap,
        place_at=lambda time_s: place_at(holding(time_s) or first.series, time_s),
    )  # fmt: skip
    return replace(first, series=series, smooth=all(part.smooth for part in parts))


def place_at(series: FileSeries, time_s: int) -> str:
    return series.place_at(time_s) if series.place_at else series.name
