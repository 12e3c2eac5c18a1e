"""One running FMU in this process, through FMPy."""

import ctypes
import math
import os
import struct
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from fmpy import fmi2, fmi3
from fmpy.fmi1 import FMICallException
from fmpy.logging import addLoggerProxy

from cosim.errors import InputError, RunError, Unsaveable
from cosim.fmi.archive import REALS, Archive, Value, Variable
from cosim.fmi.model_exchange import Integrator, StepFailure

# FMPy's logger proxy serves one callback a process, so all instances share one log.
_LOG: deque[str] = deque(maxlen=10)
listeners: list[Callable[[str], object]] = [_LOG.append]


def _log(*arguments: Any) -> None:
    for listener in listeners:
        listener((arguments[-1] or b"").decode(errors="replace"))


@cache
def _callbacks() -> Any:
    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(_log)
    callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(fmi2.calloc)
    callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(fmi2.free)
    addLoggerProxy(ctypes.byref(callbacks))
    return callbacks


def failure(name: str, what: str, lines: Sequence[str]) -> RunError:
    log = "".join(f"\n  {line}" for line in lines) or " empty"
    return RunError(f"{name}: {what}. The FMU's log:{log}")


def _load(archive: Archive, name: str) -> Any:
    kinds = (fmi3.FMU3Slave, fmi3.FMU3Model) if archive.fmi3 else (fmi2.FMU2Slave, fmi2.FMU2Model)
    here = Path.cwd()
    try:
        return kinds[archive.exchange](
            guid=archive.description.guid,
            modelIdentifier=archive.interface.modelIdentifier,
            unzipDirectory=str(archive.folder),
            libraryPath=str(archive.library()),
            instanceName=name,
        )
    except Exception as error:  # FMPy raises plain ones
        cause = str(error).replace(f"{archive.folder}{os.sep}", "")
        raise InputError(
            f"{archive.source}: {cause}; install the library it lacks, or export it again"
        ) from None
    finally:
        os.chdir(here)  # FMPy stays in the library's folder if loading fails


class Instance:
    def __init__(self, archive: Archive, name: str) -> None:
        self.name, self._archive = name, archive
        self._fmu = _load(archive, name)
        self._integrator: Integrator | None = None
        self._fatal = False
        # An array is set whole, so the elements that nothing feeds are kept here.
        self._arrays: dict[int, list[Any]] = {}
        for item in archive.having("input", "parameter").values():
            if item.size > 1:
                self._arrays.setdefault(item.reference, []).append(_typed(item, item.start or 0))
        try:
            if archive.fmi3:
                self._fmu.instantiate(logMessage=_log)
            else:
                self._fmu.instantiate(callbacks=_callbacks())
        except Exception:
            raise self.failure("it could not be instantiated") from None

    def initialise(self, variables: Sequence[Variable], values: Sequence[Value]) -> None:
        with self._calling():
            if not self._archive.fmi3:
                self._fmu.setupExperiment(startTime=0.0)
            self._write(variables, values)
            self._fmu.enterInitializationMode()
            self._fmu.exitInitializationMode()
            if self._archive.exchange:
                self._integrator = Integrator(self._fmu, self._archive)

    def set(self, variables: Sequence[Variable], values: Sequence[Value]) -> None:
        with self._calling():
            if self._integrator and variables:
                self._fmu.enterEventMode()
                self._write(variables, values)
                self._integrator.settle()
            else:
                self._write(variables, values)

    def _accessor(self, verb: str, kind: str) -> Any:
        if kind == "Enumeration":
            kind = "Int64" if self._archive.fmi3 else "Integer"
        return getattr(self._fmu, verb + kind)

    def _write(self, variables: Sequence[Variable], values: Sequence[Value]) -> None:
        groups: dict[str, dict[int, list[Any]]] = {}
        for item, value in zip(variables, values, strict=True):
            whole = self._arrays[item.reference] if item.size > 1 else [None]
            whole[item.element] = _typed(item, value)
            groups.setdefault(item.kind, {})[item.reference] = whole
        for kind, group in groups.items():
            self._accessor("set", kind)(list(group), [v for part in group.values() for v in part])

    def get(self, variables: Sequence[Variable]) -> list[float]:
        groups: dict[str, dict[int, int]] = {}
        for item in variables:
            groups.setdefault(item.kind, {})[item.reference] = item.size
        found = {}
        with self._calling():
            for kind, sizes in groups.items():
                count = [sum(sizes.values())] if self._archive.fmi3 else []
                results = iter(self._accessor("get", kind)(list(sizes), *count))
                for reference, size in sizes.items():
                    found[kind, reference] = [float(next(results)) for _ in range(size)]
        return [found[item.kind, item.reference][item.element] for item in variables]

    def step(self, time_s: float, step_s: float) -> None:
        with self._calling():
            if self._integrator:
                self._integrator.step(time_s, step_s)
            elif (flags := self._fmu.doStep(time_s, step_s)) and self._archive.fmi3 and flags[1]:
                raise StepFailure("it asked to end the simulation")

    def advance(
        self,
        inputs: Sequence[Variable],
        values: Sequence[float],
        time_s: float,
        step_s: float,
        outputs: Sequence[Variable],
    ) -> list[float]:
        self.set(inputs, values)
        self.step(time_s, step_s)
        return self.get(outputs)

    def addresses(self) -> list[int] | None:
        """The component and its set, step and get functions, for the compiled master."""
        if self._archive.fmi3 or self._archive.exchange:
            return None
        functions = (self._fmu.dll.fmi2SetReal, self._fmu.dll.fmi2DoStep, self._fmu.dll.fmi2GetReal)
        pointers = [ctypes.cast(function, ctypes.c_void_p).value or 0 for function in functions]
        return [self._fmu.component, *pointers]

    def get_state(self) -> bytes:
        if not self._archive.saveable:
            raise Unsaveable(f"{self.name}: {self._archive.source.name} cannot serialise its state")
        with self._calling():
            state = self._fmu.getFMUState()
            serialised: bytes = self._fmu.serializeFMUState(state)
            self._fmu.freeFMUState(state)
        if self._integrator:
            serialised += struct.pack("<d", self._integrator.next_event_s)
        return serialised

    def set_state(self, serialised: bytes) -> None:
        if self._integrator:
            (self._integrator.next_event_s,) = struct.unpack("<d", serialised[-8:])
            serialised = serialised[:-8]
        with self._calling():
            state = self._fmu.deserializeFMUState(serialised)
            self._fmu.setFMUState(state)
            self._fmu.freeFMUState(state)

    def close(self) -> None:
        if not self._fatal:  # after which the standard allows no call
            self._fmu.freeInstance()

    def failure(self, what: str = "its step failed") -> RunError:
        error = failure(self.name, what, list(_LOG))
        _LOG.clear()
        return error

    @contextmanager
    def _calling(self) -> Iterator[None]:
        try:
            yield
        except FMICallException as error:
            self._fatal = error.status == fmi2.fmi2Fatal
            raise self.failure(f"{error.function} failed") from None
        except StepFailure as error:
            raise self.failure(str(error)) from None


def _typed(variable: Variable, value: Value) -> Any:
    if variable.kind in REALS or isinstance(value, str):
        return value
    if not (math.isfinite(value) and variable.minimum <= round(value) <= variable.maximum):
        raise StepFailure(
            f"'{variable.name}' takes {variable.minimum:g} to {variable.maximum:g}, not {value:g}"
        )
    return round(value)
