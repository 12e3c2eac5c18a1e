"""Calls controllers and checks their answers. The same code runs in whichever process has them."""

import copy
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from cosim.arrays import Floats
from cosim.control.api import District, Observation
from cosim.control.seats import Seat, controller_class
from cosim.errors import InputError, suggest
from cosim.plugins import user_traceback

_TOLERANCE = 1e-6  # solvers miss a bound by about this much

# A setpoint or output: its name, its building's row (None for the district), its value.
Command = list[tuple[str, int | None, float]]


class Fault(NamedTuple):
    cause: str


class Needs(NamedTuple):
    period_s: int
    horizon_s: int
    outputs: tuple[str, ...]


@dataclass(frozen=True)
class Names:
    """The columns of a packet. Sensors list the buildings' signals first."""

    building_sensors: tuple[str, ...]
    district_sensors: tuple[str, ...]
    building_forecasts: tuple[str, ...]
    district_forecasts: tuple[str, ...]


class Packet(NamedTuple):
    """What some seats see at one time, with a row for each of their buildings, in order."""

    seats: Sequence[int]
    sensors: Floats
    forecast: Floats
    district_forecast: Floats


class _Refused(Exception):
    pass


class Seated:
    """A controller that has been set up."""

    def __init__(self, seat: Seat) -> None:
        self.seat = seat
        self.is_district = isinstance(seat.site, District)
        try:
            self.controller = controller_class(seat.use)(**copy.deepcopy(seat.options))
            period_s = seat.period_s or self.controller.period_s or seat.site.step_s
            if period_s % seat.site.step_s or period_s < 0:
                raise InputError(
                    f"the period of {period_s} s must be a multiple of time.step_s "
                    f"({seat.site.step_s})"
                )
            site = replace(seat.site, step_s=int(period_s))
            setattr(self.controller, "district" if self.is_district else "building", site)
            self.controller.setup(site)
            outputs = tuple(self.controller.outputs)
            self.needs = Needs(site.step_s, int(self.controller.horizon_s), outputs)
        except InputError as error:
            raise InputError(*(f"{seat.place}: {text}" for text in error.problems)) from None
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{seat.place}: {seat.use} could not be set up for {seat.site.name}:\n"
                + user_traceback(error)
            ) from None
        largest = sys.float_info.max
        self._ranges = {
            name: (max(low, -largest), min(high, largest))
            for name, (low, high) in site.setpoints.items()
        }
        self._row = None if self.is_district else seat.rows[0]

    def step(self, obs: Observation) -> Command | Fault:
        try:
            answer = self.controller.step(obs)
        except (Exception, SystemExit) as error:
            return Fault(f"it raised an exception\n{user_traceback(error)}")
        try:
            return self.command(answer)
        except _Refused as refusal:
            return Fault(str(refusal))

    def command(self, answer: Any) -> Command:
        if type(answer) is not dict and not isinstance(answer, Mapping):
            raise _Refused(f"step returned {answer!r:.80}, not a dict of setpoints")
        command: Command = []
        for name, value in answer.items():
            if name in self._ranges:
                command.append((name, self._row, _number(name, value, *self._ranges[name])))
            elif name in self.needs.outputs:
                command.append((name, self._row, _number(name, value)))
            else:
                command += self._for_buildings(name, value)
        return command

    def _for_buildings(self, name: Any, values: Any) -> Command:
        buildings = getattr(self.seat.site, "buildings", [])
        if not any(name in building.setpoints for building in buildings):
            known = {key for site in [self.seat.site, *buildings] for key in site.setpoints}
            raise _Refused(f"it returned the unknown signal '{name}'; {suggest(str(name), known)}")
        try:
            values = np.broadcast_to(values, len(buildings)).tolist()
        except ValueError:
            raise _Refused(f"{name} needs one value, or {len(buildings)}: one a building") from None
        return [
            (name, row, _number(f"{site.name}.{name}", value, *site.setpoints[name]))
            for site, row, value in zip(buildings, self.seat.rows, values, strict=True)
            if name in site.setpoints
        ]


def _number(name: str, value: Any, low: float | None = None, high: float = math.inf) -> float:
    """Without `low`, the value is only recorded, and may be NaN."""
    if type(value) is not float:
        try:
            if isinstance(value, str | bytes):
                raise TypeError
            value = float(value)
        except (TypeError, ValueError, OverflowError):
            raise _Refused(f"it returned {value!r:.80} for {name}, which is no number") from None
    if low is None or (low <= value <= high and value != math.inf):
        return float(value)
    if not math.isfinite(value):
        raise _Refused(f"it returned {'NaN' if math.isnan(value) else value} for {name}")
    if low - _TOLERANCE <= value <= high + _TOLERANCE:
        return low if value < low else high
    raise _Refused(f"it returned {name} = {value:g}, outside the range {low:g} to {high:g}")


def observe(time: datetime, names: Names, site: str, packet: Packet, rows: slice) -> Observation:
    """A district controller's view of some rows of a packet."""
    sensors, count = packet.sensors[rows], len(names.building_sensors)
    return Observation(
        time,
        site,
        dict(zip(names.building_sensors, sensors[:, :count].T.copy(), strict=True))
        | dict(zip(names.district_sensors, sensors[0, count:].tolist(), strict=True)),
        dict(zip(names.building_forecasts, packet.forecast[rows].swapaxes(0, 1), strict=True))
        | dict(zip(names.district_forecasts, packet.district_forecast, strict=True)),
    )


class Bench:
    """The controllers of one process, by seat number."""

    def __init__(self, names: Names) -> None:
        self._names = names
        self._sensor_names = names.building_sensors + names.district_sensors
        self._seated: dict[int, Seated] = {}

    def start(self, seats: Mapping[int, Seat]) -> dict[int, Needs]:
        for number, seat in seats.items():
            self._seated[number] = Seated(seat)
        return {number: self._seated[number].needs for number in seats}

    def step(self, time: datetime, packets: Sequence[Packet]) -> dict[int, Command | Fault]:
        names, answers = self._names, {}
        for packet in packets:
            packet.district_forecast.flags.writeable = False  # all buildings share it
            shared = dict(zip(names.district_forecasts, packet.district_forecast, strict=False))
            sensors, row = packet.sensors.tolist(), 0
            for number in packet.seats:
                seated = self._seated[number]
                site, stop = seated.seat.site.name, row + len(seated.seat.rows)
                if seated.is_district:
                    obs = observe(time, names, site, packet, slice(row, stop))
                else:
                    forecast = shared.copy()
                    own = packet.forecast[row]
                    for column, name in enumerate(names.building_forecasts):
                        forecast[name] = own[column]
                    readings = dict(zip(self._sensor_names, sensors[row], strict=False))
                    obs = Observation(time, site, readings, forecast)
                answers[number], row = seated.step(obs), stop
        return answers

    def close(self) -> None:
        while self._seated:
            self._seated.popitem()[1].controller.close()
