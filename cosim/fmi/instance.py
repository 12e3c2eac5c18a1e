"""One running FMU in this process, through FMPy."""

import copy
import ctypes
import logging
import math
import os
import re
import struct
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from fmpy import fmi2, fmi3
from fmpy.fmi1 import FMICallException
from fmpy.logging import addLoggerProxy

from cosim.errors import InputError, RunError, Unsaveable
from cosim.fmi.archive import REALS, Archive, Value, Variable
from cosim.fmi.model_exchange import Integrator, StepFailure, check_end

MAX_HALVINGS = 10  # of a step that the FMU discards

# FMPy's logger proxy serves one callback a process, so all instances share one log.
_LOG: deque[str] = deque(maxlen=10)
listeners: list[Callable[[str], object]] = [_LOG.append]
# After a fatal status, the standard allows no call to any instance of that FMU.
_corrupted: set[Path] = set()
# FMPy loads a library from within its folder, which a second thread would take for the working one.
_loading = threading.Lock()
# FMPy takes a millisecond and 25 kB to bind a library's functions, so instances share them. An
# entry goes when any instance of its FMU is freed, since that may unload the library.
_bound: dict[tuple[Path, bool], Any] = {}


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
    with _loading:
        if (key := (archive.folder, archive.exchange)) in _bound:
            ctypes.CDLL(_bound[key].dll._name)  # each instance unloads the library once
        else:
            _bound[key] = _load_library(archive, name)
        fmu = copy.copy(_bound[key])
    fmu.instanceName = name
    return fmu


