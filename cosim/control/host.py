"""The controller host: decides who is due, shows them the plant, and holds their setpoints."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.clock import Clock, stamp
from cosim.control.bench import Bench, Fault, Names, Packet
from cosim.control.seats import Seat
from cosim.district.series import Inputs
from cosim.district.wiring import Row, Signals
from cosim.errors import RunError
from cosim.forecast.service import Forecasts
from cosim.layout import Layout


@dataclass
class _Group:
    """Seats with the same period and horizon, counted in steps and in periods."""

    period: int
    horizon: int
    seats: list[int]
    rows: Ints | slice
    total: Floats | float = 0.0


class Host:
    def __init__(
        self,
        seats: Sequence[Seat],
        signals: Signals,
        grid: Layout,
        inputs: Inputs,
        forecasts: Forecasts,
        clock: Clock,
        cleanup: ExitStack,
    ) -> None:
        self._seats, self._forecasts, self._clock = seats, forecasts, clock
        plant = signals.layout
        names = Names(
            plant.building + grid.building,
            plant.district + grid.district,
            tuple(inputs.building),
            tuple(inputs.district),
        )
        self._sensor_slots = _sensor_slots(plant, grid)
        self._is_state = np.isin(names.building_sensors + names.district_sensors, [*signals.states])
        self._bench = Bench(names)
        cleanup.callback(self._bench.close)
        needs = self._bench.start(dict(enumerate(seats)))
        members: dict[tuple[int, int], list[int]] = {}
        for number, need in needs.items():
            key = (need.period_s // clock.step_s, -(-need.horizon_s // need.period_s))
            members.setdefault(key, []).append(number)
        self._groups = [
            _Group(*key, own, np.array([row for n in own for row in seats[n].rows]))
            for key, own in members.items()
        ]
        self.layout = Layout(("controller_fallbacks",), (), plant.buildings)
        keys = [(name, row) for row, own in signals.setpoints.items() for name in own]
        self._slots: dict[tuple[str, Row], int] = {key: slot for slot, key in enumerate(keys)}
        self._held = np.array(
            [signals.initial[row, signals.setpoints[row][name].signal] for name, row in keys]
        )

    def step(self, tick: int, plant: Floats, grid: Floats) -> tuple[Floats, Floats]:
        """The setpoints for this step, and the host's own row to record."""
        sensors = np.concatenate((plant, grid))[self._sensor_slots]
        due = []
        for group in self._groups:
            seen = sensors[group.rows]
            if group.period > 1 and tick:
                group.total = group.total + seen
                if tick % group.period:
                    continue
                seen, group.total = np.where(self._is_state, seen, group.total / group.period), 0.0
            due.append((group, seen))
        steps = max((group.period * group.horizon for group, _ in due), default=0)
        forecast, shared = self._forecasts.at(tick, steps, len(sensors))
        packets = [
            Packet(g.seats, seen, _per_period(forecast[g.rows], g), _per_period(shared, g))
            for g, seen in due
        ]
        time = self._clock.time(tick)
        for number, answer in self._bench.step(time, packets).items():
            if isinstance(answer, Fault):
                seat = self._seats[number]
                raise RunError(
                    f"The controller {seat.use} of {seat.site.name} failed at {stamp(time)}: "
                    + answer.cause
                )
            for name, row, value in answer:
                self._held[self._slots[name, row]] = value
        return self._held.copy(), np.zeros(1)


def _per_period(forecast: Floats, group: _Group) -> Floats:
    forecast = forecast[..., : group.horizon * group.period]
    if group.period == 1:
        return forecast
    means: Floats = forecast.reshape(*forecast.shape[:-1], group.horizon, group.period).mean(-1)
    return means


def _sensor_slots(plant: Layout, grid: Layout) -> Ints:
    """For each building, where its sensors are in the plant's and the grid's arrays joined."""
    district, building = plant.split(np.arange(plant.size, dtype=float))
    grid_district, grid_building = grid.split(plant.size + np.arange(grid.size, dtype=float))
    shared = np.tile(np.concatenate((district, grid_district)), (plant.buildings, 1))
    return np.hstack((building, grid_building, shared)).astype(np.int64)
