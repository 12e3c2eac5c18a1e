"""Simulated time: integer ticks in UTC."""

from dataclasses import dataclass
from datetime import datetime, timedelta

DAY_S = 86_400


@dataclass(frozen=True)
class Clock:
    """`steps` intervals of `step_s` from `start` (UTC). `zone` is for schedules and files only."""

    start: datetime
    step_s: int
    steps: int
    zone: str = "UTC"

    def time(self, tick: int) -> datetime:
        return self.start + timedelta(seconds=tick * self.step_s)

    @property
    def end(self) -> datetime:
        return self.time(self.steps)

    @property
    def steps_per_day(self) -> int:
        return DAY_S // self.step_s

    @property
    def period(self) -> str:
        return f"{format_time(self.start)} to {format_time(self.end)}"

    def window(self, first: int, stop: int) -> "Clock":
        """Ticks `first` to `stop`, which may lie outside this clock."""
        return Clock(self.time(first), self.step_s, stop - first, self.zone)


def format_time(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC"
