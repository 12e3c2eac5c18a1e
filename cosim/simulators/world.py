"""The mosaik world. A few simulators pass whole arrays, since mosaik's cost is per connection."""

import asyncio
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import pairwise
from time import perf_counter
from typing import Any

import mosaik
import mosaik_api_v3


@dataclass
class Node:
    """A simulator: `step(tick, given)` returns what the next one is given."""

    name: str
    step: Callable[[int, Any], Any]
    seconds: float = field(default=0.0, init=False)


class NodeSimulator(mosaik_api_v3.Simulator):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {}})

    def init(self, sid: str, time_resolution: float = 1.0, **given: Any) -> Any:
        self._node: Node = given["node"]
        self._first: int = given["first"]
        self._failures: list[BaseException] = given["failures"]
        self.meta["models"] = {"Node": {"public": True, "params": [], "attrs": ["in", "out"]}}
        return self.meta

    def create(self, num: int, model: str) -> list[dict[str, str]]:
        return [{"eid": "all", "type": model}]

    def step(self, time: int, inputs: Mapping[str, Any], max_advance: int) -> int:
        started, node = perf_counter(), self._node
        (given,) = inputs["all"]["in"].values()
        try:
            self._out = node.step(self._first + time, given)
        except BaseException as error:
            # mosaik swallows Ctrl-C and rewords some errors, so the cause travels beside it.
            self._failures.append(error)
            raise _Halt from None
        node.seconds += perf_counter() - started
        return time + 1

    def get_data(self, outputs: Any) -> dict[str, Any]:
        return {"all": {"out": self._out}}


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
def simulate(nodes: Sequence[Node], start: Any, first: int, stop: int, step_s: int) -> None:
    """Run ticks `first` to `stop`. What the last node returns reaches the first one a tick later.

    A ring is the fewest connections that fix the order, and needs no lazy stepping.
    """
    failures: list[BaseException] = []
    loop = asyncio.new_event_loop()
    world = mosaik.World(
        {"Node": {"python": f"{__name__}:NodeSimulator"}},
        time_resolution=float(step_s),
        cache=False,
        skip_greetings=True,
        configure_logging=False,
        asyncio_loop=loop,
    )
    try:
        entities = [
            world.start("Node", sim_id=node.name, node=node, first=first, failures=failures).Node()
            for node in nodes
        ]
        for source, target in pairwise(entities):
            world.connect(source, target, ("out", "in"))
        world.connect(
            entities[-1], entities[0], ("out", "in"), time_shifted=True, initial_data={"out": start}
        )
        with suppress(_Halt):
            world.run(until=stop - first, print_progress=False, lazy_stepping=False, shutdown=False)
    finally:
        for task in (pending := asyncio.all_tasks(loop)):
            task.cancel()
        if pending:
            loop.run_until_complete(asyncio.wait(pending))
        world.shutdown()
    if failures:
        raise failures[0]
