"""The stages of a plan: short ones first, long ones later, and a last one for what is left."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim_controllers.numerics import Floats

SHORT_STAGES = 8
# Up to each hour of the horizon, the length of a stage in hours.
_LENGTHS_H = ((2, 0.25), (24, 1), (48, 3), (np.inf, 6))
# Energy left at the horizon is worth what it spares in this time, at the last day's mean values.
# Those hide the cheap hours, so its costs count only in part, or a large store would hoard.
VALUATION_H, VALUATION_SHARE = 48.0, 0.6


class Stages(NamedTuple):
    edges: NDArray[np.int64]  # in steps, without the last stage
    hours: Floats
    means: Floats  # (step, stage): turns values by step into means by stage

    @property
    def counted_h(self) -> Floats:
        """The hours by which each stage's costs count."""
        return np.append(self.hours[:-1], VALUATION_SHARE * self.hours[-1])

    def shifted(self, values: Floats, earlier: "Stages") -> Floats:
        """Values by the stages of one step ago, by these stages."""
        stage = earlier.holding(np.arange(1, len(self.means) + 1))
        moved: Floats = values[..., stage] @ self.means
        moved[..., -1] = values[..., -1]
        return moved

    def earlier(self, earlier: "Stages") -> NDArray[np.int64]:
        """For each stage, the one of a step ago that began at the same time or just before."""
        return np.append(earlier.holding(self.edges[:-1] + 1), len(earlier.hours) - 1)

    def holding(self, steps: NDArray[np.int64]) -> NDArray[np.int64]:
        """The stage of each of these steps, or the last one before the horizon."""
        return np.minimum(np.searchsorted(self.edges, steps, side="right") - 1, len(self.hours) - 2)


@lru_cache(maxsize=256)
def stages(step_s: int, steps: int, past_hour: int) -> Stages:
    """Long stages end on the hour, as prices do. `past_hour` steps of this hour are over."""
    edges, aligned = list(range(min(SHORT_STAGES, steps) + 1)), []
    hour = max(round(3600 / step_s), 1)
    while edges[-1] < steps:
        hours = next(length for until, length in _LENGTHS_H if edges[-1] * step_s < until * 3600)
        length = max(round(hours * 3600 / step_s), 1)
        edges.append(min((edges[-1] // length + 1) * length, steps))
        aligned.append(length >= hour and edges[-1] < steps)
    for n, on_hour in enumerate(aligned, start=len(edges) - len(aligned)):
        edges[n] = max(edges[n] - on_hour * (past_hour % hour), edges[n - 1] + 1)
    lengths = np.diff(edges)
    means = np.zeros((steps, len(edges)))
    means[np.arange(steps), np.arange(len(lengths)).repeat(lengths)] = 1 / lengths.repeat(lengths)
    day = min(max(86400 // step_s, 1), steps)
    means[-day:, -1] = 1 / day
    return Stages(np.array(edges), np.append(lengths * step_s / 3600, VALUATION_H), means)
