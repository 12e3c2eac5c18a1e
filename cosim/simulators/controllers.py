"""The controllers' simulator: calls those that are due, and holds their setpoints."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.clock import Clock
from cosim.control.assignment import Assignment, seed_for
from cosim.control.guard import Guard
from cosim.control.instance import Command, Fault, Requirements
from cosim.control.observations import ObservationBatch, SignalNames
from cosim.control.realism import Communication
from cosim.control.supervision import Supervisor
from cosim.district.signals import Row, Signals
from cosim.errors import InputError
from cosim.forecast.service import Forecasts
from cosim.moved import current_keys
from cosim.results.kpis import standard_signals
from cosim.signal_layout import SignalLayout
from cosim.study.limits import check_forecast_size
from cosim.study.load import Case

_WARNING = "warning: "  # starts a note that the run repeats among its warnings


@dataclass
class _Group:
    """Controllers with the same period and horizon, in steps. `total` sums the sensors."""

    period: int
    horizon: int
    numbers: list[int]
    rows: Ints
    total: Floats | float = 0.0


class ControllerSimulator:
    """`layout` is that of its own recorded row: counts, and the controllers' outputs."""

    def __init__(
        self,
        case: Case,
        assignments: Sequence[Assignment],
        signals: Signals,
        grid: SignalLayout,
        forecasts: Forecasts,
        clock: Clock,
        warmup: int,
        cleanup: ExitStack,
    ) -> None:
        guards = [item for item in assignments if item.guards]
        self._assignments = assignments = [item for item in assignments if not item.guards]
        self._forecasts, self._clock, self._warmup = forecasts, clock, warmup
        control, plant = case.settings.controller, signals.layout
        names = SignalNames(
            plant.building + grid.building, plant.district + grid.district, *forecasts.names
        )
        sensors = names.sensors
        self._sensor_slots = sensor_slots(plant, grid)
        self._is_state = np.array([name in signals.states for name in sensors])
        self._communication = Communication(case, sensors, seed_for(case.settings.seed, "links"))
        self._supervisor = Supervisor(control, assignments, names, clock, cleanup)
        members: dict[Requirements, list[int]] = {}
        for number, requirements in self._supervisor.requirements.items():
            members.setdefault(requirements._replace(notes=()), []).append(number)
        self._groups = [_Group(*self._steps(r), own, self._rows(own)) for r, own in members.items()]
        fallbacks = map(self._steps, self._supervisor.fallback_requirements.values())
        self._fallback_horizon = max((horizon for _, horizon in fallbacks), default=0)
        series = plant.buildings * len(forecasts.names[0]) + len(forecasts.names[1])
        for group in self._groups:
            check_forecast_size(assignments[group.numbers[0]].place, group.horizon, series)
        check_forecast_size(case.place("controller.fallback"), self._fallback_horizon, series)
        self._renamed: dict[str, str] = {}
        self.layout = self._own_layout(sensors, signals, bool(guards))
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
        self._on_fallback: set[int] = set()
        self._falls_back = control.on_error == "fallback"
        self._fallback_count = 0
        self._guard = None
        if guards:
            self._guard = Guard(control, guards, names, signals, self._slots, clock, cleanup)

    def _own_layout(self, sensors: Sequence[str], signals: Signals, guarded: bool) -> SignalLayout:
        """An output is recorded under another name where a formula could mistake its own."""
        counts = ["messages_lost"] * self._communication.lossy + ["guard_interventions"] * guarded
        district = dict.fromkeys(["controller_fallbacks", *counts])
        building: dict[str, None] = {}
        sites = [s for a in self._assignments for s in getattr(a.site, "buildings", [a.site])]
        parameters = {name for site in sites for name in site.parameters}
        taken = {*sensors, *parameters, *standard_signals(), "time", "building"}
        setpoints = {name for own in signals.setpoints.values() for name in own}
        for number, requirements in self._supervisor.requirements.items():
            assignment = self._assignments[number]
            own, other = (
                (district, building) if assignment.site.name == "district" else (building, district)
            )
            for name in requirements.outputs:
                recorded = f"controller_{name}" if name in taken else name
                if name in setpoints or recorded in taken or recorded in other:
                    raise InputError(f"{assignment.place}: the output '{name}' is taken; rename it")
                if recorded != name:
                    self._renamed[name] = recorded
                own[recorded] = None
        return SignalLayout(tuple(district), tuple(building), signals.layout.buildings)

    def _rows(self, numbers: Sequence[int]) -> Ints:
        return np.array([row for n in numbers for row in self._assignments[n].rows], dtype=np.int64)

    def _steps(self, required: Requirements) -> tuple[int, int]:
        """The period, and the horizon rounded up to whole periods."""
        period = required.period_s // self._clock.step_s
        return period, -(-required.horizon_s // required.period_s) * period

    @property
    def forecast_period(self) -> int:
        """Steps between the calls of the most frequent controller that asks for forecasts."""
        asking = (group.period for group in self._groups if group.horizon or self._fallback_horizon)
        return min(asking, default=1)

    def step(self, tick: int, plant: Floats, grid: Floats) -> tuple[Floats, Floats]:
        """The setpoints for this step, and this simulator's own row to record."""
        sensors = self._communication.sense(np.concatenate((plant, grid))[self._sensor_slots])
        means = ((group, self._period_sensors(group, tick, sensors)) for group in self._groups)
        if due := [(group, seen) for group, seen in means if seen is not None]:
            self._call(tick, due)
        held, slots = self._held, self._slots
        for command in self._communication.deliver(tick):
            for name, row, value in command:
                held[slots[name, row]] = value
        values, count = np.array(held), len(self._defaults)
        if self._guard:
            begun, faults = self._guard.check(tick, sensors, values[:count])
            values[slots["guard_interventions", None]] = begun
            self._fallback_count += faults
        values[count] = self._fallback_count
        if tick >= self._warmup:  # those of the warm-up are counted in the first row
            self._fallback_count = 0
        if self._communication.lossy:
            values[count + 1] = self._communication.lost
        return values[:count], values[count:]

    def catch_up(self, seen: int, tick: int, sensors: Floats) -> int:
        """Mends the sums over longer periods if the steps between `seen` and `tick` were missed.

        Gives the tick by which every controller that missed a call will have had another.
        """
        current_from = 0
        for group in self._groups:
            period = group.period
            last_call, lost = (tick - 1) // period * period, tick - 1 - seen
            if last_call > seen:
                group.total, lost = 0.0, tick - 1 - last_call
                current_from = max(current_from, last_call + period)
            if lost:
                group.total = group.total + lost * sensors[self._sensor_slots]
        return current_from

    def _period_sensors(self, group: _Group, tick: int, sensors: Floats) -> Floats | None:
        """The sensors over the group's period, if it is due."""
        period = group.period
        if period > 1 and tick:
            group.total = group.total + sensors
            if tick % period:
                return None
            sensors, group.total = np.where(self._is_state, sensors, group.total / period), 0.0
        # A controller that is still computing misses its call.
        busy = max(1, -(-self._communication.latency // period))
        return None if tick // period % busy else sensors

    def _call(self, tick: int, due: Sequence[tuple[_Group, Floats]]) -> None:
        steps = max(self._fallback_horizon, *(group.horizon for group, _ in due))
        forecast, shared = self._forecasts.at(tick, steps, len(self._sensor_slots))

        def batch(numbers: list[int], rows: Any, seen: Floats, *timing: int) -> ObservationBatch:
            own = _per_period(forecast.take(rows, axis=0), *timing)
            common = _per_period(shared, *timing)
            return ObservationBatch(numbers, seen.take(rows, axis=0), own, common)

        batches = []
        for group, seen in due:
            ready = self._supervisor.ready(group.numbers) if self._falls_back else group.numbers
            rows = group.rows if len(ready) == len(group.numbers) else self._rows(ready)
            batches.append(batch(ready, rows, seen, group.period, group.horizon))
        answers = self._supervisor.step(tick, batches)
        if not (self._falls_back or self._renamed or self._communication.lossy):
            # No answer is a fault or can be lost, so they travel as one.
            given: list[Any] = [answers[number] for group, _ in due for number in group.numbers]
            self._communication.send(tick, list(chain.from_iterable(given)))
            return
        for group, seen in due:
            for number in group.numbers:
                answer = answers.get(number)
                if self._renamed and isinstance(answer, list):
                    answer = [(self._renamed.get(name, name), row, x) for name, row, x in answer]
                if answer is None or isinstance(answer, Fault):
                    self._fallback_count += 1
                    own = [
                        batch([n], rows, seen, *self._steps(required))
                        for n, rows, required in self._supervisor.fallbacks_of(number)
                    ]
                    answer = self._switch(
                        number, self._supervisor.fall_back(tick, number, own), True
                    )
                elif self._falls_back:
                    answer = self._switch(number, answer, False)
                self._communication.send(tick, answer)

    def _switch(self, number: int, command: Command, on_fallback: bool) -> Command:
        """At a switch to or from the fallback, earlier setpoints return to their start values."""
        commanded, undo = self._commanded.setdefault(number, {}), []
        if on_fallback != (number in self._on_fallback):
            self._on_fallback ^= {number}
            undo = [(*key, self._defaults.get(key, np.nan)) for key in commanded]
            commanded.clear()
        commanded |= {(name, row): None for name, row, _ in command}
        return [*undo, *command]

    def warnings(self) -> list[str]:
        return self._supervisor.warnings() + [
            f"the controller's output {name} is recorded as {recorded}, because its name is taken"
            for name, recorded in self._renamed.items()
        ]

    def notes(self) -> list[str]:
        return [note for note in self._said() if not note.startswith(_WARNING)]

    def setup_warnings(self) -> list[str]:
        return [note.removeprefix(_WARNING) for note in self._said() if note.startswith(_WARNING)]

    def _said(self) -> list[str]:
        own = self._supervisor.requirements.values()
        return list(dict.fromkeys(note for requirements in own for note in requirements.notes))

    def summary(self) -> dict[str, Any]:
        own = self._supervisor
        faults = own.faults + (self._guard.faults if self._guard else [])
        return {"placement": own.placement, "process_ids": own.process_ids, "faults": faults}

    def get_state(self) -> dict[str, Any]:
        return {
            "controllers": self._supervisor.get_state(),
            "forecasters": self._forecasts.get_state(),
            "communication": self._communication.get_state(),
            "totals": [np.asarray(group.total).tolist() for group in self._groups],
            "held": {key: self._held[slot] for key, slot in self._slots.items()},
            "commanded": self._commanded,
            "on_fallback": self._on_fallback,
            "fallbacks": self._fallback_count,
            "guard": self._guard.get_state() if self._guard else None,
        }

    def set_state(self, state: dict[str, Any]) -> None:
        state = current_keys(self, state)
        self._supervisor.set_state(state["controllers"])
        self._forecasts.set_state(state["forecasters"])
        self._communication.set_state(state["communication"])
        for group, total in zip(self._groups, state["totals"], strict=True):
            group.total = np.array(total)
        for key, value in state["held"].items():
            self._held[self._slots[key]] = value
        self._commanded, self._on_fallback = state["commanded"], state["on_fallback"]
        self._fallback_count = state["fallbacks"]
        if self._guard:
            self._guard.set_state(state["guard"])


def _per_period(forecast: Floats, period: int, steps: int) -> Floats:
    if period == 1:
        return np.ascontiguousarray(forecast[..., :steps])
    shape = (*forecast.shape[:-1], steps // period, period)
    means: Floats = forecast[..., :steps].reshape(shape).mean(-1)
    return means


def sensor_slots(plant: SignalLayout, grid: SignalLayout) -> Ints:
    """For each building, where its sensors are in the plant's and the grid's arrays joined."""
    district, building = plant.split(np.arange(plant.size, dtype=float))
    grid_district, grid_building = grid.split(plant.size + np.arange(grid.size, dtype=float))
    shared = np.tile(np.concatenate((district, grid_district)), (plant.buildings, 1))
    return np.hstack((building, grid_building, shared)).astype(np.int64)
