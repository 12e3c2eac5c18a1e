"""Turns Ctrl-C and SIGTERM into a request to stop after the current step."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def stop_request() -> Iterator[threading.Event]:
    """A second signal interrupts at once."""
    requested = threading.Event()

    def handle(*_: Any) -> None:
        if requested.is_set():
            raise KeyboardInterrupt
        requested.set()

    defaults = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    if threading.current_thread() is not threading.main_thread():
        defaults = {}
    ours = {n: default for n, default in defaults.items() if signal.getsignal(n) == default}
    for number in ours:
        signal.signal(number, handle)
    try:
        yield requested
    finally:
        for number, default in ours.items():
            signal.signal(number, default)
