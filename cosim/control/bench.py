"""The controllers of one process. The same code serves every placement, so results are equal."""

import pickle
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from time import monotonic
from typing import NamedTuple

import cloudpickle

from cosim.arrays import Floats
from cosim.control.api import Observation
from cosim.control.seat import Seat
from cosim.control.seated import Command, Fault, Needs, Seated
from cosim.control.watchdog import Overdue, Watchdog
from cosim.errors import InputError
from cosim.plugins import user_traceback

SETUP_TIMEOUT_S = 120.0  # at the least; importing and compiling take longer than a step

Answer = Command | Fault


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


def hang(timeout_s: float) -> str:
    return f"it gave no answer within controller.timeout_s ({timeout_s:g} s)"


class Bench:
    """Controllers by seat number."""

    def __init__(self, names: Names, timeout_s: float) -> None:
        self._names, self._timeout_s = names, timeout_s
        self._sensor_names = names.building_sensors + names.district_sensors
        self._seated: dict[int, Seated] = {}

    def start(self, number: int, seat: Seat, state: bytes | None = None) -> Needs:
        """Starts a controller, in place of the one in that seat."""
        self._dismiss(number)
        try:
            with Watchdog(max(self._timeout_s, SETUP_TIMEOUT_S)):
                seated = self._seated[number] = Seated(seat)
                if state is not None:
                    seated.controller.set_state(pickle.loads(state))
        except InputError:
            raise
        except (Overdue, Exception) as error:
            raise InputError(
                f"{seat.place}: {seat.use} could not start for {seat.site.name}:\n"
                + user_traceback(error)
            ) from None
        return seated.needs

    def step(self, time: datetime, packets: Sequence[Packet]) -> Iterator[tuple[int, Answer]]:
        limit_s = self._timeout_s
        with Watchdog(limit_s) as watchdog:
            for packet in packets:
                for number, obs in self._observations(time, packet):
                    try:
                        watchdog.since = started = monotonic()
                        answer = self._seated[number].step(obs)
                        watchdog.since = None
                        if monotonic() - started > limit_s:
                            answer = Fault(hang(limit_s), costly=True)
                    except Overdue as error:
                        watchdog.since = None
                        answer = Fault(f"{hang(limit_s)}\n{user_traceback(error)}", costly=True)
                    yield number, answer

    def _observations(self, time: datetime, packet: Packet) -> Iterator[tuple[int, Observation]]:
        names = self._names
        packet.district_forecast.flags.writeable = False  # all buildings share it
        shared = dict(zip(names.district_forecasts, packet.district_forecast, strict=False))
        sensors, row = packet.sensors.tolist(), 0
        for number in packet.seats:
            seated = self._seated[number]
            site, stop = seated.seat.site.name, row + len(seated.seat.rows)
            if seated.is_district:
                yield number, observe(time, names, site, packet, slice(row, stop))
            else:
                forecast, own = shared.copy(), packet.forecast[row]
                for column, name in enumerate(names.building_forecasts):
                    forecast[name] = own[column]
                readings = dict(zip(self._sensor_names, sensors[row], strict=False))
                yield number, Observation(time, site, readings, forecast)
            row = stop

    def states(self) -> Mapping[int, bytes | Fault]:
        states: dict[int, bytes | Fault] = {}
        for number, seated in self._seated.items():
            try:
                states[number] = cloudpickle.dumps(seated.controller.get_state())
            except Exception as error:
                states[number] = Fault(f"the state of {seated.seat.use} cannot be saved: {error}")
        return states

    def close(self) -> None:
        for number in list(self._seated):
            self._dismiss(number)

    def _dismiss(self, number: int) -> None:
        if seated := self._seated.pop(number, None):
            try:
                with suppress(Overdue), Watchdog(self._timeout_s):
                    seated.controller.close()
            except Exception as error:
                warnings.warn(f"{seated.seat.use} failed to close: {error!r}", stacklevel=1)
