"""Controllers in this process. A worker process runs the same code, so results are equal."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from datetime import datetime

from cosim.control.assignment import Assignment
from cosim.control.instance import Answer, Command, ControllerInstance, Fault, Requirements
from cosim.control.joint_step import JointStep
from cosim.control.observations import ObservationBatch, SignalNames, observations
from cosim.errors import InputError
from cosim.plugins import user_traceback
from cosim.system.watchdog import TimeLimitExceeded, Watchdog
from cosim.user_code.snapshot import Snapshot
from cosim.user_code.states import dump_state, load_state

SETUP_TIMEOUT_S = 120.0  # at the least; importing and compiling take longer than a step
_KEPT_BATCHES = 100  # suspensions can make ever new ones


def no_answer(timeout_s: float) -> str:
    return f"it gave no answer within controller.timeout_s ({timeout_s:g} s)"


def failed_start(assignment: Assignment, cause: str) -> InputError:
    name = assignment.site.name
    return InputError(f"{assignment.place}: {assignment.use} could not start for {name}:{cause}")


def _script_classes(instance: ControllerInstance) -> dict[str, type]:
    return plugin.script_classes if (plugin := instance.assignment.plugin) else {}


class InlinePlacement:
    def __init__(
        self, assignments: Mapping[int, Assignment], names: SignalNames, timeout_s: float
    ) -> None:
        self._assignments, self._names, self._timeout_s = assignments, names, timeout_s
        self._instances: dict[int, ControllerInstance] = {}
        self._joint: dict[tuple[int, ...], JointStep | None] = {}
        self.process_ids = [os.getpid()]
        self._snapshots = {n: a.plugin.snapshot for n, a in assignments.items() if a.plugin}
        self._imports = ExitStack()  # for the imports that a controller makes as it runs
        self._importing: Snapshot | None = None

    def _import_for(self, number: int) -> None:
        """Two controllers may each have a helper of the same name."""
        snapshot = self._snapshots.get(number)
        if snapshot is not self._importing and snapshot and snapshot.sources:
            self._imports.close()
            self._imports.enter_context(snapshot.importable())
            self._importing = snapshot

    def start(self, states: Mapping[int, bytes | None]) -> dict[int, Requirements]:
        """Starts these controllers anew, each from its state if it has one."""
        self._joint.clear()
        for number, state in states.items():
            self._close(number)
            self._import_for(number)
            try:
                with Watchdog(max(self._timeout_s, SETUP_TIMEOUT_S)) as watchdog:
                    instance = watchdog.call(ControllerInstance, self._assignments[number])
                    self._instances[number] = instance
                    self._names.check(instance)
                    if state is not None:
                        kept = load_state(state, _script_classes(instance))
                        watchdog.call(instance.controller.set_state, kept)
            except InputError:
                raise
            except (TimeLimitExceeded, Exception) as error:
                cause = f"\n{user_traceback(error)}"
                raise failed_start(self._assignments[number], cause) from None
        return {number: self._instances[number].requirements for number in states}

    def step(
        self, time: datetime, batches: Sequence[ObservationBatch]
    ) -> Iterator[tuple[int, Answer]]:
        with Watchdog(self._timeout_s) as watchdog:
            for batch in batches:
                if commands := self._step_jointly(batch, watchdog):
                    yield from zip(batch.numbers, commands, strict=True)
                    continue
                for number, obs in observations(time, self._names, batch, self._instances):
                    self._import_for(number)
                    try:
                        answer = watchdog.call(self._instances[number].step, obs)
                    except TimeLimitExceeded as error:
                        cause = f"{no_answer(self._timeout_s)}\n{user_traceback(error)}"
                        answer = Fault(cause, costly=True)
                    yield number, answer

    def _step_jointly(self, batch: ObservationBatch, watchdog: Watchdog) -> list[Command] | None:
        """After a failure the controllers step one by one, which finds the building at fault."""
        numbers = tuple(batch.numbers)
        if not numbers or self._joint.get(numbers, True) is None:
            return None
        self._import_for(numbers[0])
        try:
            if numbers not in self._joint:
                if len(self._joint) > _KEPT_BATCHES:
                    self._joint.clear()
                instances = [self._instances[number] for number in numbers]
                self._joint[numbers] = JointStep.of(instances, self._names)
            return watchdog.call(joint, batch) if (joint := self._joint[numbers]) else None
        except (TimeLimitExceeded, Exception, SystemExit) as error:
            self._joint[numbers] = None
            use = self._assignments[numbers[0]].use
            warnings.warn(f"step_all of {use} failed, so step is used: {error!r}", stacklevel=1)
            return None

    def states(self) -> dict[int, bytes | Fault]:
        states: dict[int, bytes | Fault] = {}
        for number, instance in self._instances.items():
            self._import_for(number)
            try:
                states[number] = dump_state(
                    instance.controller.get_state(), _script_classes(instance)
                )
            except Exception as error:
                use = instance.assignment.use
                states[number] = Fault(f"the state of {use} cannot be saved: {error}")
        return states

    def close(self) -> None:
        for number in list(self._instances):
            self._close(number)
        self._imports.close()
        self._importing = None

    def _close(self, number: int) -> None:
        if instance := self._instances.pop(number, None):
            try:
                with suppress(TimeLimitExceeded), Watchdog(self._timeout_s) as watchdog:
                    watchdog.call(lambda controller: controller.close(), instance.controller)
            except Exception as error:
                warnings.warn(f"{instance.assignment.use} failed to close: {error!r}", stacklevel=1)
