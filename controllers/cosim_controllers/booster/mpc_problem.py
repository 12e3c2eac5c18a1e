"""The booster MPC's problem (Leitner et al. 2020, equations 4 to 12), as plain data."""

from typing import NamedTuple

import numpy as np

from cosim_controllers.numerics import Floats


class Booster(NamedTuple):
    """What stays the same from step to step. Weights are relative to w1 = 1 per kW squared."""

    tank_kw_k: float  # the tank's heat capacity over the step length
    rod_max_kw: float
    min_c: float
    max_c: float
    demand_kj_kg: float  # from cold water to the tap
    preheat_kj_kg: float  # from cold water to the highest preheat
    peak_heat_kw: float  # space heat from which district heat is dear
    low_price: float
    high_price: float
    slack_price: float


class PlanningInputs(NamedTuple):
    """One value for each step of the horizon."""

    residual_kw: Floats
    demand_kw: Floats
    preheat_max_kw: Floats
    heat_price: Floats


def planning_inputs(
    booster: Booster, load_kw: Floats, pv_kw: Floats, draw_kg_s: Floats, space_heat_kw: Floats
) -> PlanningInputs:
    return PlanningInputs(
        load_kw - pv_kw,
        draw_kg_s * booster.demand_kj_kg,
        draw_kg_s * booster.preheat_kj_kg,
        np.where(space_heat_kw >= booster.peak_heat_kw, booster.high_price, booster.low_price),
    )
