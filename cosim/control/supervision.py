"""Places the controllers, and applies the study's policy when one of them fails."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from time import perf_counter
from typing import Any

from cosim.clock import DAY_S, Clock, format_time
from cosim.control.assignment import Assignment
from cosim.control.instance import Answer, Command, Fault, Requirements
from cosim.control.observations import ObservationBatch, SignalNames
from cosim.control.placement.inline import InlinePlacement
from cosim.control.placement.processes import ProcessPlacement
from cosim.errors import InputError, RunError, Unsaveable
from cosim.moved import current_keys
from cosim.study.keys.control import Control
from cosim.system.child_process import free_cores

DEFAULT_TIMEOUT_S = 600.0
_LOGGED_FAULTS = 100
_FREE_RETRIES = 3
# A pool must save more than its messages and its start cost.
_POOL_MESSAGE_S, _POOL_START_S = 0.0005, 5.0


class Supervisor:
    def __init__(
        self,
        control: Control,
        assignments: Sequence[Assignment],
        names: SignalNames,
        clock: Clock,
        cleanup: ExitStack,
    ) -> None:
        self._control, self._names, self._clock = control, names, clock
        self._assignments = dict(enumerate(assignments))
        self._timeout_s = control.timeout_s or DEFAULT_TIMEOUT_S
        self._suspended: dict[int, int] = {}  # the periods until a controller is restarted
        self._streaks: dict[int, int] = {}
        self.faults: list[dict[str, str]] = []
        self._cores, self._pool_saving_s = free_cores(), 0.0
        self.placement, processes = _placement(control, len(assignments))
        self._instances: InlinePlacement | ProcessPlacement = (
            ProcessPlacement(self._assignments, names, self._timeout_s, processes)
            if processes
            else InlinePlacement(self._assignments, names, self._timeout_s)
        )
        cleanup.callback(self._instances.close)
        self.requirements = self._instances.start(dict.fromkeys(self._assignments))
        self.process_ids = self._instances.process_ids

        fallbacks: list[Assignment] = []
        self._fallbacks_of: dict[int, dict[int, Assignment]] = {}
        for number, assignment in enumerate(assignments):
            period_s = self.requirements[number].period_s
            own = [replace(fallback, period_s=period_s) for fallback in assignment.fallbacks]
            self._fallbacks_of[number] = dict(enumerate(own, len(fallbacks)))
            fallbacks += own
        self._fallbacks = InlinePlacement(dict(enumerate(fallbacks)), names, DEFAULT_TIMEOUT_S)
        cleanup.callback(self._fallbacks.close)
        self.fallback_requirements = self._fallbacks.start(dict.fromkeys(range(len(fallbacks))))

    def ready(self, due: Sequence[int]) -> list[int]:
        """Those of `due` that will be called. Those whose suspension is over are restarted."""
        for number in due:
            if self._suspended.get(number) == 0:
                try:
                    self._instances.start({number: None})
                    del self._suspended[number]
                except InputError as error:
                    self._suspend(number, Fault(str(error), costly=True), "at its restart")
        return [number for number in due if number not in self._suspended]

    def step(self, tick: int, batches: Sequence[ObservationBatch]) -> dict[int, Answer]:
        """Each controller's command; a Fault only under the fallback policy."""
        time, answers, ends_s = self._clock.time(tick), {}, [perf_counter()]
        for number, answer in self._instances.step(time, batches):
            answers[number] = answer
            ends_s.append(perf_counter())
        self._count_pool_saving(ends_s)
        for number, answer in answers.items():
            if isinstance(answer, Fault):
                if self._control.on_error == "stop":
                    raise _failure(self._assignments[number], format_time(time), answer)
                self._suspend(number, answer, format_time(time))
            elif self._streaks:
                self._streaks.pop(number, None)
        return answers

    def _suspend(self, number: int, fault: Fault, when: str) -> None:
        streak = self._streaks[number] = self._streaks.get(number, 0) + fault.costly
        # Hangs and crashes in a row are tried ever more rarely, down to once a day.
        periods_per_day = max(1, DAY_S // self.requirements[number].period_s)
        self._suspended[number] = min(2 ** min(max(streak - _FREE_RETRIES, 0), 20), periods_per_day)
        if len(self.faults) < _LOGGED_FAULTS:
            name = self._assignments[number].site.name
            self.faults.append({"building": name, "time": when, "cause": fault.cause})

    def skip(self, number: int) -> None:
        """Counts one period of a suspension."""
        self._suspended[number] -= 1

    def fallbacks_of(self, number: int) -> list[tuple[int, tuple[int, ...], Requirements]]:
        own = self._fallbacks_of[number]
        return [(n, fallback.rows, self.fallback_requirements[n]) for n, fallback in own.items()]

    def fall_back(self, tick: int, number: int, batches: Sequence[ObservationBatch]) -> Command:
        """The fallback controller's command in place of a suspended one's."""
        self.skip(number)
        time, required = self._clock.time(tick), self.fallback_requirements
        command: Command = []
        for n, answer in list(self._fallbacks.step(time, batches)):
            if isinstance(answer, Fault):
                when = f"{format_time(time)}, as the fallback"
                raise _failure(self._fallbacks_of[number][n], when, answer)
            command += [item for item in answer if item[0] not in required[n].outputs]
        return command

    def _count_pool_saving(self, ends_s: Sequence[float]) -> None:
        total_s = ends_s[-1] - ends_s[0]
        saving_s = -_POOL_MESSAGE_S * (len(ends_s) - 1)
        if total_s > -saving_s > 0:
            slowest_s = max(end - start for start, end in pairwise(ends_s))
            saving_s += total_s - max(total_s / self._cores, slowest_s)
        self._pool_saving_s += saving_s

    def warnings(self) -> list[str]:
        chosen = self._control.placement != "auto" or self.placement != "inline"
        if chosen or self._pool_saving_s < _POOL_START_S:
            return []
        return [
            f"the controllers ran one after another; controller.placement=pool would save about "
            f"{self._pool_saving_s:.0f} s on {self._cores} cores, if they share no variables"
        ]

    def get_state(self) -> dict[str, Any]:
        states = {"instances": self._instances.states(), "fallbacks": self._fallbacks.states()}
        for state in (state for own in states.values() for state in own.values()):
            if isinstance(state, Fault):
                raise Unsaveable(state.cause)
        return dict(states, suspended=self._suspended, streaks=self._streaks, faults=self.faults)

    def set_state(self, state: dict[str, Any]) -> None:
        state = current_keys(self, state)
        self._suspended, self._streaks = state["suspended"], state["streaks"]
        self.faults = state["faults"]
        self._instances.start(state["instances"])
        self._fallbacks.start(state["fallbacks"])


def _placement(control: Control, count: int) -> tuple[str, int]:
    """The placement and its number of processes. `auto` goes by the study's keys alone."""
    if control.placement == "auto":
        # Only another process can be killed, or crash without ending the run. In a single one,
        # the controllers share their modules' variables as they do inline.
        apart = control.on_error == "fallback" or control.timeout_s or control.workers
        return ("pool", min(count, control.workers or 1)) if apart and count else ("inline", 0)
    sizes = {"inline": 0, "pool": control.workers or free_cores(), "per-building": count}
    return control.placement, min(count, sizes[control.placement])


def _failure(assignment: Assignment, when: str, fault: Fault) -> RunError:
    name = assignment.site.name
    return RunError(f"The controller {assignment.use} of {name} failed at {when}: {fault.cause}")
