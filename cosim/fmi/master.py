"""Steps coupled FMUs in turn (Gauss-Seidel) over one array of signals.

A year makes ten million FMI calls, so instances that allow it are called from compiled code.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from cosim.arrays import Floats, Ints, compiled
from cosim.fmi.archive import Variable
from cosim.fmi.instance import Instance
from cosim.fmi.isolated import IsolatedInstance
from cosim.fmi.signal_sums import Sum, stack

_CALLS = ("fmi2SetReal", "fmi2DoStep", "fmi2GetReal")


@dataclass(frozen=True)
class Output:
    variable: Variable
    slot: int
    scale: float = 1.0
    offset: float = 0.0
    mean: bool = False
    needed: bool = False  # a user's FMU gives it and something is wired to it, so it must be finite


@dataclass(frozen=True)
class CoupledFmu:
    instance: Instance | IsolatedInstance
    inputs: Sequence[tuple[Variable, Sum]]
    outputs: Sequence[Output]

    @property
    def direct(self) -> bool:
        """Whether compiled code can call it, which takes FMI 2.0 reals in this process."""
        variables = [pair[0] for pair in self.inputs] + [item.variable for item in self.outputs]
        return self.instance.addresses() is not None and all(v.kind == "Real" for v in variables)

    def read(self, values: Floats) -> None:
        self._store(values, self.instance.get([output.variable for output in self.outputs]))

    def _store(self, values: Floats, results: Sequence[float]) -> None:
        for output, result in zip(self.outputs, results, strict=True):
            values[output.slot] = result * output.scale + output.offset

    def check(self, values: Floats) -> None:
        for output in self.outputs:
            if output.needed and not math.isfinite(value := values[output.slot]):
                raise self.instance.failure(f"its output '{output.variable.name}' is {value}")

    def advance(self, values: Floats, time_s: float, step_s: float, final: bool) -> None:
        """The plain twin of `_sweep`, for one instance."""
        results = self.instance.advance(
            [variable for variable, _ in self.inputs],
            [source.value(values) for _, source in self.inputs],
            time_s,
            step_s,
            [output.variable for output in self.outputs],
            [output.mean for output in self.outputs],
            final,
        )
        self._store(values, results)
        self.check(values)


class _Batch:
    """Neighbouring instances that one compiled call advances."""

    def __init__(self, members: Sequence[CoupledFmu]) -> None:
        self._members = members
        inputs = [pair for member in members for pair in member.inputs]
        outputs = [output for member in members for output in member.outputs]
        self._arrays = (
            np.array([member.instance.addresses() for member in members], dtype=np.uint64),
            np.cumsum([0, *(len(member.inputs) for member in members)], dtype=np.int64),
            np.array([variable.reference for variable, _ in inputs], dtype=np.uint32),
            *stack([source for _, source in inputs]),
            np.cumsum([0, *(len(member.outputs) for member in members)], dtype=np.int64),
            np.array([output.variable.reference for output in outputs], dtype=np.uint32),
            np.array([output.slot for output in outputs], dtype=np.int64),
            np.array([[out.scale, out.offset, out.needed] for out in outputs]).reshape(-1, 3),
            np.zeros(max(len(inputs), len(outputs), 1)),
        )

    def advance(self, values: Floats, time_s: float, step_s: float, final: bool) -> None:
        stopped, call, status = _sweep(values, time_s, step_s, final, 0, *self._arrays)
        while stopped >= 0:
            member = self._members[stopped]
            if status:
                assert isinstance(member.instance, Instance)
                member.instance.handle_status(_CALLS[call], status, time_s, step_s)
                member.read(values)
            member.check(values)
            rest = (final, stopped + 1, *self._arrays)
            stopped, call, status = _sweep(values, time_s, step_s, *rest)


def stages(members: Sequence[CoupledFmu]) -> list[CoupledFmu | _Batch]:
    """What to advance, in order."""
    result: list[CoupledFmu | _Batch] = []
    for direct, group in groupby(members, lambda member: member.direct):
        neighbours = list(group)
        result.extend([_Batch(neighbours)] if direct else neighbours)
    return result


def _c_call(builder: Any, address: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(ir.IntType(32), [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


@intrinsic  # type: ignore[untyped-decorator]
def _exchange(_: Any, function: Any, component: Any, references: Any, count: Any, data: Any) -> Any:
    """fmi2SetReal or fmi2GetReal, with every pointer as a 64-bit address."""
    signature = types.int32(*[types.uint64] * 5)
    return signature, lambda _, builder, __, args: _c_call(builder, args[0], list(args[1:]))


@intrinsic  # type: ignore[untyped-decorator]
def _do_step(_: Any, function: Any, component: Any, time_s: Any, step_s: Any, final: Any) -> Any:
    signature = types.int32(types.uint64, types.uint64, types.float64, types.float64, types.int32)
    return signature, lambda _, builder, __, args: _c_call(builder, args[0], list(args[1:]))


@compiled
def _sweep(
    values: Floats, time_s: float, step_s: float, final: bool, begin: int, addresses: Any,
    in_starts: Ints, in_references: Any,
    starts: Ints, slots: Ints, weights: Floats, constants: Floats,
    out_starts: Ints, out_references: Any, out_slots: Ints, out_rules: Floats, buffer: Floats,
) -> tuple[int, int, int]:  # fmt: skip
    """Returns the instance at which it stopped, or -1, with the call in `_CALLS` and its status.

    The status is 0 if an output that is needed is not finite.
    """
    data = buffer.ctypes.data
    for member in range(begin, len(addresses)):
        component = addresses[member, 0]
        first, stop = in_starts[member], in_starts[member + 1]
        for n in range(first, stop):
            total = constants[n]
            for term in range(starts[n], starts[n + 1]):
                total += weights[term] * values[slots[term]]
            buffer[n - first] = total
        references = in_references[first:].ctypes.data
        status = _exchange(addresses[member, 1], component, references, stop - first, data)
        if status > 1:
            return member, 0, status
        status = _do_step(addresses[member, 2], component, time_s, step_s, final)
        if status > 1:
            return member, 1, status
        first, stop = out_starts[member], out_starts[member + 1]
        references = out_references[first:].ctypes.data
        status = _exchange(addresses[member, 3], component, references, stop - first, data)
        if status > 1:
            return member, 2, status
        for n in range(first, stop):
            scale, offset, needed = out_rules[n, 0], out_rules[n, 1], out_rules[n, 2]
            values[out_slots[n]] = buffer[n - first] * scale + offset
            if needed and not np.isfinite(buffer[n - first]):
                return member, 2, 0
    return -1, 0, 0
