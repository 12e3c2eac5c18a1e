"""Buildings agree on the district's limits through prices: ADMM for the sharing problem.

Each building minimises the booster MPC's cost. The district adds a penalty on the square of what
lies outside its limits. In arrays, the axis of length two is power (rods), then heat (preheaters).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim_controllers.booster_curves import cheapest
from cosim_controllers.booster_problem import Floats

POWER, HEAT = 0, 1
# What it costs a building to leave its last plan, and the district to be outside a limit, per kW2.
INERTIA = np.array([[3.0], [3.0]])
PENALTY = np.array([[2.0], [1.0]])
SETTLED = 0.015  # as a share of the plans


class Homes(NamedTuple):
    """What each building keeps to itself, by building and step."""

    residual_kw: Floats
    most_kw: Floats
    bounds: Floats  # of the heat supplied up to each step, in kW times steps
    heat_price: float


class Limits(NamedTuple):
    """Of the sum over all rods, and over all preheaters."""

    least_kw: Floats
    most_kw: Floats


class Talks(NamedTuple):
    """Where the talks stand. A message that is lost leaves the one before in force."""

    plans_kw: Floats
    heard_plans_kw: Floats
    heard_prices: Floats
    multipliers: Floats


def answer(homes: Homes, prices: Floats, last_kw: Floats) -> Floats:
    """Each building's best plan at the prices that it has heard. None knows of another."""
    first_cost = prices - INERTIA * last_kw
    first_cost[:, POWER] += 2 * homes.residual_kw
    first_cost[:, HEAT] += homes.heat_price
    return cheapest(first_cost, INERTIA[:, 0] + [2, 0], homes.most_kw, homes.bounds)


def reprice(limits: Limits, plans_kw: Floats, multipliers: Floats) -> Floats:
    """The next prices, from the plans alone. Moves `multipliers`."""
    gain = INERTIA / len(plans_kw)
    wanted_kw = plans_kw.sum(axis=0) + multipliers / gain
    moved = (wanted_kw - wanted_kw.clip(*limits)) / (1 / gain + 0.5 / PENALTY)
    prices: Floats = 2 * moved - multipliers
    multipliers[:] = moved
    return prices


def negotiate(homes: Homes, limits: Limits, talks: Talks, arrives: NDArray[np.bool_]) -> int:
    """Goes on until plans and prices settle, and gives the number of rounds.

    `arrives` says, by round, way and building, whether the prices and the plan get through.
    """
    for done, (down, up) in enumerate(arrives, start=1):
        plans_kw, multipliers = talks.heard_plans_kw.copy(), talks.multipliers.copy()
        talks.heard_prices[down] = reprice(limits, talks.heard_plans_kw, talks.multipliers)
        talks.plans_kw[:] = answer(homes, talks.heard_prices, talks.plans_kw)
        talks.heard_plans_kw[up] = talks.plans_kw[up]
        # The two residuals of ADMM, each in kW for one building.
        moved = np.mean((talks.heard_plans_kw - plans_kw) ** 2)
        apart = np.mean(((talks.multipliers - multipliers) / INERTIA) ** 2)
        if up.any() and moved + apart <= SETTLED**2 * np.mean(plans_kw**2):
            return done
    return len(arrives)


def objective(homes: Homes, limits: Limits, plans_kw: Floats) -> float:
    total_kw = plans_kw.sum(axis=0)
    outside_kw = total_kw - total_kw.clip(*limits)
    own = (plans_kw[:, POWER] + homes.residual_kw) ** 2 + homes.heat_price * plans_kw[:, HEAT]
    return float(own.sum() + (PENALTY * outside_kw**2).sum())
