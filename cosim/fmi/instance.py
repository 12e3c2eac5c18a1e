"""One running FMU, through FMPy."""

import ctypes
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from fmpy import fmi2
from fmpy.fmi1 import FMICallException
from fmpy.logging import addLoggerProxy

from cosim.errors import RunError
from cosim.fmi.archive import Archive, Variable

# FMPy's logger proxy serves one callback a process, so all instances share one log.
_LOG: deque[str] = deque(maxlen=10)


@cache
def _callbacks() -> Any:
    def log(_: Any, name: bytes, status: int, category: bytes, message: bytes) -> None:
        _LOG.append((message or b"").decode(errors="replace"))

    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(log)
    callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(fmi2.calloc)
    callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(fmi2.free)
    addLoggerProxy(ctypes.byref(callbacks))
    return callbacks


class Instance:
    def __init__(self, archive: Archive, name: str) -> None:
        self.name = name
        self._fmu = fmi2.FMU2Slave(
            guid=archive.description.guid,
            modelIdentifier=archive.description.coSimulation.modelIdentifier,
            unzipDirectory=str(archive.folder),
            instanceName=name,
        )
        self._fmu.instantiate(callbacks=_callbacks())

    def initialise(self, variables: Sequence[Variable], values: Sequence[float]) -> None:
        with self._calling():
            self._fmu.setupExperiment(startTime=0.0)
            self.set(variables, values)
            self._fmu.enterInitializationMode()
            self._fmu.exitInitializationMode()

    def set(self, variables: Sequence[Variable], values: Sequence[float]) -> None:
        with self._calling():
            self._fmu.setReal([item.reference for item in variables], values)

    def get(self, variables: Sequence[Variable]) -> list[float]:
        with self._calling():
            return list(self._fmu.getReal([item.reference for item in variables]))

    def step(self, time_s: float, step_s: float) -> None:
        with self._calling():
            self._fmu.doStep(time_s, step_s)

    def addresses(self) -> list[int] | None:
        """The component and its set, step and get functions, for the compiled master."""
        functions = (self._fmu.dll.fmi2SetReal, self._fmu.dll.fmi2DoStep, self._fmu.dll.fmi2GetReal)
        pointers = [ctypes.cast(function, ctypes.c_void_p).value or 0 for function in functions]
        return [self._fmu.component, *pointers]

    def get_state(self) -> bytes:
        with self._calling():
            state = self._fmu.getFMUstate()
            serialised: bytes = self._fmu.serializeFMUstate(state)
            self._fmu.freeFMUstate(state)
        return serialised

    def set_state(self, serialised: bytes) -> None:
        with self._calling():
            state = self._fmu.deSerializeFMUstate(serialised)
            self._fmu.setFMUstate(state)
            self._fmu.freeFMUstate(state)

    def close(self) -> None:
        self._fmu.freeInstance()

    def failure(self, what: str = "its step failed") -> RunError:
        log = "".join(f"\n  {line}" for line in _LOG) or " empty"
        _LOG.clear()
        return RunError(f"{self.name}: {what}. The FMU's log:{log}")

    @contextmanager
    def _calling(self) -> Iterator[None]:
        try:
            yield
        except FMICallException as error:
            raise self.failure(f"{error.function} failed") from None
