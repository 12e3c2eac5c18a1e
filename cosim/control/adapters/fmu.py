"""An FMU as the controller of a building."""

import logging
import math
import re
from collections.abc import Mapping
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cosim.control.interface import Building, Controller, Observation
from cosim.errors import InputError, Problems, RunError, Unsaveable, suggest
from cosim.fmi.archive import Archive, Value, Variable, unpack
from cosim.fmi.instance import Instance
from cosim.fmi.isolated import FmuProcess, IsolatedInstance
from cosim.fmi.state_trial import Replica, check_claim
from cosim.fmi.sum_units import Term, to_variable, unconverted
from cosim.fmi.units import UNITS, Conversion, Declared
from cosim.formula import evaluate
from cosim.system.folders import temporary_folder

MAX_FORECAST_INDEX = 9_999
# Why an FMU's state cannot be relied on, or "", by its file and that file's time. One trial serves
# all buildings.
_verdicts: dict[tuple[Path, int], str] = {}


class _Source(NamedTuple):
    """An element of a forecast or, without `element`, a sensor or a building's parameter."""

    name: str
    element: int | None = None


def controller_class(path: str) -> type:
    file = Path(path)
    if not file.is_file():
        raise InputError(f"there is no file {file}")
    return type(file.name, (FmuController,), {"file": file})


