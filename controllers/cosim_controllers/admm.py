"""Keeps parties within shared limits through prices: ADMM for the sharing problem.

A party, such as a building, plans what it takes from each source, such as power and heat. A limit
bounds a weighted sum of those plans at each step. The coordinator sees only the plans.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim_controllers.numerics import Floats, compiled

_SWEEPS, _SETTLED = 200, 1e-9  # of the coordinator's own problem


class Sharing(NamedTuple):
    """Being outside a limit costs `first_price` for each kW, and `penalty` for each kW2."""

    weights: Floats  # (limit, party, source)
    proximal_weight: float  # what it costs a party to leave its last plan, per kW2
    penalty: Floats  # (limit,)
    first_price: float = 0.0

    def totals(self, plans_kw: Floats) -> Floats:
        """By limit and step."""
        return _totals(self.weights, np.ascontiguousarray(plans_kw))


class Limits(NamedTuple):
    """Of the weighted sums, by limit and step."""

    least_kw: Floats
    most_kw: Floats


class AdmmState(NamedTuple):
    """A message that is lost leaves the last one received in force."""

    plans_kw: Floats  # (party, source, step)
    received_plans_kw: Floats
    received_prices: Floats
    multipliers: Floats  # (limit, step)


class Delivered(NamedTuple):
    """Which messages get through, by iteration and party."""

    prices: NDArray[np.bool_]
    plans: NDArray[np.bool_]


# Each party's best plan, from its prices and its last plan.
LocalPlans = Callable[[Floats, Floats], Floats]


def update_prices(
    sharing: Sharing, limits: Limits, plans_kw: Floats, multipliers: Floats
) -> Floats:
    """The next prices by party, source and step, from the plans alone. Moves `multipliers`."""
    rows = sharing.weights.reshape(len(multipliers), -1)
    moved = _move(
        rows @ rows.T, sharing.proximal_weight, sharing.penalty, sharing.first_price,
        sharing.totals(plans_kw), *limits, multipliers,
    )  # fmt: skip
    prices: Floats = (rows.T @ (2 * moved - multipliers)).reshape(plans_kw.shape)
    multipliers[:] = moved
    return prices


def iterate(
    local_plans: LocalPlans,
    sharing: Sharing,
    limits: Limits,
    state: AdmmState,
    delivered: Delivered,
    tolerance: float,
) -> int:
    """Goes on until plans and prices move by less than `tolerance`, as a share of the plans.

    Gives the number of iterations.
    """
    rows = sharing.weights.reshape(len(state.multipliers), -1)
    for done, (down, up) in enumerate(zip(*delivered, strict=True), start=1):
        plans_kw, multipliers = state.received_plans_kw.copy(), state.multipliers.copy()
        prices = update_prices(sharing, limits, plans_kw, state.multipliers)
        state.received_prices[down] = prices[down]
        state.plans_kw[:] = local_plans(state.received_prices, state.plans_kw)
        state.received_plans_kw[up] = state.plans_kw[up]
        # The squares of the two residuals, each in kW for one party.
        dual = np.mean((state.received_plans_kw - plans_kw) ** 2)
        primal = np.mean(
            (rows.T @ (state.multipliers - multipliers) / sharing.proximal_weight) ** 2
        )
        if up.any() and dual + primal <= tolerance**2 * np.mean(plans_kw**2):
            return done
    return len(delivered.plans)


@compiled
def _totals(weights: Floats, plans_kw: Floats) -> Floats:
    """Added party by party, so that the rounding is the same on every machine."""
    totals = np.zeros((len(weights), plans_kw.shape[2]))
    for limit in range(len(weights)):
        for party in range(len(plans_kw)):
            for source in range(plans_kw.shape[1]):
                weight = weights[limit, party, source]
                for step in range(plans_kw.shape[2] if weight else 0):
                    totals[limit, step] += weight * plans_kw[party, source, step]
    return totals


@compiled
def _move(
    overlap: Floats, proximal_weight: float, penalty: Floats, first_price: float, totals_kw: Floats,
    least_kw: Floats, most_kw: Floats, multipliers: Floats,
) -> Floats:  # fmt: skip
    """The coordinator's own problem, one limit at a time (Hildreth 1957).

    Limits that share no party and source are solved by the first sweep.
    """
    moved = multipliers.copy()
    for step in range(moved.shape[1]):
        eased_kw = np.zeros(len(moved))  # by the moves of the other limits
        for _ in range(_SWEEPS):
            largest = 0.0
            for n in range(len(moved)):
                gain = proximal_weight / overlap[n, n]
                wanted_kw = totals_kw[n, step] + multipliers[n, step] / gain - eased_kw[n]
                outside_kw = wanted_kw - min(max(wanted_kw, least_kw[n, step]), most_kw[n, step])
                kept = min(max(outside_kw * gain, -first_price), first_price)  # at no excess
                price = (outside_kw + 0.5 * kept / penalty[n]) / (1 / gain + 0.5 / penalty[n])
                change = price - moved[n, step]
                moved[n, step] = price
                largest = max(largest, abs(change) / gain)
                if change != 0:
                    for other in range(len(moved)):
                        if other != n:
                            eased_kw[other] += overlap[other, n] * change / proximal_weight
            if largest < _SETTLED:
                break
    return moved
