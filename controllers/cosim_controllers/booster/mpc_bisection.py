"""Solves the booster MPC exactly, by bisection on the marginal value of stored heat.

At a marginal value `v`, each step's best moves are known: the rod runs until twice the residual
load equals `v`, and the preheater runs if `v` exceeds the heat price. `v` stays the same along
the horizon, except that it falls by the slack price wherever the tank is too cold and rises by it
wherever the tank is too hot. The optimum is the `v` that ends at zero, and its end value rises
with its start value, so bisection finds it.
"""

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from cosim_controllers.booster.mpc_problem import Booster, PlanningInputs, planning_inputs
from cosim_controllers.numerics import Floats, compiled

_planning_inputs = compiled(planning_inputs)

# Steps with equal heat prices tie. A ramp this narrow shares the preheating evenly among them,
# as an interior-point solver does, and moves the objective by less than 1e-8 of the heat bought.
_RAMP = 1e-8
_EXACT = 1e-11
_FIELDS = len(Booster._fields)


@compiled
def _moves(value: float, residual_kw: float, price: float, most_kw: float) -> tuple[float, float]:
    """The rod's power and the preheater's share."""
    rod_kw = min(max(0.5 * value - residual_kw, 0.0), most_kw)
    return rod_kw, min(max((value - price) * (1 / _RAMP), 0.0), 1.0)


@compiled
def _limits(booster: Booster, ahead: PlanningInputs) -> tuple[float, float]:
    """Below the floor all is off, so a cold tank stays cold. Above the ceiling all is on."""
    residual_kw, demand_kw, preheat_max_kw, price = ahead
    floor, ceiling, drop, worst_drop = 0.0, 0.0, 0.0, 0.0
    for k in range(len(price)):
        floor = min(floor, 2 * residual_kw[k], price[k])
        ceiling = max(ceiling, 2 * (residual_kw[k] + booster.rod_max_kw), price[k] + _RAMP)
        drop = max(drop + demand_kw[k] - preheat_max_kw[k] - booster.rod_max_kw, 0.0)
        worst_drop = max(worst_drop, drop)
    # No value is safe if the demand can empty a full tank even with all on.
    room = (booster.max_c - booster.min_c) * booster.tank_kw_k
    return floor, ceiling if worst_drop < room else np.inf


@compiled
def _best_moves(
    booster: Booster, ahead: PlanningInputs, first: int, start: float, floor: float, ceiling: float
) -> tuple[float, float]:
    """The moves of step `first`. `start` is the heat above `min_c`, in kW times steps."""
    residual_kw, demand_kw, preheat_max_kw, price = ahead
    most_kw, room = booster.rod_max_kw, (booster.max_c - booster.min_c) * booster.tank_kw_k
    slack = booster.slack_price / booster.tank_kw_k
    # Only where this step's moves change does the exact value matter, so try those ends first.
    idle = 2 * residual_kw[first]
    ends = (price[first], price[first] + _RAMP, idle, idle + 2 * most_kw)
    low, high, tried = -np.inf, np.inf, 0
    while True:
        if tried < len(ends):
            trial, tried = ends[tried], tried + 1
            if not low < trial < high:
                continue
        else:
            least_kw, least_share = _moves(low, residual_kw[first], price[first], most_kw)
            rod_kw, share = _moves(high, residual_kw[first], price[first], most_kw)
            trial = 0.5 * (low + high)
            if rod_kw - least_kw + share - least_share < _EXACT or not low < trial < high:
                return rod_kw, share
        value, stored = trial, start
        for k in range(np.uint64(first), np.uint64(len(price))):  # unsigned: no wrap-around test
            rod_kw, share = _moves(value, residual_kw[k], price[k], most_kw)
            stored += rod_kw + share * preheat_max_kw[k] - demand_kw[k]
            if stored < 0:
                value -= slack
                if value < floor:
                    break
            elif stored > room:
                value += slack
                if value > ceiling:
                    break
        low, high = (low, trial) if value > 0 else (trial, high)


@compiled
def first_move(
    constants: Floats, tank_c: float, load_kw: Floats, pv_kw: Floats, draw_kg_s: Floats,
    space_heat_kw: Floats,
) -> tuple[float, float]:  # fmt: skip
    """The optimal rod power and preheater share for now. `constants` is a Booster as an array."""
    booster = Booster(*to_fixed_tuple(constants, _FIELDS))
    ahead = _planning_inputs(booster, load_kw, pv_kw, draw_kg_s, space_heat_kw)
    floor, ceiling = _limits(booster, ahead)
    stored = (tank_c - booster.min_c) * booster.tank_kw_k
    return _best_moves(booster, ahead, 0, stored, floor, ceiling)


@compiled
def first_moves(
    constants: Floats, preheat: Floats, tank_c: Floats, load_kw: Floats, pv_kw: Floats,
    draw_kg_s: Floats, space_heat_kw: Floats,
) -> tuple[Floats, Floats]:  # fmt: skip
    """Rod power and preheat temperature for a row a building. `preheat` is cold water and lift."""
    rod_kw, preheat_c = np.empty(len(tank_c)), np.empty(len(tank_c))
    for n in range(len(tank_c)):
        rod_kw[n], share = first_move(
            constants[n], tank_c[n], load_kw[n], pv_kw[n], draw_kg_s[n], space_heat_kw[n]
        )
        preheat_c[n] = preheat[n, 0] + share * preheat[n, 1]
    return rod_kw, preheat_c


@compiled
def plan(booster: Booster, ahead: PlanningInputs, tank_c: float) -> tuple[Floats, Floats]:
    """Rod power and preheat for the whole horizon: the first move, taken step after step."""
    rod_kw, preheat_kw = np.empty_like(ahead.demand_kw), np.empty_like(ahead.demand_kw)
    floor, ceiling = _limits(booster, ahead)
    stored = (tank_c - booster.min_c) * booster.tank_kw_k
    for k in range(len(rod_kw)):
        rod_kw[k], share = _best_moves(booster, ahead, k, stored, floor, ceiling)
        preheat_kw[k] = share * ahead.preheat_max_kw[k]
        stored += rod_kw[k] + preheat_kw[k] - ahead.demand_kw[k]
    return rod_kw, preheat_kw
