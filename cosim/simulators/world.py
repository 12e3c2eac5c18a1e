"""The mosaik world. A few simulators pass whole arrays, since mosaik's cost is per connection."""

import asyncio
import selectors
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from time import perf_counter
from typing import Any

import mosaik
import mosaik_api_v3

from cosim.errors import RunError
from cosim.simulators.attached import START_S
from cosim.simulators.external import ExternalLinks


@dataclass
class Node:
    """A simulator: `step(tick, given)` returns what the next one is given.

    `send` and `take` serve its wires to further simulators. With `joins_previous`, it steps in the
    mosaik simulator of the node before it.
    """

    name: str
    step: Callable[[int, Any], Any]
    send: Callable[[], dict[str, float]] | None = None
    take: Callable[[dict[str, Any]], None] | None = None
    joins_previous: bool = False
    seconds: float = field(default=0.0, init=False)


class NodeSimulator(mosaik_api_v3.Simulator):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {}})

    def init(self, sid: str, time_resolution: float = 1.0, **given: Any) -> Any:
        self._nodes: list[Node] = given["nodes"]
        self._first: int = given["first"]
        self._failures: list[BaseException] = given["failures"]
        self._step_s: int = given["step_s"]
        attributes = ["in", "out", *given["wires"]]
        self.meta["models"] = {"Node": {"public": True, "params": [], "attrs": attributes}}
        return self.meta

    def create(self, num: int, model: str) -> list[dict[str, str]]:
        return [{"eid": "all", "type": model}]

    def step(self, time: int, inputs: Mapping[str, Any], max_advance: int) -> int:
        started, tick, wires = perf_counter(), self._first + time // self._step_s, inputs["all"]
        [given] = wires["in"].values()
        self._out: dict[str, Any] = {}
        try:
            for node in self._nodes:
                if node.take:
                    node.take({n: x for n, by in wires.items() if n != "in" for x in by.values()})
                self._out["out"] = given = node.step(tick, given)
                if node.send:
                    self._out |= node.send()
                ended = perf_counter()
                node.seconds += ended - started
                started = ended
        except BaseException as error:
            # mosaik swallows Ctrl-C and rewords some errors, so the cause travels beside it.
            self._failures.append(error)
            raise _Halt from None
        return time + self._step_s

    def get_data(self, outputs: Any) -> dict[str, Any]:
        return {"all": self._out}


class _NoSockets(selectors.DefaultSelector):
    """Spares a system call at each turn of the event loop, where no other process takes part."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        return [] if timeout == 0 else super().select(timeout)


class _Halt(Exception):
    pass


@contextmanager
def _outside_any_loop() -> Iterator[None]:
    """In a notebook a loop is already running, and would keep mosaik from running its own."""
    outer = asyncio._get_running_loop()
    asyncio._set_running_loop(None)
    try:
        yield
    finally:
        asyncio._set_running_loop(outer)


@_outside_any_loop()
def simulate(
    nodes: Sequence[Node],
    start: Any,
    first: int,
    stop: int,
    step_s: int,
    external: ExternalLinks | None = None,
) -> None:
    """Run ticks `first` to `stop`. What the last node returns reaches the first one a tick later.

    A ring is the fewest connections that fix the order, and needs no lazy stepping. `external` step
    between its first two nodes. mosaik counts seconds, since most simulators take that for granted.
    If one of them fails, the run ends there and `external.failure()` gives the cause.
    """
    failures: list[BaseException] = []
    loop = asyncio.new_event_loop() if external else asyncio.SelectorEventLoop(_NoSockets())
    world = mosaik.World(
        {"Node": {"python": f"{__name__}:NodeSimulator"}},
        {"start_timeout": START_S},
        cache=False,
        skip_greetings=True,
        configure_logging=False,
        asyncio_loop=loop,
    )
    try:
        given = {"first": first, "failures": failures, "step_s": step_s}
        wires = external.attributes if external else []
        groups: list[list[Node]] = []
        for node in nodes:
            if not node.joins_previous:
                groups.append([])
            groups[-1].append(node)
        entities = [
            world.start("Node", sim_id=own[0].name, nodes=own, wires=wires, **given).Node()
            for own in groups
        ]
        for source, target in pairwise(entities):
            world.connect(source, target, ("out", "in"))
        world.connect(
            entities[-1], entities[0], ("out", "in"), time_shifted=True, initial_data={"out": start}
        )
        if external:
            external.connect(world, entities[0], entities[1])
        links = asyncio.all_tasks(loop)  # to other processes; the shutdown needs them
        try:
            until = (stop - first) * step_s
            world.run(until, print_progress=False, lazy_stepping=bool(external), shutdown=False)
        except _Halt:
            pass
        except Exception as error:
            if not external:
                raise
            if not external.failure():  # mosaik found fault with an answer
                raise RunError(f"an attached simulator failed: {error}") from None
        finally:
            _cancel(loop, asyncio.all_tasks(loop) - links)
    finally:
        if external:
            loop.run_until_complete(external.stop())
            _cancel(loop, asyncio.all_tasks(loop))
        world.shutdown()
    if failures:
        raise failures[0]


def _cancel(loop: asyncio.AbstractEventLoop, tasks: set[asyncio.Task[Any]]) -> None:
    for task in tasks:
        task.cancel()
    if tasks:
        loop.run_until_complete(asyncio.wait(tasks))
