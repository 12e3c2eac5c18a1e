"""Controllers spread over worker processes: the placements `pool` and `per-building`."""

import faulthandler
import os
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from datetime import datetime
from typing import Any

import numpy as np

from cosim.control.assignment import Assignment
from cosim.control.instance import Answer, Fault, Requirements
from cosim.control.observations import ObservationBatch, SignalNames
from cosim.control.placement.inline import SETUP_TIMEOUT_S, InlinePlacement, failed_start, no_answer
from cosim.errors import InputError
from cosim.system.child_process import GRACE_S, Child, ChildLost

MAX_PROCESSES = 256
_CLOSE_S = 5.0


class ProcessPlacement:
    """Controller n runs in worker n modulo `size`. A lost worker takes its controllers along."""

    def __init__(
        self, assignments: Mapping[int, Assignment], names: SignalNames, timeout_s: float, size: int
    ) -> None:
        if size > MAX_PROCESSES:
            raise InputError(
                f"controller.placement: at most {MAX_PROCESSES} controller processes work; use "
                "pool, or inline"
            )
        self._assignments, self._names, self._size = assignments, names, size
        self._timeout_s, self._setup_timeout_s = timeout_s, max(timeout_s, SETUP_TIMEOUT_S)
        self._workers: dict[int, Child] = {}
        self._running: set[int] = set()

    @property
    def process_ids(self) -> list[int]:
        return [worker.pid for _, worker in sorted(self._workers.items())]

    def start(self, states: Mapping[int, bytes | None]) -> dict[int, Requirements]:
        new = {number % self._size for number in states} - set(self._workers)
        for index in new:
            self._workers[index] = Child(_serve, sys.path)
        for index in new:
            own = {n: item for n, item in self._assignments.items() if n % self._size == index}
            self._workers[index].send(own, self._names, self._timeout_s)
        replies: dict[int, Any] = {}
        while pending := [number for number in states if number not in replies]:
            # One controller of each worker at a time, so that the workers start in parallel.
            first = {number % self._size: number for number in reversed(pending)}
            for index, number in first.items():
                self._workers[index].send("start", {number: states[number]})
            replies |= {number: self._started(number) for number in sorted(first.values())}
            for reply in replies.values():
                if isinstance(reply, InputError):
                    raise reply
        return dict(sorted(replies.items()))

    def _started(self, number: int) -> Any:
        """The controller's requirements, or the error that kept it from starting."""
        try:
            reply = self._receive(number % self._size, self._setup_timeout_s)
        except ChildLost as lost:
            return failed_start(self._assignments[number], f" its {lost}")
        if isinstance(reply, InputError):
            return reply
        self._running.add(number)
        return reply[number]

    def step(
        self, time: datetime, batches: Sequence[ObservationBatch]
    ) -> Iterator[tuple[int, Answer]]:
        due = [number for batch in batches for number in batch.numbers]
        answers: dict[int, Answer] = {}
        while waiting := [number for number in due if number not in answers]:
            try:
                self.start(dict.fromkeys(n for n in waiting if n not in self._running))
            except InputError as error:
                answers |= {n: Fault(str(error), True) for n in waiting if n not in self._running}
                continue
            shares: dict[int, list[int]] = {}
            for number in waiting:
                shares.setdefault(number % self._size, []).append(number)
            for index, share in shares.items():
                self._workers[index].send("step", time, [self._cut(b, share) for b in batches])
            for index, share in shares.items():
                answers |= self._collect(index, share)
        return ((number, answers[number]) for number in due)

    def _collect(self, index: int, share: list[int]) -> dict[int, Answer]:
        answers: dict[int, Answer] = {}
        running = len(self._running)
        for number in share:
            try:
                answers[number] = self._receive(index, self._timeout_s)
            except ChildLost as lost:
                cause = no_answer(self._timeout_s) if lost.timed_out else f"its {lost}"
                if others := running - len(self._running) - 1:
                    cause += f"; {others} more controllers in that process lost their state"
                answers[number] = Fault(cause, costly=True)
                break
        return answers

    def _receive(self, index: int, timeout_s: float) -> Any:
        try:
            # The worker's own watchdog comes first, and keeps its other controllers alive.
            return self._workers[index].receive(1.1 * timeout_s + GRACE_S)
        except ChildLost:
            del self._workers[index]
            self._running = {number for number in self._running if number % self._size != index}
            raise

    def _cut(self, batch: ObservationBatch, share: list[int]) -> ObservationBatch:
        wanted = set(share)
        keep = [number in wanted for number in batch.numbers]
        rows = np.repeat(keep, [len(self._assignments[number].rows) for number in batch.numbers])
        own = [number for number in batch.numbers if number in wanted]
        return batch._replace(
            numbers=own, sensors=batch.sensors[rows], forecast=batch.forecast[rows]
        )

    def states(self) -> dict[int, bytes | Fault]:
        states: dict[int, bytes | Fault] = {}
        for index, worker in list(self._workers.items()):
            worker.send("states")
            try:
                states |= self._receive(index, self._setup_timeout_s)
            except ChildLost as lost:
                states[index] = Fault(f"a controller's state was not saved: its {lost}")
        return states

    def close(self) -> None:
        for worker in self._workers.values():
            worker.disconnect()
        while self._workers:
            self._workers.popitem()[1].end(_CLOSE_S)


def _skip_breakpoint(*_: Any, **__: Any) -> None:
    text = "breakpoint() is skipped in a worker process; set controller.placement to inline"
    warnings.warn(text, stacklevel=2)


def _serve(connection: Any, import_path: list[str]) -> None:
    faulthandler.enable()
    if "PYTHONBREAKPOINT" not in os.environ:
        sys.breakpointhook = _skip_breakpoint
    sys.path[:] = import_path
    with closing(InlinePlacement(*connection.recv())) as placement:
        while True:
            match connection.recv():
                case "step", time, batches:
                    # One by one, so that the parent knows who was running if this process dies.
                    for _, answer in placement.step(time, batches):
                        connection.send(answer)
                case "start", states:
                    try:
                        connection.send(placement.start(states))
                    except InputError as error:
                        connection.send(error)
                case ("states",):
                    connection.send(placement.states())
