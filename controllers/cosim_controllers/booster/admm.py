"""Keeps the buildings within the district's limits through prices: ADMM for the sharing problem.

Each building minimises the booster MPC's cost. The district adds a penalty on the square of what
lies outside its limits. An array's axis `source` is POWER (the rods), then HEAT (the preheaters).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim_controllers.booster.storage_dispatch import cheapest
from cosim_controllers.numerics import Floats

POWER, HEAT = 0, 1
# What it costs a building to leave its last plan, and the district to be outside a limit, per kW2.
PROXIMAL_WEIGHT = np.array([[3.0], [3.0]])
PENALTY = np.array([[2.0], [1.0]])
TOLERANCE = 0.015  # as a share of the plans


class LocalProblems(NamedTuple):
    """What each building keeps to itself."""

    residual_kw: Floats  # (building, step)
    most_kw: Floats  # (building, source, step)
    least_heat: Floats  # (building, step): supplied up to each step, in kW times steps
    most_heat: Floats
    heat_price: float


class Limits(NamedTuple):
    """Of the sum over all buildings, by source and step."""

    least_kw: Floats
    most_kw: Floats


class AdmmState(NamedTuple):
    """A message that is lost leaves the last one received in force."""

    plans_kw: Floats  # (building, source, step)
    received_plans_kw: Floats
    received_prices: Floats
    multipliers: Floats  # (source, step)


class Delivered(NamedTuple):
    """Which messages get through, by iteration and building."""

    prices: NDArray[np.bool_]
    plans: NDArray[np.bool_]


def local_plans(local: LocalProblems, prices: Floats, last_kw: Floats) -> Floats:
    """Each building's best plan at the last prices received. None knows of another."""
    first_cost = prices - PROXIMAL_WEIGHT * last_kw
    first_cost[:, POWER] += 2 * local.residual_kw
    first_cost[:, HEAT] += local.heat_price
    rise = PROXIMAL_WEIGHT.ravel() + np.array([2, 0])
    return cheapest(first_cost, rise, local.most_kw, local.least_heat, local.most_heat)


def update_prices(limits: Limits, plans_kw: Floats, multipliers: Floats) -> Floats:
    """The next prices, from the plans alone. Moves `multipliers`."""
    gain = PROXIMAL_WEIGHT / len(plans_kw)
    wanted_kw = plans_kw.sum(axis=0) + multipliers / gain
    moved = (wanted_kw - wanted_kw.clip(*limits)) / (1 / gain + 0.5 / PENALTY)
    prices: Floats = 2 * moved - multipliers
    multipliers[:] = moved
    return prices


def iterate(local: LocalProblems, limits: Limits, state: AdmmState, delivered: Delivered) -> int:
    """Goes on until plans and prices converge, and gives the number of iterations."""
    for done, (down, up) in enumerate(zip(*delivered, strict=True), start=1):
        plans_kw, multipliers = state.received_plans_kw.copy(), state.multipliers.copy()
        state.received_prices[down] = update_prices(limits, plans_kw, state.multipliers)
        state.plans_kw[:] = local_plans(local, state.received_prices, state.plans_kw)
        state.received_plans_kw[up] = state.plans_kw[up]
        # The squares of the two residuals, each in kW for one building.
        dual = np.mean((state.received_plans_kw - plans_kw) ** 2)
        primal = np.mean(((state.multipliers - multipliers) / PROXIMAL_WEIGHT) ** 2)
        if up.any() and dual + primal <= TOLERANCE**2 * np.mean(plans_kw**2):
            return done
    return len(delivered.plans)


def objective(local: LocalProblems, limits: Limits, plans_kw: Floats) -> float:
    total_kw = plans_kw.sum(axis=0)
    outside_kw = total_kw - total_kw.clip(*limits)
    own = (plans_kw[:, POWER] + local.residual_kw) ** 2 + local.heat_price * plans_kw[:, HEAT]
    return float(own.sum() + (PENALTY * outside_kw**2).sum())
