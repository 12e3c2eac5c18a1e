"""The physical plant: all FMUs, advanced one sync step at a time."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.arrays import Floats, compiled
from cosim.clock import Clock, format_time
from cosim.district.assemble import WiredDistrict
from cosim.district.inputs import Inputs, day_of_year
from cosim.errors import RunError
from cosim.fmi.archive import Value, Variable
from cosim.fmi.instance import Instance
from cosim.fmi.isolated import FmuProcess, IsolatedInstance
from cosim.fmi.master import CoupledFmu
from cosim.fmi.signal_sums import fill, stack
from cosim.fmi.state_trial import Replica, StateTrials
from cosim.simulators.output_gaps import OutputGaps
from cosim.simulators.valve_lag import ValveLag
from cosim.simulators.valves import SHORTEST_S, Valves


class Plant:
    """`sensors` holds the states at the end of the last step and the means over it."""

    def __init__(
        self,
        district: WiredDistrict,
        inputs: Inputs,
        clock: Clock,
        substeps: int,
        cleanup: ExitStack,
        plain: bool = False,
    ) -> None:
        signals = district.signals
        self.layout = layout = signals.layout
        self._clock, self._substeps = clock, substeps
        self.watch: Callable[[Floats], None] | None = None  # of all signals, each coupling step
        self._offset = inputs.index(clock.start)
        self._feeds: list[tuple[slice, Any]] = [
            (layout.across(name), rows) for name, rows in inputs.building.items()
        ]
        for name, rows in inputs.district.items():
            self._feeds.append((slice(slot := layout.slot(name, None), slot + 1), rows))
        self._day_slot = layout.slot("day_of_year", None)
        self._derived = (
            np.array([slot for slot, _ in district.derived], dtype=np.int64),
            *stack([source for _, source in district.derived]),
        )
        self.setpoint_slots = np.array(
            [
                layout.slot(s.signal, row)
                for row, own in signals.setpoints.items()
                for s in own.values()
            ],
            dtype=np.int64,
        )
        self._values = values = signals.start_values()
        self.default_setpoints = values[self.setpoint_slots]
        self.is_state = np.array(
            [
                name in signals.states
                for name in layout.district + layout.building * layout.buildings
            ]
        )
        self._outputs = np.zeros(layout.size, dtype=bool)
        self._outputs[[output.slot for fmu in district.fmus for output in fmu.outputs]] = True
        self._step_s = clock.step_s / substeps
        # With a coupling step that is no binary fraction, the last one may end a rounding later.
        last_end_s = (clock.steps * substeps - 1) * self._step_s + self._step_s
        self._stop_s = max(float(clock.steps * clock.step_s), last_end_s)
        self._tick, self._final = 0, True
        self._warnings = list(signals.warnings)
        self._gaps = OutputGaps(district)
        self._trials = StateTrials()
        self._replicas: list[Replica] = []
        self.sensors = values.copy()
        try:
            self._coupled = self._start(district, cleanup)
        except RunError as error:
            raise RunError(f"At the start, {format_time(clock.start)}, {error}") from None
        self._valves = Valves(district.fmus, self._coupled, values, plain)
        self._lag = ValveLag(district.fmus, layout, values)
        self._stages = self._valves.stages
        if self._lag.valves and not self._valves.coupled and self._step_s > SHORTEST_S:
            self._stages = [*self._stages, self._lag]
        # No interval has ended yet: inputs read 0, so that they tell nothing of the first one.
        self.sensors[self._outputs] = values[self._outputs]
        self.sensors[self._outputs & ~self.is_state] = 0.0
        fill(self.sensors, *self._derived)

    def _start(self, district: WiredDistrict, cleanup: ExitStack) -> list[CoupledFmu]:
        self._feed(0)
        unknown = set(np.flatnonzero(self._outputs).tolist())
        coupled, unused = [], set(self._gaps.slots.tolist())
        processes: dict[str, FmuProcess] = {}
        for fmu in district.fmus:  # all first, so that they start side by side
            if fmu.process and fmu.process not in processes:
                processes[fmu.process] = FmuProcess(fmu.archive, fmu.files)
                cleanup.callback(processes[fmu.process].close)
        for fmu in district.fmus:
            instance: Instance | IsolatedInstance
            if fmu.process:
                instance = IsolatedInstance(processes[fmu.process], fmu.name)
            else:
                instance = Instance(fmu.archive, fmu.name)
                cleanup.callback(instance.close)
            starts: list[tuple[Variable, Value]] = [*fmu.parameters, *fmu.texts]
            starts += [
                (variable, source.value(self._values))
                for variable, source in fmu.inputs
                if unknown.isdisjoint(source.weights)
            ]
            instance.initialise([v for v, _ in starts], [x for _, x in starts], self._stop_s)
            outputs = [
                replace(output, needed=not fmu.model and output.slot not in unused)
                for output in fmu.outputs
            ]
            coupled.append(CoupledFmu(instance, fmu.inputs, outputs))
            coupled[-1].read(self._values)
            for output in outputs:
                if np.isfinite(self._values[output.slot]):
                    unknown.discard(output.slot)
                elif output.mean:
                    self._values[output.slot] = 0.0  # there is no step to be a mean of yet
            read = [output.variable for output in outputs]
            self._replicas.append(
                Replica(fmu.name, fmu.archive, fmu.files, starts, read, self._step_s, self._stop_s)
            )
        return coupled

    def _feed(self, tick: int) -> None:
        for slots, rows in self._feeds:
            self._values[slots] = rows[:, self._offset + tick]
        self._values[self._day_slot] = day_of_year(self._clock.time(tick))

    @property
    def values(self) -> Floats:
        """All signals, as the last coupling step left them."""
        return self._values

    def hold(self, values: dict[int, float]) -> None:
        """Signals from outside the plant, by slot."""
        self._values[list(values)] = list(values.values())

    def step(self, tick: int, setpoints: Floats) -> Floats:
        """The row to record: states at the start of the step, and means over it."""
        values = self._values
        self._feed(tick)
        values[self.setpoint_slots] = setpoints
        start = values.copy()
        total = np.zeros(len(values))
        step_s, self._tick = self._step_s, tick + 1
        try:
            for substep in range(tick * self._substeps, (tick + 1) * self._substeps):
                for stage in self._stages:
                    stage.advance(values, substep * step_s, step_s, self._final)
                total += values
                if self.watch:
                    self.watch(values)
        except RunError as error:
            raise type(error)(f"At {format_time(self._clock.time(tick))}, {error}") from None
        row, self.sensors = _row_and_sensors(
            start, total, values, self._substeps, self._outputs, self.is_state
        )
        self._gaps.note(tick, row)
        fill(row, *self._derived)
        fill(self.sensors, *self._derived)
        return row

    def device_state(self, name: str) -> bytes:
        """The serialised state of a device that the district has once."""
        names = [replica.name for replica in self._replicas]
        return self._coupled[names.index(f"district.{name}")].instance.get_state()

    def warnings(self) -> list[str]:
        return self._warnings + self._gaps.warnings(self._clock) + self._lag.warnings(self._step_s)

    def _replicas_now(self) -> Iterator[Replica]:
        for replica, fmu in zip(self._replicas, self._coupled, strict=True):
            if not replica.archive.ours:
                inputs = [(variable, source.value(self._values)) for variable, source in fmu.inputs]
                yield replace(replica, inputs=inputs)

    def get_state(self) -> dict[str, Any]:
        if self._tick == 0:
            self._final = False  # a state from the start is kept in order to go back to it
        self._trials.before_saving(self._replicas_now())
        return {
            "values": self._values.tolist(),
            "sensors": self.sensors.tolist(),
            "fmus": [fmu.instance.get_state() for fmu in self._coupled],
            "tick": self._tick,
            "gaps": self._gaps.get_state(),
            "valves": self._valves.get_state(),
            "lag": list(self._lag.sums),
        }

    def set_state(self, state: dict[str, Any]) -> None:
        self._values[:] = state["values"]
        self.sensors = np.array(state["sensors"])
        self._gaps.set_state(state.get("gaps", {}))
        self._valves.set_state(state.get("valves"), self._values)
        self._lag.resume(state.get("lag", [0.0, 0.0]), self._values)
        saved = {fmu.name: own for fmu, own in zip(self._replicas, state["fmus"], strict=True)}
        self._tick = state.get("tick", -1)
        step = self._tick * self._substeps if "tick" in state else None
        self._trials.before_restoring(self._replicas_now(), saved, step)
        for fmu, serialised in zip(self._coupled, state["fmus"], strict=True):
            fmu.instance.set_state(serialised)


@compiled
def _row_and_sensors(
    start: Floats, total: Floats, end: Floats, substeps: int, is_output: Any, is_state: Any
) -> tuple[Floats, Floats]:
    """Inputs and setpoints are copied, not averaged, so that they keep every bit."""
    row, sensors = start.copy(), start.copy()
    for n in range(len(start)):
        if is_state[n]:
            sensors[n] = end[n]
        elif is_output[n]:
            row[n] = sensors[n] = total[n] / substeps
    return row, sensors
