"""The physical plant: all FMUs, advanced one sync step at a time."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.clock import Clock, format_time
from cosim.district.assemble import WiredDistrict
from cosim.district.inputs import Inputs, day_of_year
from cosim.errors import RunError
from cosim.fmi.archive import Value, Variable
from cosim.fmi.instance import Instance
from cosim.fmi.isolated import FmuProcess, IsolatedInstance
from cosim.fmi.master import CoupledFmu, stages
from cosim.fmi.signal_sums import fill, stack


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
        self.sensors = values.copy()
        try:
            self._coupled = self._start(district, cleanup)
        except RunError as error:
            raise RunError(f"At the start, {format_time(clock.start)}, {error}") from None
        self._stages = self._coupled if plain else stages(self._coupled)
        # No interval has ended yet: inputs read 0, so that they tell nothing of the first one.
        self.sensors[self._outputs] = values[self._outputs]
        self.sensors[self._outputs & ~self.is_state] = 0.0
        fill(self.sensors, *self._derived)

    def _start(self, district: WiredDistrict, cleanup: ExitStack) -> list[CoupledFmu]:
        self._feed(0)
        unknown = set(np.flatnonzero(self._outputs).tolist())
        coupled = []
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
            instance.initialise([pair[0] for pair in starts], [pair[1] for pair in starts])
            coupled.append(CoupledFmu(instance, fmu.inputs, fmu.outputs))
            coupled[-1].read(self._values)
            unknown -= {output.slot for output in fmu.outputs}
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
        step_s = self._clock.step_s / self._substeps
        try:
            for substep in range(tick * self._substeps, (tick + 1) * self._substeps):
                for stage in self._stages:
                    stage.advance(values, substep * step_s, step_s)
                total += values
                if self.watch:
                    self.watch(values)
        except RunError as error:
            raise RunError(f"At {format_time(self._clock.time(tick))}, {error}") from None
        # Inputs and setpoints are copied, not averaged, so that they keep every bit.
        means = np.where(self._outputs, total / self._substeps, start)
        row = np.where(self.is_state, start, means)
        self.sensors = np.where(self.is_state, values, means)
        fill(row, *self._derived)
        fill(self.sensors, *self._derived)
        return row

    def get_state(self) -> dict[str, Any]:
        return {
            "values": self._values.tolist(),
            "sensors": self.sensors.tolist(),
            "fmus": [fmu.instance.get_state() for fmu in self._coupled],
        }

    def set_state(self, state: dict[str, Any]) -> None:
        self._values[:] = state["values"]
        self.sensors = np.array(state["sensors"])
        for fmu, serialised in zip(self._coupled, state["fmus"], strict=True):
            fmu.instance.set_state(serialised)
