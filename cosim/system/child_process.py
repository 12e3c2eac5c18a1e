"""The one way to start a child process, exchange messages with it and end it.

A child is a fresh interpreter, so the caller's script or notebook is not run again. It and all that
it starts inherit a mark in their environment, by which they are found even once they are orphans.
"""

import gc
import os
import signal
import subprocess
import sys
import uuid
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from multiprocessing import Pipe
from pathlib import Path
from typing import IO, Any

if sys.platform == "win32":
    from multiprocessing.connection import PipeConnection as Connection
else:
    from multiprocessing.connection import Connection

IN_CAMPAIGN = "_COSIM_IN_CAMPAIGN"
GRACE_S = 2.0
# One thread a process, since processes are what runs in parallel.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class ChildLost(Exception):
    """The child is gone, or was ended because it did not answer."""

    def __init__(self, code: int, timed_out: bool) -> None:
        how = f"exited with code {code:#x}" if code > 255 else f"exited with code {code}"
        if code < 0:
            how = f"was killed by signal {-code} ({signal.strsignal(-code)})"
        super().__init__(f"process {how}")
        self.timed_out = timed_out


class Child:
    """Runs `target(connection, *arguments)`. It ends with this process at the latest."""

    def __init__(
        self,
        target: Callable[..., object],
        *arguments: Any,
        cwd: Path | None = None,
        temporary: Path | None = None,
        environment: Mapping[str, str] | None = None,
        log: IO[bytes] | None = None,
    ) -> None:
        self._reaper: _Reaper | None = _reapers.get(os.getpid()) or _Reaper()
        self._mark = self._reaper.mark, uuid.uuid4().hex
        own = dict([self._mark], **(environment or {}))
        own |= dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(temporary)) if temporary else {}
        self._process, self._connection = _spawn(own, cwd=cwd, stdout=log, stderr=log)
        self.pid = self._process.pid
        try:
            self.send(target, *arguments)
        except BaseException:
            self.end(0)
            raise

    def send(self, *message: Any) -> None:
        with suppress(OSError):  # the next receive reports it
            self._connection.send(message)

    def poll(self, timeout_s: float) -> bool:
        """Whether `receive` would return or raise at once."""
        try:
            return self._connection.poll(timeout_s) or self._process.poll() is not None
        except OSError:
            return True

    def receive(self, timeout_s: float) -> Any:
        """Raises `ChildLost`, and ends the child, unless a message comes in time."""
        timed_out = False
        with suppress(EOFError, OSError):
            if self._connection.poll(timeout_s):
                return self._connection.recv()
            timed_out = self._process.poll() is None
        raise ChildLost(self.end(0 if timed_out else GRACE_S), timed_out)

    def fileno(self) -> int:
        return int(self._connection.fileno())

    def disconnect(self) -> None:
        """The child then tidies up and exits."""
        self._connection.close()

    def end(self, wait_s: float = GRACE_S) -> int:
        """Kills what is left after `wait_s`, with all that it started. Gives the exit code."""
        self.disconnect()
        if self._reaper:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(wait_s)
            _kill_marked(*self._mark)
            self._process.kill()
            self._reaper = None
        return self._process.wait()


class _Reaper:
    """A process that kills our children if we are killed. It lasts while a child refers to it.

    A child cannot watch for that itself, as compiled code may never let its Python run again.
    """

    def __init__(self) -> None:
        self.mark = f"_COSIM_CHILD_{uuid.uuid4().hex.upper()}"
        process, connection = _spawn({}, stdout=subprocess.DEVNULL)
        connection.send((_reap, os.getpid(), self.mark))
        weakref.finalize(self, _stop_reaper, process, connection, os.getpid())
        _reapers[os.getpid()] = self


_reapers: weakref.WeakValueDictionary[int, _Reaper] = weakref.WeakValueDictionary()


def _stop_reaper(process: subprocess.Popen[bytes], connection: Any, owner_id: int) -> None:
    if os.getpid() == owner_id:  # and not a fork of it
        with suppress(OSError), connection:
            connection.send(None)
        process.wait()


def _spawn(environment: dict[str, str], **options: Any) -> tuple[subprocess.Popen[bytes], Any]:
    ours, theirs = Pipe()
    with theirs:
        # Each in a process group of its own, because Ctrl-C is the parent's to handle.
        if sys.platform == "win32":
            os.set_handle_inheritable(theirs.fileno(), True)
            info = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [theirs.fileno()]})
            options |= {"startupinfo": info, "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        else:
            options |= {"pass_fds": [theirs.fileno()], "start_new_session": True}
        # -P keeps the user's folder, with its own `controllers.py` or `random.py`, off the path.
        program = f"from {__name__} import _main; _main({theirs.fileno()})"
        line, whole = [sys.executable, "-P", "-c", program], _ONE_THREAD | os.environ | environment
        return subprocess.Popen(line, env=whole, stdin=subprocess.DEVNULL, **options), ours


def _main(handle: int) -> None:
    collect_rarely()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    getattr(os, "set_handle_inheritable", os.set_inheritable)(handle, False)
    connection: Any = Connection(handle)
    with suppress(EOFError, ConnectionError):
        target, *arguments = connection.recv()
        target(connection, *arguments)


def _reap(connection: Any, parent_id: int, mark: str) -> None:
    import psutil

    # The connection alone would not do: a fork of the parent keeps it open.
    with suppress(psutil.Error, OSError):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            if connection.poll(0.5):
                break
    _kill_marked(mark)


def _kill_marked(name: str, value: str | None = None) -> None:
    import psutil

    for _ in range(100):  # again, for those that were being started meanwhile
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if (mark := process.environ().get(name)) and value in (None, mark):
                    found += [process, *process.children(recursive=True)]
        if not found:
            return
        for process in found:
            with suppress(psutil.Error):
                process.kill()


def free_cores() -> int:
    """A campaign's runs already share the cores among themselves."""
    if os.environ.get(IN_CAMPAIGN):
        return 1
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def collect_rarely() -> None:
    """For processes of our own: a quarter of the imports' time goes into looking for garbage."""
    gc.set_threshold(50_000)
