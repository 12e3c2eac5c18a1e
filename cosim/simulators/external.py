"""Starts the study's further mosaik simulators, between the controllers and the plant."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from numbers import Real
from typing import Any

from mosaik.starters import CmdStarter, ConnectStarter, PythonStarter

from cosim.arrays import Floats
from cosim.district.external_simulators import ExternalSimulator
from cosim.errors import InputError, RunError, suggest
from cosim.fmi.signal_sums import Sum


class ExternalLinks:
    """Each wire is one attribute of our own simulators, numbered in the order of connecting."""

    def __init__(self, simulators: Sequence[ExternalSimulator], start: datetime) -> None:
        self._simulators, self._start = simulators, start
        self._sent: dict[str, Sum] = {}
        self._taken: dict[str, tuple[int, str]] = {}
        self._wires: list[tuple[int, int, str, str]] = []
        for number, simulator in enumerate(simulators):
            for entity, (inputs, outputs) in enumerate(
                zip(simulator.inputs, simulator.outputs, strict=True)
            ):
                for attr, source in inputs.items():
                    self._sent[self._wire(number, entity, attr)] = source
                for attr, slot in outputs.items():
                    self._taken[self._wire(number, entity, attr)] = slot, f"{simulator.name}.{attr}"
        self.attributes = [*self._sent, *self._taken]

    def _wire(self, simulator: int, entity: int, attr: str) -> str:
        self._wires.append((simulator, entity, attr, f"wire_{len(self._wires)}"))
        return self._wires[-1][-1]

    def connect(self, world: Any, before: Any, after: Any) -> None:
        entities = [self._create(world, simulator) for simulator in self._simulators]
        for number, entity, attr, wire in self._wires:
            try:
                if wire in self._sent:
                    world.connect(before, entities[number][entity], (wire, attr))
                else:
                    world.connect(entities[number][entity], after, (attr, wire))
            except Exception as error:
                place = self._simulators[number].place
                raise InputError(f"{place}: cannot connect '{attr}': {error}") from None

    def _create(self, world: Any, simulator: ExternalSimulator) -> Any:
        settings = simulator.settings
        try:
            if settings.cmd:
                starter = CmdStarter(settings.cmd)
            elif settings.connect:
                starter = ConnectStarter.from_addr_string(settings.connect)
            else:
                starter = PythonStarter(simulator.kind)
            factory = world.start(
                starter, f"attached-{simulator.name}", **self._given(settings.init)
            )
            models = factory._async_model_factory.meta["models"]
            if settings.model not in models:
                raise InputError(f"no model '{settings.model}'; {suggest(settings.model, models)}")
            model = getattr(factory, settings.model)
            return model.create(len(simulator.inputs), **self._given(settings.create))
        except (Exception, SystemExit) as error:
            raise InputError(f"{simulator.place}: it does not start: {error}") from None

    def _given(self, value: Any) -> Any:
        if isinstance(value, dict):
            plain = {key: self._given(item) for key, item in value.items()}
            return plain["file"] if list(plain) == ["file"] else plain
        return f"{self._start:%Y-%m-%d %H:%M:%S}" if value == "{start}" else value

    def send(self, signals: Floats) -> dict[str, float]:
        return {wire: source.value(signals) for wire, source in self._sent.items()}

    def take(self, received: Mapping[str, Any]) -> dict[int, float]:
        """New values by slot. An attribute that stays silent keeps its last value."""
        values = {}
        for wire, value in received.items():
            slot, name = self._taken[wire]
            if not isinstance(value, Real) or not math.isfinite(value):
                raise RunError(f"the simulator's output {name} is {value!r}, not a finite number")
            values[slot] = float(value)
        return values
