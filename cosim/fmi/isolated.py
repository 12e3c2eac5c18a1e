"""FMUs in a process of their own, whose crash is an error and not the end of the run."""

import math
import os
import shutil
import signal
import socket
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from cosim.errors import InputError, RunError, Unsaveable
from cosim.fmi.archive import Archive, Value, Variable
from cosim.fmi.instance import Instance, failure, listeners
from cosim.processes import child_environment, describe_exit, follow_parent, python_command

CALL_TIMEOUT_S = 900.0
_GRACE_S = 2.0
_LOG_BYTES = 4000


class Host:
    """A process with its own working folder, for instances of one FMU."""

    def __init__(self, archive: Archive, files: Mapping[str, Path]) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="working-", dir=archive.folder))
        for name, file in files.items():
            try:
                (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(file, self._folder / name)
            except OSError as error:
                raise InputError(f"cannot copy {file} to '{name}': {error.strerror}") from None
        self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                python_command(__name__, str(theirs.fileno()), str(self._folder)),
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=self._log,
                env=child_environment() | {"TMPDIR": str(self._folder), "PYTHONUNBUFFERED": "1"},
                start_new_session=True,  # so that tools it starts can be ended with it
            )
        self._link = Connection(ours.detach())
        self._greeting: Archive | None = archive

    def call(self, name: str, method: str, *arguments: Any) -> Any:
        try:
            if self._greeting:
                self._link.send(self._greeting)
                self._greeting = None
            self._link.send((name, method, arguments))
            if not self._link.poll(CALL_TIMEOUT_S):
                self._end(0)
                raise self.failure(name, f"it gave no answer in {CALL_TIMEOUT_S:g} s")
            answer = self._link.recv()
        except (EOFError, OSError):
            cause = describe_exit(self._end(_GRACE_S))
            raise self.failure(name, f"the FMU crashed: its process {cause}") from None
        if isinstance(answer, RunError):
            raise self.failure(name, str(answer))
        if isinstance(answer, Exception):
            raise answer
        return answer

    def failure(self, name: str, what: str) -> RunError:
        self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - _LOG_BYTES))
        return failure(name, what, self._log.read().decode(errors="replace").splitlines()[-15:])

    def _end(self, wait_s: float) -> int:
        self._link.close()
        if self._process.returncode is None:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(wait_s)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        return self._process.wait()

    def close(self) -> None:
        self._end(_GRACE_S)
        self._log.close()
        shutil.rmtree(self._folder, ignore_errors=True)


class Isolated:
    """Stands for an `Instance` in a host, which frees it on closing."""

    def __init__(self, host: Host, name: str) -> None:
        self.name, self._host = name, host
        host.call(name, "create")

    def initialise(self, variables: Sequence[Variable], values: Sequence[Value]) -> None:
        self._host.call(self.name, "initialise", _names(variables), values)

    def get(self, variables: Sequence[Variable]) -> list[float]:
        return list(self._host.call(self.name, "get", _names(variables)))

    def advance(
        self,
        inputs: Sequence[Variable],
        values: Sequence[float],
        time_s: float,
        step_s: float,
        outputs: Sequence[Variable],
    ) -> list[float]:
        arguments = (_names(inputs), values, time_s, step_s, _names(outputs))
        results: list[float] = self._host.call(self.name, "advance", *arguments)
        for variable, result in zip(outputs, results, strict=True):
            if not math.isfinite(result):
                raise self.failure(f"its output '{variable.name}' is {result}")
        return results

    def addresses(self) -> None:
        return None

    def get_state(self) -> bytes:
        return bytes(self._host.call(self.name, "get_state"))

    def set_state(self, serialised: bytes) -> None:
        self._host.call(self.name, "set_state", serialised)

    def failure(self, what: str = "its step failed") -> RunError:
        return self._host.failure(self.name, what)


class _Names(list[str]):
    """Variables travel by name, which is far less to pickle."""


def _names(variables: Sequence[Variable]) -> _Names:
    return _Names(variable.name for variable in variables)


class _Hosted(Instance):
    def failure(self, what: str = "its step failed") -> RunError:
        return RunError(what)  # the parent adds the name and the log


def serve() -> None:
    descriptor, folder = follow_parent()
    link = Connection(int(descriptor))
    os.set_inheritable(link.fileno(), False)
    os.chdir(folder)
    listeners[:] = [lambda line: os.write(2, f"{line}\n".encode())]
    instances: dict[str, Instance] = {}
    with suppress(EOFError, ConnectionError):
        archive = link.recv()
        while True:
            name, method, given = link.recv()
            if os.fstat(2).st_size > 250 * _LOG_BYTES:
                os.ftruncate(2, 0)
            arguments = [
                [archive.variables[n] for n in item] if isinstance(item, _Names) else item
                for item in given
            ]
            answer = None
            try:
                if method == "create":
                    instances[name] = _Hosted(archive, name)
                else:
                    answer = getattr(instances[name], method)(*arguments)
            except (InputError, RunError, Unsaveable) as error:
                answer = error
            except Exception as error:  # FMPy raises plain ones
                answer = RunError(f"{method} failed: {error}")
            link.send(answer)
    for instance in instances.values():
        instance.close()


if __name__ == "__main__":
    # By its own name, so that `_Names` is the class that the parent pickles.
    from cosim.fmi import isolated

    isolated.serve()
