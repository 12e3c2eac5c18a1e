"""Runs a study's own loop one decision at a time.

The loop calls its controllers, whereas an agent calls its environment. So the loop runs in a
thread, and waits inside the controller's step for the action. The two threads never run at once.
"""

import copy
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import count
from queue import SimpleQueue
from threading import Thread
from typing import Any, NamedTuple, Self

import numpy as np

from cosim.arrays import Floats
from cosim.control.interface import District, DistrictController, Observation
from cosim.errors import Problems, RunError, Unsaveable
from cosim.execution.setup import set_up
from cosim.simulators.loop import Loop
from cosim.study.keys.control import Control
from cosim.study.load import Case
from cosim.system.watchdog import NO_LIMIT_S


class Decision(NamedTuple):
    """What the agent sees, and the recorded rows by tick since it was last asked."""

    obs: Observation
    rows: dict[int, Floats]
    last: bool


class _Abandoned(BaseException):
    """Not an Exception, so that the supervisor does not take it for a controller's fault."""


class _Queues:
    """Between the agent's thread and the loop's."""

    district: District

    def __init__(self, forecast_steps: int) -> None:
        self.forecast_steps = forecast_steps
        self.seen: SimpleQueue[Observation | BaseException] = SimpleQueue()
        self.answers: SimpleQueue[Mapping[str, Any] | None] = SimpleQueue()

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # options are copied for each controller


class Agent(DistrictController):
    def __init__(self, queues: _Queues) -> None:
        self._queues = queues

    def setup(self, district: District) -> None:
        self._queues.district = district
        self.horizon_s = self._queues.forecast_steps * district.step_s

    def step(self, obs: Observation) -> Mapping[str, Any]:
        self._queues.seen.put(obs)
        if (answer := self._queues.answers.get()) is None:
            raise _Abandoned
        return answer

    def get_state(self) -> Any:
        return {}


class Episodes:
    """One set-up of a case, which can be run from its start any number of times."""

    def __init__(self, case: Case, forecast_steps: int, problems: Problems) -> None:
        self._queues = queues = _Queues(forecast_steps)
        if case.settings.simulators:
            problems.add(
                f"{case.place('simulators')}: an environment cannot have these; remove them"
            )
        given = case.settings.controller
        kept = {"period_s": given.period_s, "realism": given.realism, "guard": given.guard}
        control = Control(placement="inline").model_copy(update=kept)
        agent = {
            "use": f"{__name__}:Agent",
            "options": {"queues": queues},
            "timeout_s": NO_LIMIT_S,
        }
        settings = case.settings.model_copy(update={"controller": control.model_copy(update=agent)})
        self._case, self._seed = replace(case, settings=settings), settings.seed
        self._cleanup = ExitStack()
        self._thread: Thread | None = None
        self._start: list[Any] | None = None
        self._rows: dict[int, Floats] = {}
        self._set_up(problems)

    @property
    def district(self) -> District:
        return self._queues.district

    def _set_up(self, problems: Problems) -> None:
        self.close()
        settings = self._case.settings.model_copy(update={"seed": self._seed})
        with ExitStack() as cleanup:
            self.setup = set_up(replace(self._case, settings=settings), cleanup, problems)
            self._parts: Sequence[Any] = (self.setup.plant, self.setup.flow, self.setup.controllers)
            # An FMU need not be able to save its state; each episode is then set up anew.
            with suppress(RunError, Unsaveable):
                self._start = copy.deepcopy([part.get_state() for part in self._parts])
            self._cleanup = cleanup.pop_all()
        self._untouched = True

    def begin(self, seed: int | None) -> Decision:
        self._halt()
        if seed is not None and seed != self._seed:
            self._seed = seed
            self._set_up(Problems())
        elif self._start is not None:
            for part, state in zip(self._parts, copy.deepcopy(self._start), strict=True):
                part.set_state(state)
        elif not self._untouched:
            self._set_up(Problems())
        self._untouched, self._rows = False, {}
        self._thread = Thread(target=self._run, name="cosim-env", daemon=True)
        self._thread.start()
        return self._next_decision()

    def answer(self, setpoints: Mapping[str, Any]) -> Decision:
        self._queues.answers.put(setpoints)
        return self._next_decision()

    def _next_decision(self) -> Decision:
        seen = self._queues.seen.get()
        if isinstance(seen, BaseException):
            raise seen
        rows, self._rows = self._rows, {}
        return Decision(seen, rows, self.setup.clock.steps - 1 in rows)

    def _run(self) -> None:
        def record(tick: int, rows: Sequence[Floats]) -> None:
            self._rows[tick] = np.concatenate(rows)

        try:
            loop, steps = Loop(self.setup, record), self.setup.clock.steps
            given = (self.setup.plant.sensors, loop.grid_sensors)
            for tick in range(steps):
                for node in loop.nodes:
                    given = node.step(tick, given)
            # The final observation is the one that the controller would have got next.
            for tick in count(steps):
                loop.nodes[0].step(tick, given)
        except BaseException as error:
            self._queues.seen.put(error)

    def _halt(self) -> None:
        if self._thread is not None:
            self._queues.answers.put(None)
            self._thread.join()
            self._thread = None
            self._queues.seen, self._queues.answers = SimpleQueue(), SimpleQueue()

    def close(self) -> None:
        self._halt()
        self._start, self._untouched = None, False
        self._cleanup.close()
