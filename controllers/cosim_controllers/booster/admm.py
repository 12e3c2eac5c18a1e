"""The boosters' part in the ADMM that keeps the district within its limits.

Each building minimises the booster MPC's cost. The district adds a penalty on the square of what
lies outside its limits. An array's axis `source` is POWER (the rods), then HEAT (the preheaters),
and each source has one limit, on the sum over all buildings.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cosim_controllers import admm
from cosim_controllers.admm import AdmmState as AdmmState
from cosim_controllers.admm import Delivered as Delivered
from cosim_controllers.admm import Limits as Limits
from cosim_controllers.booster.storage_dispatch import cheapest
from cosim_controllers.numerics import Floats

POWER, HEAT = 0, 1
# What it costs a building to leave its last plan, and the district to be outside a limit, per kW2.
PROXIMAL_WEIGHT = 3.0
PENALTY = np.array([[2.0], [1.0]])
TOLERANCE = 0.015  # as a share of the plans


class LocalProblems(NamedTuple):
    """What each building keeps to itself."""

    residual_kw: Floats  # (building, step)
    most_kw: Floats  # (building, source, step)
    least_heat: Floats  # (building, step): supplied up to each step, in kW times steps
    most_heat: Floats
    heat_price: float


def local_plans(local: LocalProblems, prices: Floats, last_kw: Floats) -> Floats:
    """Each building's best plan at the last prices received. None knows of another."""
    first_cost = prices - PROXIMAL_WEIGHT * last_kw
    first_cost[:, POWER] += 2 * local.residual_kw
    first_cost[:, HEAT] += local.heat_price
    rise = PROXIMAL_WEIGHT + np.array([2, 0])
    return cheapest(first_cost, rise, local.most_kw, local.least_heat, local.most_heat)


def iterate(local: LocalProblems, limits: Limits, state: AdmmState, delivered: Delivered) -> int:
    sums = np.repeat(np.eye(2)[:, np.newaxis], len(state.plans_kw), axis=1)
    sharing = admm.Sharing(sums, PROXIMAL_WEIGHT, PENALTY.ravel())
    return admm.iterate(partial(local_plans, local), sharing, limits, state, delivered, TOLERANCE)


def objective(local: LocalProblems, limits: Limits, plans_kw: Floats) -> float:
    total_kw = plans_kw.sum(axis=0)
    outside_kw = total_kw - total_kw.clip(*limits)
    own = (plans_kw[:, POWER] + local.residual_kw) ** 2 + local.heat_price * plans_kw[:, HEAT]
    return float(own.sum() + (PENALTY * outside_kw**2).sum())
