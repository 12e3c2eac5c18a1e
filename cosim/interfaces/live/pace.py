"""Waiting, in a way that a request to stop can end."""

import math
import threading
from dataclasses import dataclass, field
from time import monotonic, sleep

from cosim.errors import InputError

_SLICE_S = 0.1


@dataclass
class Pace:
    """`speed` is None on the wall clock. `wait_s` is the patience with the other end."""

    speed: float | None
    wait_s: float
    stop: threading.Event = field(default_factory=threading.Event)

    def __post_init__(self) -> None:
        if self.speed is not None and not self.speed > 0:
            raise InputError(f"--speed should be above 0, or inf, but is {self.speed:g}")
        if math.isnan(self.wait_s) or self.wait_s < 0:
            raise InputError(f"--wait should be 0 or more seconds, but is {self.wait_s:g}")

    @property
    def simulated(self) -> bool:
        return self.speed is not None

    def sleep(self, seconds: float) -> None:
        end = monotonic() + seconds
        while not self.stop.is_set():
            if (left_s := end - monotonic()) <= 0:
                return
            sleep(min(left_s, _SLICE_S))
        raise KeyboardInterrupt

    def pause(self, since: float) -> None:
        """Between two looks at the database: the longer nothing came, the longer."""
        self.sleep(min(max((monotonic() - since) / 4, 0.003), 0.25))
