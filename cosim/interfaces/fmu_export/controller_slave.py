"""The inside of an exported controller FMU."""

import math
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from cosim.control.assignment import Assignment
from cosim.control.instance import ControllerInstance, Fault
from cosim.control.interface import Building, Observation
from cosim.control.observations import SignalNames
from cosim.errors import RunError
from cosim.interfaces.fmu_export.slave import Slave
from cosim.plugins import source_file

CARRIED = "controller"  # the folder of a user's files, among the resources
_SLACK_S = 1e-6  # a master's clock is a sum of floats


class ControllerSlave(Slave):
    """`values` holds the outputs, the start time, the parameters, the sensors, the forecasts."""

    _instance: ControllerInstance | None = None

    def __init__(self, **given: Any) -> None:
        super().__init__(**given)
        buildings = self.plan["buildings"]
        named = [name for name in buildings if f"{self.instance_name}.".startswith(f"{name}.")]
        self._name = max(named, key=len, default=self.plan["building"])
        self._site = buildings[self._name]
        self._outputs = {name: slot for slot, name in enumerate(self.plan["outputs"])}
        self._first_input = len(self._outputs) + 1 + len(self.plan["parameters"])
        self._due_s = -math.inf
        for name, slot in self._outputs.items():
            self.values[slot] = self._site["held"].get(name, math.nan)

    def exit_initialization_mode(self) -> None:
        plan, use = self.plan, self.plan["use"]
        given = self.values[len(self._outputs) + 1 : self._first_input]
        building = Building(
            self._name,
            dict(zip(plan["parameters"], given, strict=True)),
            {name: (low, high) for name, (low, high) in self._site["setpoints"].items()},
            plan["period_s"],
            plan["zone"],
            self._site["seed"],
        )
        if source_file(use):
            use = str(Path(self.resources, CARRIED, use))
        assignment = Assignment(
            self.instance_name, use, plan["options"], plan["period_s"], building, (0,)
        )
        self._instance = ControllerInstance(assignment)
        SignalNames(tuple(plan["sensors"]), (), tuple(plan["forecasts"])).check(self._instance)
        if self._instance.requirements.horizon_s > plan["length"] * plan["period_s"]:
            raise RunError(f"{self._name} needs a longer forecast; export with --building for it")

    def do_step(self, time_s: float, step_s: float) -> bool:
        assert self._instance is not None, "the FMU is not initialised"
        period_s = self.plan["period_s"]
        if step_s > period_s + _SLACK_S:
            raise RunError(f"a step of {step_s:g} s is longer than the period of {period_s} s")
        if time_s + _SLACK_S < self._due_s:
            return True
        self._due_s = (time_s if self._due_s == -math.inf else self._due_s) + period_s
        answer = self._instance.step(self._observe(time_s, self._instance.requirements.horizon_s))
        if isinstance(answer, Fault):
            raise RunError(f"the controller of {self._name} failed: {answer.cause}")
        for name, _, value in answer:
            self.values[self._outputs[name]] = value
        return True

    def _observe(self, time_s: float, horizon_s: int) -> Observation:
        plan, inputs = self.plan, iter(self.values[self._first_input :])
        sensors = dict(zip(plan["sensors"], inputs, strict=False))
        length = -(-horizon_s // plan["period_s"])
        forecast = {
            name: np.array([*islice(inputs, plan["length"])][:length], dtype=float)
            for name in plan["forecasts"]
        }
        time = datetime.fromtimestamp(self.values[len(self._outputs)] + time_s, UTC)
        return Observation(time, self._name, sensors, forecast)

    def get_state(self) -> Any:
        return self._due_s, self._instance and [self._instance.controller.get_state()]

    def set_state(self, state: Any) -> None:
        self._due_s, own = state
        if own:
            if self._instance is None:
                self.exit_initialization_mode()
            assert self._instance is not None
            self._instance.controller.set_state(own[0])

    def terminate(self) -> None:
        instance, self._instance = self._instance, None
        if instance:
            instance.controller.close()

    __del__ = terminate  # a master may free an instance without terminating it
