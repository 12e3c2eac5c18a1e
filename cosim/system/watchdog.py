"""Interrupts Python code that takes too long, in any thread."""

import ctypes
import math
import signal
import sys
import threading
from collections.abc import Callable
from importlib import import_module
from time import monotonic, sleep
from types import FrameType
from typing import Any, Self, TypeVar

NO_LIMIT_S = 1e7
# Where pdb and its kin, and the debugger of VS Code and PyCharm, wait for the user.
_DEBUGGER_WAITS: dict[str | None, tuple[str, ...]] = {
    "pdb": ("interaction",),
    "pydevd": ("do_wait_suspend",),
}
# `signal.signal` tries to turn each handler into an enum, which costs more than a step's solve.
_set_handler, _DEFAULT = (getattr(import_module("_signal"), n) for n in ("signal", "SIG_DFL"))
_T = TypeVar("_T")
_lock = threading.Lock()
_polled: dict["Watchdog", int] = {}  # with the thread that each watches
_poller: threading.Thread | None = None


class TimeLimitExceeded(BaseException):
    """Not an Exception, so that a controller's own `except Exception` lets it through."""


class Watchdog:
    """Uses a timer signal where it can, which also ends a sleep; otherwise a polling thread."""

    def __init__(self, limit_s: float) -> None:
        self._limit_s, self._deadline = limit_s, math.inf

    def __enter__(self) -> Self:
        global _poller
        if sys.platform != "win32" and threading.current_thread() is threading.main_thread():
            self._handler = _set_handler(signal.SIGALRM, self._on_signal)
            self._timer = signal.setitimer(signal.ITIMER_REAL, self._limit_s, self._limit_s / 10)
        elif self._limit_s < NO_LIMIT_S:
            with _lock:
                _polled[self] = threading.get_ident()
                if not (_poller and _poller.is_alive()):
                    _poller = threading.Thread(target=_poll, name="cosim-watchdog", daemon=True)
                    _poller.start()
        return self

    def __exit__(self, *_: Any) -> None:
        if self in _polled:
            with _lock:
                del _polled[self]
        elif sys.platform != "win32" and threading.current_thread() is threading.main_thread():
            signal.setitimer(signal.ITIMER_REAL, *self._timer)
            _set_handler(signal.SIGALRM, self._handler or _DEFAULT)

    def call(self, function: Callable[[Any], _T], argument: Any) -> _T:
        """Raises `TimeLimitExceeded`, also if the call could not be interrupted and ended late."""
        self._deadline = monotonic() + self._limit_s
        try:
            result = function(argument)
        finally:
            deadline, self._deadline = self._deadline, math.inf
            if late := monotonic() >= deadline:
                with _lock:  # the poller's exception must arrive here, and no later
                    pass
        if late:
            raise TimeLimitExceeded
        return result

    def _on_signal(self, _: int, frame: FrameType | None) -> None:
        if self._is_overdue(frame):
            raise TimeLimitExceeded

    def _is_overdue(self, frame: FrameType | None) -> bool:
        """A call that is found waiting in a debugger has no limit from then on."""
        while frame is not None:
            if frame.f_code.co_name in _DEBUGGER_WAITS.get(frame.f_globals.get("__name__"), ()):
                self._deadline = math.inf
            frame = frame.f_back
        return monotonic() >= self._deadline


def _poll() -> None:
    global _poller
    while True:
        sleep(0.1)
        with _lock:
            for watchdog, thread_id in _polled.items():
                if watchdog._is_overdue(sys._current_frames().get(thread_id)):
                    error = ctypes.py_object(TimeLimitExceeded)
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread_id), error)
            if not _polled:
                _poller = None
                return
