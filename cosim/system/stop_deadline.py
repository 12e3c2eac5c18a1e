"""Sees to it that Ctrl-C or SIGTERM ends this process, whatever it is doing.

That takes another process, as compiled code may never let our Python run again.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any

from cosim.system.child_process import Child

INTERRUPT_S, KILL_S = 3.0, 10.0


@contextmanager
def stop_deadline(interrupt_s: float = INTERRUPT_S, kill_s: float = KILL_S) -> Iterator[None]:
    """Inside `stop_request`: a signal that has not ended the block is repeated, and then kills."""
    # Windows' SIGTERM kills anyway, and only the main thread gets signals.
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
    else:
        child = Child(_enforce, os.getpid(), interrupt_s, kill_s)
        os.set_blocking(child.fileno(), False)
        before = signal.set_wakeup_fd(child.fileno(), warn_on_full_buffer=False)
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)
            child.end(0)


def _enforce(connection: Any, parent_id: int, interrupt_s: float, kill_s: float) -> None:
    """The parent's interpreter writes the number of each signal, as a byte."""
    if sys.platform != "win32":
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        while not {signal.SIGINT, signal.SIGTERM} & set(got := os.read(connection.fileno(), 512)):
            if not got:
                return
        asked_s = monotonic()
        for after_s, number in ((interrupt_s, signal.SIGTERM), (kill_s, signal.SIGKILL)):
            while (left_s := asked_s + after_s - monotonic()) > 0:
                if connection.poll(left_s) and not os.read(connection.fileno(), 512):
                    return
            if os.getppid() == parent_id:
                with suppress(ProcessLookupError):
                    os.kill(parent_id, number)
