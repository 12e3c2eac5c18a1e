"""A whole plan for one tank, exactly, when each source's marginal cost rises in a straight line.

The heat supplied up to a step, against the marginal value of heat, is a rising curve with corners.
Going forward, each step adds its sources' ramps to that curve, and the tank's bounds cut off its
ends. Going back, the value stays the same unless it meets one of those cuts.
"""

import numpy as np

from cosim_controllers.numerics import Floats, compiled


@compiled
def cheapest(
    first_cost: Floats, rise: Floats, most_kw: Floats, least_heat: Floats, most_heat: Floats
) -> Floats:
    """Powers by tank, source and step, at marginal costs of `first_cost + rise[source] * power`.

    By each step, a tank's powers must have added up to between `least_heat` and `most_heat`.
    """
    power_kw = np.empty_like(first_cost)
    for n in range(len(first_cost)):
        _plan(first_cost[n], rise, most_kw[n], least_heat[n], most_heat[n], power_kw[n])
    return power_kw


@compiled
def relax_bounds(least_heat: Floats, most_heat: Floats, total_kw: Floats) -> None:
    """Moves a bound where the sources, all on at `total_kw` or all off, cannot meet it."""
    for n in range(len(total_kw)):
        low = high = 0.0
        for k in range(total_kw.shape[1]):
            high += total_kw[n, k]
            low = least_heat[n, k] = min(max(least_heat[n, k], low), high)
            high = most_heat[n, k] = max(min(most_heat[n, k], high), low)


@compiled
def _plan(
    first_cost: Floats, rise: Floats, most_kw: Floats, least: Floats, most: Floats, power_kw: Floats
) -> None:
    sources, steps = first_cost.shape
    # The corners, sorted, between `head` and `tail`: their value, and how the slope changes there.
    at, bend = np.empty(2 * sources * steps), np.empty(2 * sources * steps)
    lower_cut, upper_cut = np.full(steps, -np.inf), np.full(steps, np.inf)
    head = tail = 0 * steps  # numba would compile each helper again for a literal 0
    low = high = 0.0
    for k in range(steps):
        for s in range(sources):
            if most_kw[s, k] > 0:
                start = first_cost[s, k]
                _insert(at, bend, head, tail, start, 1 / rise[s])
                _insert(at, bend, head, tail + 1, start + rise[s] * most_kw[s, k], -1 / rise[s])
                tail, high = tail + 2, high + most_kw[s, k]
        if low < least[k] and head < tail:
            head = _cut(at, bend, head, tail, 1, least[k] - low)
            low, lower_cut[k] = least[k], at[head]
        if high > most[k] and head < tail:
            tail = _cut(at, bend, tail - 1, head - 1, -1, high - most[k]) + 1
            high, upper_cut[k] = most[k], at[tail - 1]
    value = 0.0
    for k in range(steps - 1, -1, -1):
        value = min(max(value, lower_cut[k]), upper_cut[k])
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
