"""FMUs in a process of their own, whose crash is an error and not the end of the run."""

import os
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from cosim.errors import InputError, RunError, Unsaveable
from cosim.fmi.archive import Archive, Value, Variable
from cosim.fmi.instance import Instance, failure, listeners
from cosim.system.child_process import Child, ChildLost

CALL_TIMEOUT_S = 900.0
_LOG_BYTES = 4000


class FmuCrash(RunError):
    """The process of an FMU is gone."""


class FmuProcess:
    """A process for instances of one FMU. Each has a working folder with a copy of `files`."""

    def __init__(self, archive: Archive, files: Mapping[str, Path]) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="working-", dir=archive.folder))
        self._files = files
        self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        own, unbuffered = self._folder, {"PYTHONUNBUFFERED": "1"}
        self._child = Child(_serve, archive, temporary=own, environment=unbuffered, log=self._log)

    def create(self, name: str) -> None:
        folder = Path(tempfile.mkdtemp(prefix="instance-", dir=self._folder))
        for path, file in self._files.items():
            try:
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(file, folder / path)
            except OSError as error:
                raise InputError(f"cannot copy {file} to '{path}': {error.strerror}") from None
        self.call(name, "create", folder)

    def call(self, name: str, method: str, *arguments: Any) -> Any:
        self._child.send(name, method, arguments)
        try:
            answer = self._child.receive(CALL_TIMEOUT_S)
        except ChildLost as lost:
            if lost.timed_out:
                raise self.failure(name, f"it gave no answer in {CALL_TIMEOUT_S:g} s") from None
            raise FmuCrash(*self.failure(name, f"the FMU crashed: its {lost}").args) from None
        if isinstance(answer, RunError):
            raise self.failure(name, str(answer))
        if isinstance(answer, Exception):
            raise answer
        return answer

    def failure(self, name: str, what: str) -> RunError:
        self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - _LOG_BYTES))
        return failure(name, what, self._log.read().decode(errors="replace").splitlines()[-15:])

    def close(self) -> None:
        self._child.end()
        self._log.close()
        shutil.rmtree(self._folder, ignore_errors=True)


class IsolatedInstance:
    """Stands for an `Instance` in an `FmuProcess`, which frees it on closing."""

    def __init__(self, process: FmuProcess, name: str) -> None:
        self.name, self._process = name, process
        process.create(name)

    def initialise(
        self,
        variables: Sequence[Variable],
        values: Sequence[Value],
        stop_s: float | None = None,
        inputs_first: bool = False,
    ) -> None:
        arguments = (_names(variables), list(values), stop_s, inputs_first)
        self._process.call(self.name, "initialise", *arguments)

    def get(self, variables: Sequence[Variable]) -> list[float]:
        return list(self._process.call(self.name, "get", _names(variables)))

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
        arguments = (_names(inputs), list(values), time_s, step_s, _names(outputs), list(means))
        return list(self._process.call(self.name, "advance", *arguments, final))

    def pass_event(self) -> None:
        self._process.call(self.name, "pass_event")

    def addresses(self) -> None:
        return None

    def get_state(self) -> bytes:
        return bytes(self._process.call(self.name, "get_state"))

    def set_state(self, serialised: bytes) -> None:
        self._process.call(self.name, "set_state", serialised)

    def failure(self, what: str) -> RunError:
        return self._process.failure(self.name, what)


def _names(variables: Sequence[Variable]) -> tuple[str, ...]:
    """Variables travel as a tuple of names, which is far less to pickle. Values are lists."""
    return tuple(variable.name for variable in variables)


class _ChildInstance(Instance):
    def __init__(self, archive: Archive, name: str, folder: Path) -> None:
        self.folder = folder
        os.chdir(folder)
        super().__init__(archive, name)

    def failure(self, what: str) -> RunError:
        return RunError(what)  # the parent adds the name and the log

    def close(self) -> None:
        os.chdir(self.folder)
        super().close()


def _serve(connection: Any, archive: Archive) -> None:
    listeners[:] = [lambda line: os.write(2, f"{line}\n".encode())]
    instances: dict[str, _ChildInstance] = {}
    with ExitStack() as cleanup:
        while True:
            name, method, given = connection.recv()
            if os.fstat(2).st_size > 250 * _LOG_BYTES:
                os.ftruncate(2, 0)
            arguments = [
                [archive.variables[n] for n in item] if isinstance(item, tuple) else item
                for item in given
            ]
            answer = None
            try:
                if method == "create":
                    instances[name] = _ChildInstance(archive, name, *given)
                    cleanup.callback(instances[name].close)
                else:
                    os.chdir(instances[name].folder)
                    answer = getattr(instances[name], method)(*arguments)
            except (InputError, RunError, Unsaveable) as error:
                answer = error
            except Exception as error:  # FMPy raises plain ones
                answer = RunError(f"{method} failed: {error}")
            connection.send(answer)
