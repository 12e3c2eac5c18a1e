"""The mosaik world. A few simulators pass whole arrays, since mosaik's cost is per connection."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import mosaik
import mosaik_api_v3


@dataclass
class Node:
    """A simulator: `step(tick, **inputs)` returns one value for each of `outputs`."""

    name: str
    step: Callable[..., Sequence[Any]]
    inputs: Sequence[str]
    outputs: Sequence[str]
    seconds: float = field(default=0.0, init=False)


class NodeSimulator(mosaik_api_v3.Simulator):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {}})

    def init(self, sid: str, time_resolution: float = 1.0, **given: Any) -> Any:
        self._node: Node = given["node"]
        self._first: int = given["first"]
        self._failures: list[BaseException] = given["failures"]
        attributes = [*self._node.inputs, *self._node.outputs]
        self.meta["models"] = {"Node": {"public": True, "params": [], "attrs": attributes}}
        return self.meta

    def create(self, num: int, model: str) -> list[dict[str, str]]:
        return [{"eid": "all", "type": model}]

    def step(self, time: int, inputs: Mapping[str, Any], max_advance: int) -> int:
        started, node = perf_counter(), self._node
        given = {name: value for name, by in inputs["all"].items() for value in by.values()}
        try:
            self._data = dict(
                zip(node.outputs, node.step(self._first + time, **given), strict=True)
            )
        except BaseException as error:
            # mosaik swallows Ctrl-C and rewords some errors, so the cause travels beside it.
            self._failures.append(error)
            raise _Halt from None
        node.seconds += perf_counter() - started
        return time + 1

    def get_data(self, outputs: Any) -> dict[str, Any]:
        return {"all": self._data}


class _Halt(Exception):
    pass


def simulate(
    nodes: Sequence[Node], feedback: Mapping[str, Any], first: int, stop: int, step_s: int
) -> None:
    """Run ticks `first` to `stop`, with each output wired to the inputs of the same name.

    The outputs in `feedback` arrive one tick late, and start with the value given there.
    """
    failures: list[BaseException] = []
    loop = asyncio.new_event_loop()
    world = mosaik.World(
        {"Node": {"python": f"{__name__}:NodeSimulator"}},
        time_resolution=float(step_s),
        skip_greetings=True,
        configure_logging=False,
        asyncio_loop=loop,
    )
    try:
        entities = [
            world.start("Node", sim_id=node.name, node=node, first=first, failures=failures).Node()
            for node in nodes
        ]
        sources = {
            name: e for node, e in zip(nodes, entities, strict=True) for name in node.outputs
        }
        for node, entity in zip(nodes, entities, strict=True):
            for name in node.inputs:
                if name in feedback:
                    late = {"time_shifted": True, "initial_data": {name: feedback[name]}}
                    world.connect(sources[name], entity, name, **late)
                else:
                    world.connect(sources[name], entity, name)
        with suppress(_Halt):
            world.run(until=stop - first, print_progress=False, shutdown=False)
    finally:
        for task in (pending := asyncio.all_tasks(loop)):
            task.cancel()
        if pending:
            loop.run_until_complete(asyncio.wait(pending))
        world.shutdown()
    if failures:
        raise failures[0]