def _load_library(archive: Archive, name: str) -> Any:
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
    """Its calls follow the state machines of FMI 2.0 and 3.0, which tests/fmi/strict.c enforces."""

    def __init__(self, archive: Archive, name: str) -> None:
        self.name, self._archive = name, archive
        self._fmu = _load(archive, name)
        self._integrator: Integrator | None = None
        self._initialised = False
        self._failed = False  # after an error, the standard allows no step and no terminate
        self._stop_s = math.inf
        # An array is set whole, so the elements that nothing feeds are kept here.
        self._arrays: dict[int, list[Any]] = {}
        for item in archive.variables.values():
            if item.size > 1 and item.settable:
                self._arrays.setdefault(item.reference, []).append(_typed(item, item.start or 0))
        self._instantiate()

    def _instantiate(self) -> None:
        """An FMU need not log even its errors unless asked, and may log every call if asked."""
        fmu, archive = self._fmu, self._archive
        categories = getattr(archive.description, "logCategories", ())  # early FMPy reads none
        declared = [category.name for category in categories]
        failures = [name for name in declared if re.search("(?i)error|fatal|discard", name)]
        # pythonfmu, which our exports use too, reports an exception only with all logging on.
        tool = archive.description.generationTool or ""
        everything = not failures or archive.ours or tool.lower().startswith("pythonfmu")
        logger = {"logMessage": _log} if archive.fmi3 else {"callbacks": _callbacks()}
        try:
            fmu.instantiate(loggingOn=everything, **logger)
        except Exception:
            if not everything:
                with suppress(Exception):  # once more, for the cause
                    fmu.instantiate(loggingOn=True, **logger)
            raise self.failure("it could not be instantiated") from None
        if not everything:
            with suppress(FMICallException):  # if it is really broken, the next call says so
                fmu.setDebugLogging(True, failures)

    def initialise(
        self,
        variables: Sequence[Variable],
        values: Sequence[Value],
        stop_s: float | None = None,
        inputs_first: bool = False,
    ) -> None:
        """With `inputs_first`, a time event at a step's end waits for the next step's inputs."""
        fmu, archive = self._fmu, self._archive
        self._stop_s = math.inf if stop_s is None else stop_s
        experiment = {"tolerance": archive.tolerance, "startTime": 0.0, "stopTime": stop_s}
        starts = list(zip(variables, values, strict=True))
        with self._calling():
            self._write(pair for pair in starts if pair[0].causality != "input")
            if archive.fmi3:
                fmu.enterInitializationMode(**experiment)
            else:
                fmu.setupExperiment(**experiment)
                fmu.enterInitializationMode()
            self._write(pair for pair in starts if pair[0].causality == "input")
            fmu.exitInitializationMode()
            self._initialised = True
            if archive.exchange:
                self._integrator = Integrator(fmu, archive, self._stop_s, inputs_first)

    def _accessor(self, verb: str, kind: str) -> Any:
        if kind == "Enumeration":
            kind = "Int64" if self._archive.fmi3 else "Integer"
        return getattr(self._fmu, verb + kind)

    def _write(self, pairs: Iterable[tuple[Variable, Value]]) -> None:
        groups: dict[str, dict[int, list[Any]]] = {}
        for item, value in pairs:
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

    def advance(
        self,
        inputs: Sequence[Variable],
        values: Sequence[float],
        time_s: float,
        step_s: float,
        outputs: Sequence[Variable],
        means: Sequence[bool] = (),
        final: bool = True,
    ) -> list[float]:
        """One step. The outputs that `means` marks are read before an event at its end.

        `final` promises that no state from before this step will be restored.
        """
        if self._failed:
            raise self.failure("it can make no step after its error")
        pairs = list(zip(inputs, values, strict=True))
        early: list[float] = []

        def before_last_event() -> None:
            if any(means) and not early:
                early.extend(self.get(outputs))

        with self._calling():
            if self._integrator:
                if pairs:
                    self._integrator.event(lambda: self._write(pairs))
                self._integrator.step(time_s, step_s, final, before_last_event)
            else:
                self._write(pairs)
                self._do_step(time_s, step_s, final)
        results = self.get(outputs)
        if early:
            return [a if mean else b for mean, a, b in zip(means, early, results, strict=True)]
        return results

    def pass_event(self) -> None:
        """An event at which nothing changes, to try out the FMU's handling of one."""
        with self._calling():
            if self._integrator:
                self._integrator.event()

    def _do_step(self, time_s: float, step_s: float, final: bool, halvings: int = 0) -> None:
        try:
            flags = self._fmu.doStep(time_s, step_s, final)
        except FMICallException as error:
            if error.status != fmi2.fmi2Discard:
                raise
            # Only FMI 3 leaves the FMU as it was, so that the step can be tried again.
            again = self._archive.interface.canHandleVariableCommunicationStepSize
            if not (self._archive.fmi3 and again and halvings < MAX_HALVINGS):
                return self._check_discarded(time_s, step_s)
            for start_s in (time_s, time_s + step_s / 2):
                self._do_step(start_s, step_s / 2, final, halvings + 1)
            return None
        if self._archive.fmi3 and flags[1]:
            check_end(flags[3], self._stop_s)
        return None

    def _check_discarded(self, time_s: float, step_s: float) -> None:
        """In FMI 2, a discarded step is also how an FMU says that it has reached its end."""
        if not self._archive.fmi3:
            with suppress(FMICallException):  # it need not know its status
                if self._fmu.getBooleanStatus(fmi2.fmi2Terminated):
                    reached_s = self._fmu.getRealStatus(fmi2.fmi2LastSuccessfulTime)
                    return check_end(reached_s, self._stop_s)
        raise StepFailure(
            f"it discarded a step of {step_s:g} s at its time {time_s:g} s; try a shorter "
            "time.coupling_step_s"
        )

    def handle_status(self, function: str, status: int, time_s: float, step_s: float) -> None:
        """For a call from compiled code. Returns only if the FMU has merely ended with the run."""
        with self._calling():
            if (function, status) != ("fmi2DoStep", fmi2.fmi2Discard):
                raise FMICallException(function, status)
            self._check_discarded(time_s, step_s)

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
        failed = self._failed
        try:
            with self._calling():
                state = self._fmu.getFMUState()
                serialised: bytes = self._fmu.serializeFMUState(state)
                self._fmu.freeFMUState(state)
        except RunError as error:
            # Giving up would lose the run. If the FMU is really broken, its next step says so.
            self._initialised &= not self._failed  # but it is not terminated
            self._failed = failed or self._archive.folder in _corrupted
            raise Unsaveable(f"{self._archive.source.name} did not save a state: {error}") from None
        if self._integrator:
            serialised += struct.pack("<d", self._integrator.next_event_s)
        return serialised

    def set_state(self, serialised: bytes) -> None:
        if self._integrator:
            self._integrator.restore(*struct.unpack("<d", serialised[-8:]))
            serialised = serialised[:-8]
        with self._calling():
            state = self._fmu.deserializeFMUState(serialised)
            self._fmu.setFMUState(state)
            self._fmu.freeFMUState(state)
        self._failed = False

    def close(self) -> None:
        try:
            if self._initialised and not self._failed and self._archive.folder not in _corrupted:
                with self._calling():
                    self._fmu.terminate()
        except RunError as error:  # the results are complete by now
            logging.getLogger(__name__).warning("warning: %s", error)
        with _loading:
            _bound.pop((self._archive.folder, self._archive.exchange), None)
        if self._archive.folder not in _corrupted:
            self._fmu.freeInstance()

    def failure(self, what: str) -> RunError:
        error = failure(self.name, what, list(_LOG))
        _LOG.clear()
        return error

    @contextmanager
    def _calling(self) -> Iterator[None]:
        try:
            yield
        except FMICallException as error:
            self._failed |= error.status != fmi2.fmi2Discard
            if error.status == fmi2.fmi2Fatal:
                _corrupted.add(self._archive.folder)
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
