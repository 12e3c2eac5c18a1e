"""Places the controllers, and applies the study's policy when one of them fails."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

from cosim.clock import Clock, stamp
from cosim.control.bench import Answer, Names, Packet
from cosim.control.crew import Crew, Inline, Pool
from cosim.control.seat import Seat
from cosim.control.seated import Command, Fault, Needs
from cosim.errors import InputError, RunError, Unsaveable
from cosim.processes import free_cores
from cosim.study.keys.control import Control

DEFAULT_TIMEOUT_S = 600.0
_LOGGED_FAULTS = 100
_FREE_RETRIES = 3
# Under `auto`, these steps are timed. A pool must save more than its messages and its start cost.
_TIMED_STEPS = range(2, 8)
_POOL_SEAT_S, _POOL_START_S = 0.0005, 5.0

# The packet of this step for some seats, given their rows and needs.
MakePacket = Callable[[Sequence[int], Sequence[int], Needs], Packet]


@dataclass
class _Record:
    """Plain data, for checkpoints. `benched` counts the steps until a seat is restarted."""

    benched: dict[int, int] = field(default_factory=dict)
    streaks: dict[int, int] = field(default_factory=dict)
    faults: list[dict[str, str]] = field(default_factory=list)


class Supervisor:
    def __init__(
        self,
        control: Control,
        seats: Sequence[Seat],
        names: Names,
        clock: Clock,
        cleanup: ExitStack,
    ) -> None:
        self._control, self._seats, self._names, self._clock = control, seats, names, clock
        self._timeout_s = control.timeout_s or DEFAULT_TIMEOUT_S
        self._record = _Record()
        self._step_times_s: list[float] = []
        self.placement: str = control.placement
        if self.placement == "auto":
            # Only a process of its own can be killed, or crash without ending the run.
            guarded = control.on_error == "fallback" or control.timeout_s
            self.placement = "pool" if guarded and seats else "inline"
        self._crew = self._hire(self.placement)
        cleanup.callback(lambda: self._crew.close())
        self.needs = self._crew.start(dict.fromkeys(range(len(seats))))
        self._process_ids = self._crew.process_ids()
        spares: list[Seat] = []
        self._spares_of: dict[int, range] = {}
        for number, seat in enumerate(seats):
            self._spares_of[number] = range(len(spares), len(spares) + len(seat.fallbacks))
            spares += [replace(s, period_s=self.needs[number].period_s) for s in seat.fallbacks]
        self._spare_seats, self._spares = spares, Inline(spares, names, DEFAULT_TIMEOUT_S)
        cleanup.callback(self._spares.close)
        self.spare_needs = self._spares.start(dict.fromkeys(range(len(spares))))

    def _hire(self, placement: str) -> Crew:
        if placement == "inline":
            return Inline(self._seats, self._names, self._timeout_s)
        size = len(self._seats)
        if placement == "pool":
            size = min(size, self._control.workers or free_cores())
        return Pool(self._seats, self._names, self._timeout_s, size)

    def ready(self, due: Sequence[int]) -> list[int]:
        """Those of `due` that will be asked. Seats that have sat out their time are restarted."""
        benched = self._record.benched
        for number in due:
            if benched.get(number) == 0:
                try:
                    self._crew.start({number: None})
                    del benched[number]
                except InputError as error:
                    self._bench(number, Fault(str(error), costly=True), "at its restart")
        return [number for number in due if number not in benched]

    def step(self, tick: int, packets: Sequence[Packet]) -> dict[int, Answer]:
        """Each seat's command; a Fault only under the fallback policy."""
        time, started = self._clock.time(tick), perf_counter()
        answers = dict(self._crew.step(time, packets))
        for number, answer in answers.items():
            if isinstance(answer, Fault):
                if self._control.on_error == "stop":
                    raise _failure(self._seats[number], stamp(time), answer)
                self._bench(number, answer, stamp(time))
            elif self._record.streaks:
                self._record.streaks.pop(number, None)
        if tick in _TIMED_STEPS:
            self._step_times_s.append(perf_counter() - started)
            if tick == _TIMED_STEPS[-1] and self._control.placement == "auto":
                self._move_if_faster()
        return answers

    def _bench(self, number: int, fault: Fault, when: str) -> None:
        record, seat = self._record, self._seats[number]
        streak = record.streaks[number] = record.streaks.get(number, 0) + fault.costly
        # Hangs and crashes in a row are tried ever more rarely, down to once a day.
        steps_per_day = max(1, 86_400 // self.needs[number].period_s)
        record.benched[number] = min(2 ** min(max(streak - _FREE_RETRIES, 0), 20), steps_per_day)
        if len(record.faults) < _LOGGED_FAULTS:
            record.faults.append({"building": seat.site.name, "time": when, "cause": fault.cause})

    def sit_out(self, number: int) -> None:
        self._record.benched[number] -= 1

    def stand_in(self, tick: int, number: int, make_packet: MakePacket) -> Command:
        """The fallback controller's command for a seat that is out."""
        self.sit_out(number)
        time, seats = self._clock.time(tick), self._spare_seats
        packets = [
            make_packet([n], seats[n].rows, self.spare_needs[n]) for n in self._spares_of[number]
        ]
        command: Command = []
        for spare, answer in self._spares.step(time, packets):
            if isinstance(answer, Fault):
                raise _failure(seats[spare], f"{stamp(time)}, as the fallback", answer)
            command += [item for item in answer if item[0] not in self.spare_needs[spare].outputs]
        return command

    def _move_if_faster(self) -> None:
        cores, step_s = min(free_cores(), len(self._seats)), min(self._step_times_s)
        if self.placement != "inline" or cores < 2 or step_s < _POOL_SEAT_S * len(self._seats):
            return
        if step_s * (1 - 1 / cores) * self._clock.steps < _POOL_START_S:
            return
        states = {n: state for n, state in self._crew.states().items() if isinstance(state, bytes)}
        if len(states) < len(self._seats):
            return
        with ExitStack() as undo:
            try:
                pool = self._hire("pool")
                undo.callback(pool.close)
                pool.start(states)
            except InputError:  # such as a class that only this process can import
                return
            undo.pop_all()
        self._crew.close()
        self._crew, self.placement, self._process_ids = pool, "pool", pool.process_ids()

    def summary(self) -> dict[str, Any]:
        faults = self._record.faults
        return {"placement": self.placement, "process_ids": self._process_ids, "faults": faults}

    def get_state(self) -> dict[str, Any]:
        states = {"seats": self._crew.states(), "spares": self._spares.states()}
        for state in (state for own in states.values() for state in own.values()):
            if isinstance(state, Fault):
                raise Unsaveable(state.cause)
        return states | vars(self._record)

    def set_state(self, state: Mapping[str, Any]) -> None:
        self._record = _Record(state["benched"], state["streaks"], state["faults"])
        self._crew.start(state["seats"])
        self._spares.start(state["spares"])


def _failure(seat: Seat, when: str, fault: Fault) -> RunError:
    return RunError(
        f"The controller {seat.use} of {seat.site.name} failed at {when}: {fault.cause}"
    )
