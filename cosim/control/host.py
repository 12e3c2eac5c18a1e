"""The controller host: decides who is due, shows them the plant, and holds their setpoints."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.clock import Clock
from cosim.control.bench import Names, Packet
from cosim.control.guard import Guard
from cosim.control.links import Links
from cosim.control.seat import Seat
from cosim.control.seated import Command, Fault, Needs
from cosim.control.seats import seed_for
from cosim.control.supervisor import Supervisor
from cosim.district.wiring import Row, Signals
from cosim.errors import InputError, Problems
from cosim.forecast.service import Forecasts
from cosim.layout import Layout
from cosim.study.load import Case


@dataclass
class _Group:
    """Seats with the same needs. `total` sums the sensors over the current period."""

    needs: Needs
    seats: list[int]
    rows: Ints
    total: Floats | float = 0.0


class Host:
    """`layout` is that of its own recorded row: counts, and the controllers' outputs."""

    def __init__(
        self,
        case: Case,
        seats: Sequence[Seat],
        signals: Signals,
        grid: Layout,
        forecasts: Forecasts,
        clock: Clock,
        warmup: int,
        cleanup: ExitStack,
    ) -> None:
        guards, seats = [s for s in seats if s.guards], [s for s in seats if not s.guards]
        self._seats, self._forecasts, self._clock, self._warmup = seats, forecasts, clock, warmup
        control, plant = case.settings.controller, signals.layout
        names = Names(
            plant.building + grid.building, plant.district + grid.district, *forecasts.names
        )
        sensors = names.building_sensors + names.district_sensors
        self._sensor_slots = _sensor_slots(plant, grid)
        self._is_state = np.array([name in signals.states for name in sensors])
        problems = Problems()
        with problems.gather(case.place("controller.realism.sensors")):
            seed = seed_for(case.settings.seed, "links")
            self._links = Links(control.realism, sensors, clock.step_s, seed)
        problems.raise_any()
        self._supervisor = Supervisor(control, seats, names, clock, cleanup)
        members: dict[Needs, list[int]] = {}
        for number, needs in self._supervisor.needs.items():
            members.setdefault(needs, []).append(number)
        self._groups = [_Group(needs, own, self._rows(own)) for needs, own in members.items()]
        self._spare_steps = max(map(self._steps, self._supervisor.spare_needs.values()), default=0)
        self.layout = self._own_layout(sensors, plant.buildings, bool(guards))
        self._defaults = {
            (name, row): signals.initial[row, setpoint.signal]
            for row, own in signals.setpoints.items()
            for name, setpoint in own.items()
        }
        self._slots: dict[tuple[str, Row], int] = {key: n for n, key in enumerate(self._defaults)}
        everyone: list[tuple[Sequence[str], Row]] = [(self.layout.district, None)]
        for own, row in everyone + [(self.layout.building, r) for r in range(plant.buildings)]:
            self._slots |= {(name, row): len(self._slots) + n for n, name in enumerate(own)}
        self._held = [*self._defaults.values(), *[np.nan] * self.layout.size]
        self._commanded: dict[int, dict[tuple[str, Row], None]] = {}
        self._standing_in: set[int] = set()
        self._falls_back = control.on_error == "fallback"
        self._fallbacks = 0
        self._guard = None
        if guards:
            self._guard = Guard(control, guards, names, signals, self._slots, clock, cleanup)

    def _own_layout(self, sensors: Sequence[str], buildings: int, guarded: bool) -> Layout:
        counts = ["messages_lost"] * self._links.lossy + ["guard_interventions"] * guarded
        district = dict.fromkeys(["controller_fallbacks", *counts])
        building: dict[str, None] = {}
        for number, needs in self._supervisor.needs.items():
            seat = self._seats[number]
            own, other = (
                (district, building) if seat.site.name == "district" else (building, district)
            )
            for name in needs.outputs:
                if name in (*sensors, *other, *seat.site.setpoints, "time", "building"):
                    raise InputError(f"{seat.place}: the output '{name}' is taken; rename it")
                own[name] = None
        return Layout(tuple(district), tuple(building), buildings)

    def _rows(self, seats: Sequence[int]) -> Ints:
        return np.array([row for n in seats for row in self._seats[n].rows], dtype=np.int64)

    def _steps(self, needs: Needs) -> int:
        """The horizon in whole periods, counted in sync steps."""
        return -(-needs.horizon_s // needs.period_s) * needs.period_s // self._clock.step_s

    @property
    def forecast_period(self) -> int:
        """Steps between the turns of the most frequent controller that asks for forecasts."""
        asking = (g.needs.period_s for g in self._groups if g.needs.horizon_s or self._spare_steps)
        return min(asking, default=self._clock.step_s) // self._clock.step_s

    def step(self, tick: int, plant: Floats, grid: Floats) -> tuple[Floats, Floats]:
        """The setpoints for this step, and the host's own row to record."""
        sensors = self._links.sense(np.concatenate((plant, grid))[self._sensor_slots])
        if due := [
            (g, seen) for g in self._groups if (seen := self._sees(g, tick, sensors)) is not None
        ]:
            self._ask(tick, due)
        held, slots = self._held, self._slots
        for command in self._links.deliver(tick):
            for name, row, value in command:
                held[slots[name, row]] = value
        values, count = np.array(held), len(self._defaults)
        if self._guard:
            begun, faults = self._guard.check(tick, sensors, values[:count])
            values[slots["guard_interventions", None]] = begun
            self._fallbacks += faults
        values[count] = self._fallbacks
        if tick >= self._warmup:  # those of the warm-up are counted in the first row
            self._fallbacks = 0
        if self._links.lossy:
            values[count + 1] = self._links.lost
        return values[:count], values[count:]

    def bridge(self, seen: int, tick: int, sensors: Floats) -> int:
        """Mends the sums over longer periods if the steps between `seen` and `tick` were missed.

        Gives the tick by which every controller that missed a turn will have had another.
        """
        current_from = 0
        for group in self._groups:
            period = group.needs.period_s // self._clock.step_s
            last_turn, lost = (tick - 1) // period * period, tick - 1 - seen
            if last_turn > seen:
                group.total, lost = 0.0, tick - 1 - last_turn
                current_from = max(current_from, last_turn + period)
            if lost:
                group.total = group.total + lost * sensors[self._sensor_slots]
        return current_from

    def _sees(self, group: _Group, tick: int, sensors: Floats) -> Floats | None:
        """The sensors over the group's period, if it is due."""
        period = group.needs.period_s // self._clock.step_s
        if period > 1 and tick:
            group.total = group.total + sensors
            if tick % period:
                return None
            sensors, group.total = np.where(self._is_state, sensors, group.total / period), 0.0
        # A controller that is still computing misses its turn.
        busy = max(1, -(-self._links.latency // period))
        return None if tick // period % busy else sensors

    def _ask(self, tick: int, due: Sequence[tuple[_Group, Floats]]) -> None:
        steps = max(self._spare_steps, *(self._steps(group.needs) for group, _ in due))
        forecast, shared = self._forecasts.at(tick, steps, len(due[0][1]))

        def packet(seats: Sequence[int], rows: Any, needs: Needs, seen: Floats) -> Packet:
            period, steps = needs.period_s // self._clock.step_s, self._steps(needs)
            own = _per_period(forecast.take(rows, axis=0), steps, period)
            return Packet(seats, seen.take(rows, axis=0), own, _per_period(shared, steps, period))

        packets = []
        for group, seen in due:
            ready = self._supervisor.ready(group.seats) if self._falls_back else group.seats
            rows = group.rows if len(ready) == len(group.seats) else self._rows(ready)
            packets.append(packet(ready, rows, group.needs, seen))
        answers = self._supervisor.step(tick, packets)
        for group, seen in due:
            for number in group.seats:
                answer = answers.get(number)
                if answer is None or isinstance(answer, Fault):
                    self._fallbacks += 1
                    spare = self._supervisor.stand_in(tick, number, partial(packet, seen=seen))
                    answer = self._hand_over(number, spare, True)
                elif self._falls_back:
                    answer = self._hand_over(number, answer, False)
                self._links.send(tick, answer)

    def _hand_over(self, number: int, command: Command, standing_in: bool) -> Command:
        """When a seat changes hands, what the one before had set returns to its start value."""
        commanded, undo = self._commanded.setdefault(number, {}), []
        if standing_in != (number in self._standing_in):
            self._standing_in ^= {number}
            undo = [(*key, self._defaults.get(key, np.nan)) for key in commanded]
            commanded.clear()
        commanded |= {(name, row): None for name, row, _ in command}
        return [*undo, *command]

    def summary(self) -> dict[str, Any]:
        summary = self._supervisor.summary()
        return summary | {"faults": summary["faults"] + (self._guard.faults if self._guard else [])}

    def get_state(self) -> dict[str, Any]:
        return {
            "controllers": self._supervisor.get_state(),
            "forecasters": self._forecasts.get_state(),
            "links": self._links.get_state(),
            "totals": [np.asarray(group.total).tolist() for group in self._groups],
            "held": {key: self._held[slot] for key, slot in self._slots.items()},
            "commanded": self._commanded,
            "standing_in": self._standing_in,
            "fallbacks": self._fallbacks,
            "guard": self._guard.get_state() if self._guard else None,
        }

    def set_state(self, state: dict[str, Any]) -> None:
        self._supervisor.set_state(state["controllers"])
        self._forecasts.set_state(state["forecasters"])
        self._links.set_state(state["links"])
        for group, total in zip(self._groups, state["totals"], strict=True):
            group.total = np.array(total)
        for key, value in state["held"].items():
            self._held[self._slots[key]] = value
        self._commanded, self._standing_in = state["commanded"], state["standing_in"]
        self._fallbacks = state["fallbacks"]
        if self._guard:
            self._guard.set_state(state["guard"])


def _per_period(forecast: Floats, steps: int, period: int) -> Floats:
    if period == 1:
        return np.ascontiguousarray(forecast[..., :steps])
    shape = (*forecast.shape[:-1], steps // period, period)
    means: Floats = forecast[..., :steps].reshape(shape).mean(-1)
    return means


def _sensor_slots(plant: Layout, grid: Layout) -> Ints:
    """For each building, where its sensors are in the plant's and the grid's arrays joined."""
    district, building = plant.split(np.arange(plant.size, dtype=float))
    grid_district, grid_building = grid.split(plant.size + np.arange(grid.size, dtype=float))
    shared = np.tile(np.concatenate((district, grid_district)), (plant.buildings, 1))
    return np.hstack((building, grid_building, shared)).astype(np.int64)
