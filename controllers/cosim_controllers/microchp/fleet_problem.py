"""The fleet's planning problem, a plan for it, and why a problem has none."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cosim_controllers.microchp.house_dp import QUARTERS, House, Schedule
from cosim_controllers.numerics import Floats

SLACK_KW = 1e-6


@dataclass(frozen=True)
class Plan:
    """No schedules within all limits cost less than `bound`."""

    schedules: Sequence[Schedule]
    cost: float
    bound: float

    @property
    def gap(self) -> float:
        return max(self.cost - self.bound, 0.0) / max(abs(self.cost), 1e-9)


@dataclass(frozen=True)
class Fleet:
    """`cost[house, period]` is that of one quarter; the band is on the summed electric power."""

    houses: Sequence[House]
    cost: Floats
    lower_kw: Floats
    upper_kw: Floats
    step_h: float = 0.1

    @cached_property
    def quarter_kw(self) -> Floats:
        return np.array([house.quarter_kw for house in self.houses])

    def cheapest(self, cost: Floats) -> list[Schedule]:
        """Each house on its own, ignoring the band."""
        return [h.cheapest(c[:, None] * QUARTERS) for h, c in zip(self.houses, cost, strict=True)]

    def power_kw(self, schedules: Sequence[Schedule]) -> Floats:
        power_kw: Floats = self.quarter_kw @ np.array([s.quarters for s in schedules])
        return power_kw

    def cost_of(self, schedules: Sequence[Schedule]) -> float:
        return float(np.sum(self.cost * np.array([s.quarters for s in schedules])))

    def outside_kw(self, schedules: Sequence[Schedule]) -> Floats:
        """Positive above the band, negative below it."""
        power_kw = self.power_kw(schedules)
        outside_kw = power_kw - power_kw.clip(self.lower_kw, self.upper_kw)
        return np.where(abs(outside_kw) > SLACK_KW, outside_kw, 0.0)


def periods_text(periods: Sequence[int]) -> str:
    """Numbered from 1, as in the paper."""
    spans = [f"{a + 1}" if b == a + 1 else f"{a + 1} to {b}" for a, b in _spans(periods)]
    more = f" and {len(spans) - 6} more stretches" if len(spans) > 6 else ""
    return f"period{'s' * (len(periods) > 1)} {', '.join(spans[:6])}{more}"


def _spans(periods: Sequence[int]) -> list[tuple[int, int]]:
    parts = np.split(np.asarray(periods), np.flatnonzero(np.diff(periods) > 1) + 1)
    return [(int(part[0]), int(part[-1]) + 1) for part in parts if len(part)]


def house_conflict(fleet: Fleet, schedules: Sequence[Schedule]) -> str | None:
    for house, schedule in zip(fleet.houses, schedules, strict=True):
        if periods := np.flatnonzero(schedule.breach_kwh).tolist():
            return (
                f"{house.name} cannot keep its buffer within {house.low_kwh:g} to "
                f"{house.high_kwh:g} kWh in {periods_text(periods)}: it starts at "
                f"{house.level_kwh:.3g} kWh, demand reaches "
                f"{house.demand_kwh.max() / fleet.step_h:.3g} kW and its microCHP gives "
                f"{4 * house.quarter_kwh / fleet.step_h:.3g} kW; widen the limits or resize it"
            )
    return None


def band_conflict(fleet: Fleet, outside_kw: Floats) -> str | None:
    """A proof that the band is impossible, sought where the closest plan leaves it.

    The DP gives the least and the most that each house can produce in a stretch of periods.
    """
    candidates = set(_candidates(fleet, outside_kw))
    for first, end, sign in sorted(candidates, key=lambda span: (span.end - span.first, *span)):
        weight = np.zeros(len(outside_kw))
        weight[first:end] = sign
        extreme = fleet.cheapest(np.outer(fleet.quarter_kw, weight))
        made_kw = fleet.power_kw(extreme)[first:end].mean()
        limit_kw = (fleet.upper_kw if sign > 0 else fleet.lower_kw)[first:end].mean()
        if sign * (made_kw - limit_kw) > SLACK_KW:
            why = (
                f"to cover their heat demand the houses must produce at least {made_kw:.4g} kW on "
                f"average, but the upper bound allows {limit_kw:.4g} kW; raise upper_kw"
                if sign > 0
                else f"ratings, ramps and room in the buffers allow at most {made_kw:.4g} kW on "
                f"average, but the lower bound asks for {limit_kw:.4g} kW; reduce lower_kw"
            )
            return f"the production band is impossible in {periods_text(range(first, end))}: {why}"
    return None


class _Span(NamedTuple):
    first: int
    end: int
    sign: int  # 1 above the band, -1 below it


def _candidates(fleet: Fleet, outside_kw: Floats) -> Iterator[_Span]:
    for sign, limit_kw in ((1, fleet.upper_kw), (-1, fleet.lower_kw)):
        edges = [0, *(np.flatnonzero(np.diff(limit_kw)) + 1).tolist(), len(limit_kw)]
        spans = _spans(np.flatnonzero(sign * outside_kw > 0).tolist())
        for first, end in spans[:4] + spans[-2:]:
            around = max(e for e in edges if e <= first), min(e for e in edges if e >= end)
            for span in (first, first + 1), (first, end), (0, end), around, (0, edges[-1]):
                yield _Span(*span, sign)
