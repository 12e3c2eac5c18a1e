"""What Ctrl-C and SIGTERM do. Only the main thread gets signals, so elsewhere nothing changes."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_DEFAULTS = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


@contextmanager
def stop_request(at_once: bool = False) -> Iterator[threading.Event]:
    """The first signal sets the event, and a second one interrupts. Others' handlers stay.

    With `at_once`, the first interrupts, and no further one can cut the tidying short.
    """
    requested = threading.Event()

    def handle(*_: Any) -> None:
        repeated = requested.is_set()
        requested.set()
        if repeated != at_once:
            raise KeyboardInterrupt

    main = threading.current_thread() is threading.main_thread()
    ours = [n for n, default in _DEFAULTS.items() if at_once or signal.getsignal(n) == default]
    before = {number: signal.signal(number, handle) for number in ours if main}
    try:
        yield requested
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
