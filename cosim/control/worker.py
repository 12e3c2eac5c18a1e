"""A process that holds some controllers: the child's loop, and the parent's end of it."""

import faulthandler
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from cosim.processes import child_environment, describe_exit, follow_parent, python_command

_GRACE_S = 2.0  # for the child's own watchdog, which keeps its other controllers alive


class Lost(Exception):
    """The process is gone, or was ended because it did not answer."""

    def __init__(self, code: int, timed_out: bool) -> None:
        super().__init__(f"its process {describe_exit(code)}")
        self.timed_out = timed_out


class Worker:
    def __init__(self, names: Any, timeout_s: float) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                python_command(__name__, str(theirs.fileno())),
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                env=child_environment(),
                start_new_session=True,  # so that solvers it starts can be ended with it
            )
        self._link = Connection(ours.detach())
        self.pid = self._process.pid
        self.send(sys.path)
        self.send(names, timeout_s)

    def send(self, *message: Any) -> None:
        with suppress(OSError):  # the next receive reports it
            self._link.send(message)

    def receive(self, timeout_s: float) -> Any:
        try:
            if self._link.poll(timeout_s * 1.1 + _GRACE_S):
                return self._link.recv()
            timed_out = True
        except (EOFError, OSError):
            timed_out = False
        raise Lost(self.end(0 if timed_out else _GRACE_S), timed_out)

    def hang_up(self) -> None:
        """The child then closes its controllers and exits."""
        self._link.close()

    def end(self, wait_s: float) -> int:
        self.hang_up()
        if self._process.returncode is None:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(wait_s)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, signal.SIGKILL)
        return self._process.wait()


def _serve() -> None:
    link = Connection(int(follow_parent()[0]))
    os.set_inheritable(link.fileno(), False)
    faulthandler.enable()
    (sys.path[:],) = link.recv()
    from cosim.control.bench import Bench
    from cosim.errors import InputError

    bench = Bench(*link.recv())
    with suppress(EOFError, ConnectionError):
        while True:
            match link.recv():
                case "step", time, packets:
                    # One by one, so that the parent knows who was running if this process dies.
                    for _, answer in bench.step(time, packets):
                        link.send(answer)
                case "start", number, seat, state:
                    try:
                        link.send(bench.start(number, seat, state))
                    except InputError as error:
                        link.send(error)
                case ("states",):
                    link.send(bench.states())
    bench.close()


if __name__ == "__main__":
    _serve()
