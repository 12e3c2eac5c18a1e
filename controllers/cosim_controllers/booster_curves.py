"""A whole plan for one tank, exactly, when each source's marginal cost rises in a straight line.

The heat supplied up to a step, against the marginal value of heat, is a rising curve with corners.
Going forward, each step adds its sources' ramps to that curve, and the tank's bounds cut off its
ends. Going back, the value stays the same unless it meets one of those cuts.
"""

import numpy as np

from cosim_controllers.booster_problem import Floats
from cosim_controllers.compiling import compiled


@compiled
def cheapest(first_cost: Floats, rise: Floats, most_kw: Floats, bounds: Floats) -> Floats:
    """Powers by tank, source and step, at marginal costs of `first_cost + rise[source] * power`.

    `bounds` has the least and the most that a tank's powers may have added up to by each step.
    """
    power_kw = np.empty_like(first_cost)
    for n in range(len(first_cost)):
        _plan(first_cost[n], rise, most_kw[n], bounds[n], power_kw[n])
    return power_kw


@compiled
def make_reachable(bounds: Floats, most_kw: Floats) -> None:
    """A bound gives way where two sources, both on or both off, cannot meet it."""
    for n in range(len(bounds)):
        low = high = 0.0
        for k in range(bounds.shape[2]):
            high += most_kw[n, 0, k] + most_kw[n, 1, k]
            low = bounds[n, 0, k] = min(max(bounds[n, 0, k], low), high)
            high = bounds[n, 1, k] = max(min(bounds[n, 1, k], high), low)


@compiled
def _plan(
    first_cost: Floats, rise: Floats, most_kw: Floats, bounds: Floats, power_kw: Floats
) -> None:
    sources, steps = first_cost.shape
    # The corners, sorted, between `head` and `tail`: their value, and how the slope changes there.
    at, bend = np.empty(2 * sources * steps), np.empty(2 * sources * steps)
    cuts = np.empty((2, steps))
    head = tail = 0 * steps  # numba would compile each helper again for a literal 0
    low = high = 0.0
    for k in range(steps):
        for s in range(sources):
            if most_kw[s, k] > 0:
                start = first_cost[s, k]
                _insert(at, bend, head, tail, start, 1 / rise[s])
                _insert(at, bend, head, tail + 1, start + rise[s] * most_kw[s, k], -1 / rise[s])
                tail, high = tail + 2, high + most_kw[s, k]
        cuts[0, k], cuts[1, k] = -np.inf, np.inf
        if low < bounds[0, k] and head < tail:
            head = _cut(at, bend, head, tail, 1, bounds[0, k] - low)
            low, cuts[0, k] = bounds[0, k], at[head]
        if high > bounds[1, k] and head < tail:
            tail = _cut(at, bend, tail - 1, head - 1, -1, high - bounds[1, k]) + 1
            high, cuts[1, k] = bounds[1, k], at[tail - 1]
    value = 0.0
    for k in range(steps - 1, -1, -1):
        value = min(max(value, cuts[0, k]), cuts[1, k])
        for s in range(sources):
            power_kw[s, k] = min(max((value - first_cost[s, k]) / rise[s], 0.0), most_kw[s, k])


@compiled
def _insert(at: Floats, bend: Floats, head: int, tail: int, value: float, change: float) -> None:
    one, place = np.uint64(1), np.uint64(tail)  # unsigned: no wrap-around test
    while place > np.uint64(head) and at[place - one] > value:
        at[place], bend[place] = at[place - one], bend[place - one]
        place -= one
    at[place], bend[place] = value, change


@compiled
def _cut(at: Floats, bend: Floats, end: int, stop: int, inward: int, height: float) -> int:
    """Flattens one end of the curve by `height`, and gives the place of its new last corner."""
    slope = bend[end]
    while end + inward != stop:
        climb = abs(slope * (at[end + inward] - at[end]))
        if climb >= height:
            at[end] += inward * height / abs(slope)
            break
        end += inward
        height, slope = height - climb, slope + bend[end]
    bend[end] = slope
    return end
