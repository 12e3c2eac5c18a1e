"""Interrupts Python code that takes too long."""

import signal
import sys
import threading
from time import monotonic
from typing import Any, Self


class Overdue(BaseException):
    """Not an Exception, so that a controller's own `except Exception` lets it through."""


class Watchdog:
    """Raises Overdue once `limit_s` have passed `since`, unless that is None.

    It needs a signal, so it works only in the main thread, and not on Windows.
    """

    def __init__(self, limit_s: float) -> None:
        self._limit_s = limit_s
        self.since: float | None = monotonic()
        self._able = (
            sys.platform != "win32" and threading.current_thread() is threading.main_thread()
        )

    def __enter__(self) -> Self:
        if self._able:
            self._handler = signal.signal(signal.SIGALRM, self._check)
            interval_s = self._limit_s / 10
            self._timer = signal.setitimer(signal.ITIMER_REAL, self._limit_s, interval_s)
        return self

    def __exit__(self, *_: Any) -> None:
        self.since = None
        if self._able:
            signal.setitimer(signal.ITIMER_REAL, *self._timer)
            signal.signal(signal.SIGALRM, self._handler or signal.SIG_DFL)

    def _check(self, *_: Any) -> None:
        if self.since is not None and monotonic() - self.since >= self._limit_s:
            raise Overdue
