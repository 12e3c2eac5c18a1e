"""Placement: the controllers in this process, or spread over worker processes."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Protocol

import numpy as np

from cosim.control.bench import SETUP_TIMEOUT_S, Answer, Bench, Names, Packet, hang
from cosim.control.seat import Seat
from cosim.control.seated import Fault, Needs
from cosim.control.worker import Lost, Worker
from cosim.errors import InputError

MAX_PROCESSES = 256
_CLOSE_S = 5.0


class Crew(Protocol):
    def start(self, states: Mapping[int, bytes | None]) -> dict[int, Needs]:
        """Starts these seats anew, each from its state if it has one."""

    def step(self, time: datetime, packets: Sequence[Packet]) -> Iterable[tuple[int, Answer]]: ...
    def states(self) -> Mapping[int, bytes | Fault]: ...
    def process_ids(self) -> list[int]: ...
    def close(self) -> None: ...


class Inline:
    def __init__(self, seats: Sequence[Seat], names: Names, timeout_s: float) -> None:
        self._seats, self._bench = seats, Bench(names, timeout_s)

    def start(self, states: Mapping[int, bytes | None]) -> dict[int, Needs]:
        return {n: self._bench.start(n, self._seats[n], state) for n, state in states.items()}

    def step(self, time: datetime, packets: Sequence[Packet]) -> Iterable[tuple[int, Answer]]:
        return list(self._bench.step(time, packets))

    def states(self) -> Mapping[int, bytes | Fault]:
        return self._bench.states()

    def process_ids(self) -> list[int]:
        return [os.getpid()]

    def close(self) -> None:
        self._bench.close()


class Pool:
    """Seat n lives in process n modulo `size`. A lost process takes all its controllers along."""

    def __init__(self, seats: Sequence[Seat], names: Names, timeout_s: float, size: int) -> None:
        if sys.platform == "win32" or size > MAX_PROCESSES:
            raise InputError(
                f"controller.placement: at most {MAX_PROCESSES} controller processes work, and "
                "none on Windows; use pool with fewer workers, or inline"
            )
        self._seats, self._names, self._timeout_s, self._size = seats, names, timeout_s, size
        self._workers: dict[int, Worker] = {}
        self._running: set[int] = set()

    def start(self, states: Mapping[int, bytes | None]) -> dict[int, Needs]:
        for index in {number % self._size for number in states} - set(self._workers):
            self._workers[index] = Worker(self._names, self._timeout_s)
        needs: dict[int, Needs] = {}
        pending = list(states)
        while pending:
            # One seat of each process at a time, so that the processes work in parallel.
            batch = {number % self._size: number for number in reversed(pending)}
            for index, number in batch.items():
                self._workers[index].send("start", number, self._seats[number], states[number])
            replies = {number: self._started(number) for number in sorted(batch.values())}
            for number, reply in replies.items():
                if isinstance(reply, InputError):
                    raise reply
                needs[number] = reply
            pending = [number for number in pending if number not in replies]
        return dict(sorted(needs.items()))

    def _started(self, number: int) -> Needs | InputError:
        seat, index = self._seats[number], number % self._size
        try:
            reply: Needs | InputError = self._workers[index].receive(
                max(self._timeout_s, SETUP_TIMEOUT_S)
            )
        except Lost as lost:
            self._forget(index)
            return InputError(
                f"{seat.place}: {seat.use} could not start for {seat.site.name}: {lost}"
            )
        if isinstance(reply, Needs):
            self._running.add(number)
        return reply

    def step(self, time: datetime, packets: Sequence[Packet]) -> Iterator[tuple[int, Answer]]:
        due = [number for packet in packets for number in packet.seats]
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
                self._workers[index].send("step", time, [self._cut(p, share) for p in packets])
            for index, share in shares.items():
                answers |= self._collect(index, share)
        return ((number, answers[number]) for number in due)

    def _collect(self, index: int, share: list[int]) -> dict[int, Answer]:
        answers: dict[int, Answer] = {}
        for number in share:
            try:
                answers[number] = self._workers[index].receive(self._timeout_s)
            except Lost as lost:
                cause = hang(self._timeout_s) if lost.timed_out else str(lost)
                if others := self._forget(index) - 1:
                    cause += f"; {others} more controllers in that process lost their state"
                answers[number] = Fault(cause, costly=True)
                break
        return answers

    def _cut(self, packet: Packet, share: list[int]) -> Packet:
        wanted = set(share)
        keep = [number in wanted for number in packet.seats]
        rows = np.repeat(keep, [len(self._seats[number].rows) for number in packet.seats])
        seats = [number for number in packet.seats if number in wanted]
        return Packet(seats, packet.sensors[rows], packet.forecast[rows], packet.district_forecast)

    def _forget(self, index: int) -> int:
        del self._workers[index]
        gone = {number for number in self._running if number % self._size == index}
        self._running -= gone
        return len(gone)

    def states(self) -> Mapping[int, bytes | Fault]:
        states: dict[int, bytes | Fault] = {}
        for index, worker in list(self._workers.items()):
            worker.send("states")
            try:
                states |= worker.receive(max(self._timeout_s, SETUP_TIMEOUT_S))
            except Lost as lost:
                self._forget(index)
                states[index] = Fault(f"a controller's state was not saved: {lost}")
        return states

    def process_ids(self) -> list[int]:
        return [worker.pid for _, worker in sorted(self._workers.items())]

    def close(self) -> None:
        for worker in self._workers.values():
            worker.hang_up()
        while self._workers:
            self._workers.popitem()[1].end(_CLOSE_S)
