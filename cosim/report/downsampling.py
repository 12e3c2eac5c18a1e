"""Fewer points to draw, with the extremes kept."""

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Floats

POINTS = 1500


def duration_curve(values: Floats, step_s: int) -> tuple[Floats, Floats]:
    """Hours, and the value reached or exceeded for so long. Steps without a value are left out."""
    ordered = np.sort(values[~np.isnan(values)])[::-1]
    ranks = np.arange(len(ordered))
    if len(ordered) > POINTS:
        last, count = len(ordered) - 1, POINTS // 4
        ends = np.geomspace(1, last, count // 2).astype(int) - 1
        # Points even in value as well as in time, so that a cliff stays where it is.
        levels = np.searchsorted(-ordered, np.linspace(-ordered[0], -ordered[-1], count))
        even = np.linspace(0, last, count).astype(int)
        ranks = np.unique(np.r_[ends, last - ends, even, levels, levels - 1].clip(0, last))
    return (ranks + 1).astype(np.float64) * step_s / 3600, ordered[ranks]


def outline(values: Floats) -> NDArray[np.intp]:
    """The steps to draw: of each stretch the lowest, the highest and one without a value."""
    steps = np.arange(len(values))
    if len(values) <= POINTS:
        return steps
    kept = [steps[0], steps[-1]]
    for stretch in np.array_split(steps, POINTS // 2):
        gaps = np.isnan(values[stretch])
        kept += list(stretch[gaps][:1])
        if len(known := stretch[~gaps]):
            kept += [known[values[known].argmin()], known[values[known].argmax()]]
    return np.unique(kept)
