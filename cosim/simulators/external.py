"""Connects the study's further mosaik simulators, between the controllers and the plant."""

import math
import warnings
from collections.abc import Mapping, Sequence
from datetime import datetime
from numbers import Real
from typing import Any, NamedTuple

from cosim.arrays import Floats
from cosim.district.external_simulators import ExternalSimulator
from cosim.errors import InputError, RunError, suggest
from cosim.fmi.signal_sums import Sum
from cosim.simulators.attached import Attached

_NAMED = 5


class _Wire(NamedTuple):
    simulator: int
    entity: int
    attr: str


class ExternalLinks:
    """Each wire is one attribute of our own simulators, numbered in the order of connecting."""

    def __init__(self, simulators: Sequence[ExternalSimulator], start: datetime) -> None:
        self._attached, self._start = [Attached(simulator) for simulator in simulators], start
        self._sent: dict[str, Sum] = {}
        self._taken: dict[str, int] = {}
        self._wires: dict[str, _Wire] = {}
        self._entities: list[list[Any]] = []
        self._gave: set[str] = set()
        for number, simulator in enumerate(simulators):
            for entity, (inputs, outputs) in enumerate(
                zip(simulator.inputs, simulator.outputs, strict=True)
            ):
                for attr, source in inputs.items():
                    self._sent[self._wire(number, entity, attr)] = source
                for attr, slot in outputs.items():
                    self._taken[self._wire(number, entity, attr)] = slot
        self.attributes = [*self._sent, *self._taken]

    def _wire(self, simulator: int, entity: int, attr: str) -> str:
        self._wires[name := f"wire_{len(self._wires)}"] = _Wire(simulator, entity, attr)
        return name

    def connect(self, world: Any, before: Any, after: Any) -> None:
        self._entities = [self._create(world, attached) for attached in self._attached]
        for name, wire in self._wires.items():
            entity = self._entities[wire.simulator][wire.entity]
            try:
                if name in self._sent:
                    world.connect(before, entity, (name, wire.attr))
                    continue
                with warnings.catch_warnings():  # an event's value is held until the next
                    warnings.filterwarnings("ignore", "A connection between the non-persistent")
                    # Boxed, to tell a None that it gave from mosaik's None for no value yet.
                    world.connect(entity, after, (wire.attr, name), transform=lambda v: (v,))
            except Exception as error:
                place = self._attached[wire.simulator].simulator.place
                raise InputError(f"{place}: cannot connect '{wire.attr}': {error}") from None

    def _create(self, world: Any, attached: Attached) -> Any:
        simulator = attached.simulator
        settings = simulator.settings
        try:
            factory = world.start(attached, attached.sid, **self._given(settings.init))
            if settings.model not in (models := attached.meta["models"]):
                raise InputError(f"no model '{settings.model}'; {suggest(settings.model, models)}")
            if factory.type == "event-based":  # the other types step at 0 by themselves
                world.set_initial_event(attached.sid)
            model = getattr(factory, settings.model)
            return model.create(len(simulator.inputs), **self._given(settings.create))
        except (Exception, SystemExit) as error:
            raise InputError(f"{simulator.place}: it does not start: {error}") from None

    async def stop(self) -> None:
        """Also those that failed to start, of which mosaik knows nothing."""
        for attached in self._attached:
            await attached.stop()

    def failure(self) -> tuple[str, str] | None:
        """The name of a simulator that failed, and the cause."""
        return next(((a.simulator.name, a.failure) for a in self._attached if a.failure), None)

    def _given(self, value: Any) -> Any:
        if isinstance(value, dict):
            plain = {key: self._given(item) for key, item in value.items()}
            return plain["file"] if list(plain) == ["file"] else plain
        if isinstance(value, list):
            return [self._given(item) for item in value]
        return f"{self._start:%Y-%m-%d %H:%M:%S}" if value == "{start}" else value

    def send(self, signals: Floats) -> dict[str, float]:
        return {wire: source.value(signals) for wire, source in self._sent.items()}

    def take(self, received: Mapping[str, Any]) -> dict[int, float]:
        """New values by slot. An attribute that stays silent keeps its last value."""
        values = {}
        for name, box in received.items():
            if box is None:
                continue
            if not isinstance(value := box[0], Real) or not math.isfinite(value):
                raise RunError(
                    f"the simulator's output {self._describe([self._wires[name]])} is {value!r}, "
                    "not a finite number"
                )
            values[self._taken[name]] = float(value)
            self._gave.add(name)
        return values

    def silent_wires(self) -> list[str]:
        """A sentence for each attribute, with the buildings in which it was silent."""
        silent: dict[tuple[int, str, bool], list[_Wire]] = {}
        for name, wire in self._wires.items():
            is_input = name in self._sent
            if not (self._got(wire) if is_input else name in self._gave):
                silent.setdefault((wire.simulator, wire.attr, is_input), []).append(wire)
        return [
            f"the simulator's input {self._describe(wires)} never got a value"
            if is_input
            else f"the simulator's output {self._describe(wires)} never gave a value, so "
            f"{self._attached[number].simulator.settings.outputs[attr]} stayed 0"
            for (number, attr, is_input), wires in silent.items()
        ]

    def _got(self, wire: _Wire) -> bool:
        if not self._entities:
            return False
        eid = self._entities[wire.simulator][wire.entity].eid
        return (eid, wire.attr) in self._attached[wire.simulator].got

    def _describe(self, wires: Sequence[_Wire]) -> str:
        """Wires of one attribute."""
        simulator = self._attached[wires[0].simulator].simulator
        name = f"{simulator.name}.{wires[0].attr}"
        if not simulator.buildings:
            return name
        some = ", ".join(simulator.buildings[wire.entity] for wire in wires[:_NAMED])
        return f"{name} in {some}" + f" and {len(wires) - _NAMED} more" * (len(wires) > _NAMED)