class FmuController(Controller):
    """Each step sets the inputs, advances the FMU by one period and reads the outputs."""

    file: ClassVar[Path]

    def __init__(
        self,
        inputs: Mapping[str, str] | None = None,
        outputs: Mapping[str, str] | None = None,
        parameters: Mapping[str, float | str] | None = None,
    ) -> None:
        self._cleanup = ExitStack()
        self._options = {"inputs": inputs, "outputs": outputs, "parameters": parameters}
        self._origin: datetime | None = None
        self._steps = 0
        self._checked = self._initialised = False
        self._held: list[tuple[Variable, float]] = []

    def setup(self, building: Building) -> None:
        self.building = building
        with ExitStack() as cleanup:
            self._archive = archive = unpack(self.file, cleanup.enter_context(temporary_folder()))
            self._written_ns = self.file.stat().st_mtime_ns
            problems = Problems()
            fixed = self._fixed(problems)
            self._sources = self._map_inputs(fixed, problems)
            self._outputs = self._map_outputs(problems)
            self._map_units(problems)
            problems.raise_any()
            self._inputs = [archive.variables[name] for name in self._sources]
            elements = [s.element for s in self._sources.values() if s.element is not None]
            self.horizon_s = (max(elements, default=-1) + 1) * building.step_s
            self._starts = [(archive.variables[name], value) for name, value in fixed.items()]
            self._stop_s = None
            if building.duration_s:  # the last advance may reach past the end of the run
                self._stop_s = float(-(-building.duration_s // building.step_s) * building.step_s)
            try:
                self._instance = self._start(archive, cleanup)
            except RunError as error:
                raise InputError(f"{self.file} refuses to start: {error}") from None
            if archive.ours or not self._inputs:  # it needs no observation to start from
                self._initialise()
            self._cleanup = cleanup.pop_all()

    def _start(self, archive: Archive, cleanup: ExitStack) -> Instance | IsolatedInstance:
        name = f"{self.building.name}.{self.file.stem}"
        if archive.single:
            process = FmuProcess(archive, {})
            cleanup.callback(process.close)
            return IsolatedInstance(process, name)
        instance = Instance(archive, name)
        cleanup.callback(instance.close)
        return instance

    def _initialise(self) -> None:
        if not self._initialised:
            self._initialised = True
            self._starts += self._held
            variables, values = [v for v, _ in self._starts], [x for _, x in self._starts]
            try:
                self._instance.initialise(variables, values, self._stop_s, inputs_first=True)
            except RunError as error:
                raise InputError(f"{self.file} refuses to start: {error}") from None

    def _conversion(self, signal: str, variable: Variable) -> Conversion:
        """From the signal to the variable."""
        name = self.building.units.get(signal, "")
        terms = [Term(signal, 1.0, Declared(name, UNITS.get(name), variable.unit.relative))]
        for warning in unconverted(variable.name, variable.unit, terms):
            logging.getLogger(__name__).warning("warning: %s: %s", self.building.name, warning)
        (scale,), offset = to_variable(variable.name, variable.unit, terms, 0.0)
        return Conversion(scale, offset)

    def _map_units(self, problems: Problems) -> None:
        self._inward, self._outward = [], []
        for name, source in self._sources.items():
            with problems.gather(f"options.inputs.{name}"):
                self._inward.append(self._conversion(source.name, self._archive.variables[name]))
        for name, variable in self._outputs.items():
            with problems.gather(f"options.outputs.{name}"):
                scale, offset = self._conversion(name, variable)
                self._outward.append(Conversion(1 / scale, -offset / scale))

    def _option(self, key: str, problems: Problems) -> dict[str, Any]:
        given = self._options[key] or {}
        if isinstance(given, Mapping):
            return {str(name): value for name, value in given.items()}
        problems.add(f"options.{key}: should hold keys and values, but is {given!r:.60}")
        return {}

    def _variable(self, name: str, causality: str) -> Variable:
        known = self._archive.signals(causality)
        if name not in known:
            hint = suggest(name, known)
            raise InputError(f"{self.file.name} has no {causality} '{name}'; {hint}")
        return known[name]

    def _parameter(self, name: str) -> float:
        known = self.building.parameters
        if name not in known:
            raise InputError(f"{self.building.name} has no '{name}'; {suggest(name, known)}")
        return np.float64(known[name])

    def _fixed(self, problems: Problems) -> dict[str, Value]:
        fixed: dict[str, Value] = {}
        for name, formula in self._option("parameters", problems).items():
            with problems.gather(f"options.parameters.{name}"):
                variable = self._archive.settable(name)
                if (literal := variable.literal(formula)) is not None:
                    fixed[name] = literal
                    continue
                if not isinstance(formula, str | int | float):
                    raise InputError(f"give a number or a formula, not {formula!r:.60}")
                value = fixed[name] = float(evaluate(formula, self._parameter))
                if not (math.isfinite(value) and variable.minimum <= value <= variable.maximum):
                    raise InputError(
                        f"{value:g} is outside the range {variable.minimum:g} to "
                        f"{variable.maximum:g}"
                    )
                variable.check_whole(value)
        return fixed

    def _map_inputs(self, fixed: Mapping[str, Value], problems: Problems) -> dict[str, _Source]:
        sources = {n: _Source(n) for n in self._archive.signals("input") if n not in fixed}
        for name, source in self._option("inputs", problems).items():
            with problems.gather(f"options.inputs.{name}"):
                parts = re.fullmatch(r"\s*([^\s\[\]]+)\s*(?:\[\s*(\d{1,4})\s*\])?\s*", str(source))
                if not isinstance(source, str) or not parts:
                    raise InputError(
                        f"{source!r:.60} is no sensor, parameter or forecast element, from "
                        f"pv_kw[0] to pv_kw[{MAX_FORECAST_INDEX}]; a number goes under parameters"
                    )
                if name in fixed:
                    raise InputError("it is under parameters too; remove one of the two")
                if "{k}" not in name:
                    element = int(parts[2]) if parts[2] else None
                    sources[self._variable(name, "input").name] = _Source(parts[1], element)
                elif parts[2]:
                    raise InputError(f"{{k}} stands for a whole forecast; write {parts[1]}")
                else:
                    spread = self._spread(name).items()
                    sources |= {n: _Source(parts[1], k) for n, k in spread if n not in fixed}
        return sources

    def _spread(self, pattern: str) -> dict[str, int]:
        known = self._archive.having("input")
        regex = r"(\d{1,4})".join(map(re.escape, pattern.split("{k}")))
        found = {name: int(match[1]) for name in known if (match := re.fullmatch(regex, name))}
        if not found:
            raise InputError(f"{self.file.name} has no such inputs; {suggest(pattern, known)}")
        first = min(1, *found.values())  # Modelica counts from 1
        return {name: k - first for name, k in found.items()}

    def _map_outputs(self, problems: Problems) -> dict[str, Variable]:
        setpoints, known = self.building.setpoints, self._archive.signals("output")
        outputs = {name: known[name] for name in setpoints if name in known}
        given = self._option("outputs", problems)
        for name, output in given.items():
            with problems.gather(f"options.outputs.{name}"):
                if name not in setpoints:
                    raise InputError(f"there is no setpoint '{name}'; {suggest(name, setpoints)}")
                outputs[name] = self._variable(str(output), "output")
        if not (outputs or given):
            problems.add(
                f"options.outputs: no output of {self.file.name} ({', '.join(known)}) is named "
                f"like a setpoint ({', '.join(setpoints)}); add `setpoint: output`"
            )
        return outputs

    def _check_sources(self, obs: Observation) -> None:
        """Only an observation tells which sensors and forecasts there are."""
        problems, readings = Problems(), {*obs.sensors, *self.building.parameters}
        for variable, (name, element) in self._sources.items():
            if element is not None and name not in obs.forecast:
                problems.add(f"options.inputs: no forecast '{name}'; {suggest(name, obs.forecast)}")
            elif element is None and name not in readings:
                fix = " (map it under inputs, or fix it under parameters)" * (variable == name)
                problems.add(
                    f"options.inputs.{variable}: no sensor or parameter '{name}'{fix}; "
                    + suggest(name, readings)
                )
        problems.raise_any()
        self._checked = True

    def _read(self, obs: Observation, source: _Source) -> float:
        name, element = source
        if element is not None:
            return float(obs.forecast[name][element])
        return float(obs.sensors[name] if name in obs.sensors else self.building.parameters[name])

    def step(self, obs: Observation) -> dict[str, float]:
        if not self._checked:
            self._check_sources(obs)
        self._origin = self._origin or obs.time
        pairs = zip(self._inward, self._sources.values(), strict=True)
        values = [unit.apply(self._read(obs, source)) for unit, source in pairs]
        self._held = list(zip(self._inputs, values, strict=True))
        self._initialise()
        # Calls that were missed, as under latency, pass with the old inputs.
        while self._steps * self.building.step_s < (obs.time - self._origin).total_seconds():
            self._advance([], [])
        results = self._advance(self._inputs, values)
        answers = zip(self._outputs, self._outward, results, strict=True)
        return {name: unit.apply(result) for name, unit, result in answers}

    def _advance(self, inputs: list[Variable], values: list[float]) -> list[float]:
        period_s, outputs = float(self.building.step_s), [*self._outputs.values()]
        time_s, means = self._steps * period_s, [True] * len(outputs)  # they hold for this period
        results = self._instance.advance(inputs, values, time_s, period_s, outputs, means)
        self._steps += 1
        return results

    def _check_claim(self) -> None:
        if not self._archive.saveable:
            raise RunError(f"{self.file} cannot serialise its state; export it with that option")
        key = self.file, self._written_ns
        if not self._archive.ours and key not in _verdicts:
            outputs, period_s = [*self._outputs.values()], float(self.building.step_s)
            given = (self._starts, outputs, period_s, self._stop_s, self._held)
            try:
                check_claim(Replica(self._instance.name, self._archive, {}, *given))
                _verdicts[key] = ""
            except Unsaveable as cause:
                _verdicts[key] = str(cause)
        if verdict := _verdicts.get(key):
            raise RunError(verdict)

    def get_state(self) -> Any:
        if self._archive.saveable and not self._initialised:
            return {"fmu": None, "origin": None, "steps": 0}
        self._check_claim()
        state = {"fmu": self._instance.get_state(), "origin": self._origin, "steps": self._steps}
        return state | {"starts": {variable.name: value for variable, value in self._starts}}

    def set_state(self, state: Any) -> None:
        if state["fmu"] is not None:
            if "starts" in state:
                self._starts = [(self._archive.variables[n], x) for n, x in state["starts"].items()]
            self._check_claim()
            self._initialise()
            self._instance.set_state(state["fmu"])
        self._origin, self._steps = state["origin"], state["steps"]

    def close(self) -> None:
        self._cleanup.close()
