"""What a campaign needs only on the command line."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from cosim.errors import InputError
from cosim.study.overrides import parse_assignment, parse_value


def parse_sweeps(texts: Sequence[str]) -> dict[str, list[Any]]:
    sweep: dict[str, list[Any]] = {}
    for key, text in (parse_assignment(text, "--sweep") for text in texts):
        source = f"--sweep {key}"
        if key in sweep:
            raise InputError(f"{source} is given twice; list all its values once, as {key}=A,B,C")
        if any(part.strip().startswith(tuple("[{\"'")) for part in text.split(",")):
            sweep[key] = parse_value(f"[{text}]", source)  # these may hold commas of their own
        elif all(part.strip() for part in text.split(",")):
            sweep[key] = [parse_value(part, source) for part in text.split(",")]
        else:
            raise InputError(f"{source}={text} has an empty value; write {key}=A,B,C")
    return sweep


@contextmanager
def stoppable() -> Iterator[None]:
    """SIGTERM acts as Ctrl-C does, and a second signal cannot cut the tidying short."""
    numbers = (signal.SIGINT, signal.SIGTERM)
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(*_: Any) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
