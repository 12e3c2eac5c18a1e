"""The GA's detailed model: nonlinear pumps under their own control, on a store in layers.

A plan has a column for each step. Its rows are the store's level of charge, the number of pumps
that may run, and a 1 for each booster that is to charge its tank.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim_controllers.numerics import Floats, compiled
from cosim_controllers.terraced import plant as terraced
from cosim_controllers.terraced.plant import BOOST_C, IDLE_C, LEVELS_C
from cosim_controllers.terraced.pump import Pump, operate

Genes = NDArray[np.int8]
LEVEL, PUMPS, BOOSTERS = 0, 1, 2
PART_S = 120.0

_operate = compiled(operate)


class GaProblem(NamedTuple):
    plant: terraced.PlantParameters
    pumps: tuple[Pump, ...]
    ahead: terraced.PlanningInputs
    layers_c: Floats
    step_s: float
    supply_c: float
    prices: terraced.OwnPrices
    end_values: terraced.EndValues


class Prediction(NamedTuple):
    cost_eur: float
    shortfall_kh: float
    heat_kw: Floats
    store_c: Floats  # the mean over each step
    ran: NDArray[np.bool_]  # by pump and step


def layers_from(top_c: float, mean_c: float, bottom_c: float, count: int) -> Floats:
    """A straight profile between the ends, whose inner layers are moved to meet the mean."""
    layers_c: Floats = np.linspace(top_c, bottom_c, count)
    layers_c[1:-1] += (mean_c - layers_c.mean()) * count / max(count - 2, 1)
    return layers_c


@compiled
def _circulate(c: Floats, charged: float, heated: float) -> None:
    """Equation 6. The flows are in layers, and warmer water under colder mixes with it."""
    net, top, bottom = charged - heated, c[0], c[-1]
    if net > 0:
        for i in range(len(c) - 1, 0, -1):
            c[i] += net * (c[i - 1] - c[i])
    else:
        for i in range(len(c) - 1):
            c[i] += net * (c[i] - c[i + 1])
    c[0] += charged * (bottom - top)
    c[-1] += heated * (top - bottom)


@compiled
def _settle(c: Floats) -> None:
    for i in range(1, len(c)):
        first, mixed = i, c[i]
        while first > 0 and mixed > c[first - 1]:
            first -= 1
            mixed += (c[first] - mixed) / (i - first + 1)
        if first < i:
            c[first : i + 1] = mixed


@compiled
def simulate(s: GaProblem, plan: Genes) -> Prediction:
    plant, ahead, steps = s.plant, s.ahead, plan.shape[1]
    c, tank_c, level_kwh = s.layers_c.copy(), ahead.tank_c.copy(), ahead.level_kwh
    running, boosting = np.zeros(len(s.pumps), np.bool_), np.zeros(len(tank_c), np.bool_)
    layer_kwh_k, flows_kw_k = plant.store_kwh_k / len(c), 0.0
    for pump in s.pumps:
        flows_kw_k += pump.water_kw_k
    flows_kw_k = max(flows_kw_k, (ahead.heat_kw.max() + plant.booster_kw.sum()) / plant.spread_k)
    # No part may move more than a layer.
    parts = int(np.ceil(s.step_s * max(1 / PART_S, flows_kw_k / layer_kwh_k / 3600)))
    part_h = s.step_s / parts / 3600
    rise_k_kw, drive_kw = part_h / plant.tank_kwh_k, plant.booster_kw / plant.booster_cop
    cost_eur = shortfall_kh = 0.0
    heat_kw, store_c = np.zeros(steps), np.zeros(steps)
    ran = np.zeros((len(s.pumps), steps), np.bool_)
    for k in range(steps):
        set_c = LEVELS_C[plan[LEVEL, k]]
        for _ in range(parts):
            used_kw, taken_kw, given_kw, water_kw_k = ahead.load_kw[k], ahead.heat_kw[k], 0.0, 0.0
            for h in range(len(tank_c)):
                stop_c = BOOST_C if plan[BOOSTERS + h, k] else IDLE_C
                on = tank_c[h] < stop_c - (0.0 if boosting[h] else plant.booster_hysteresis_k[h])
                loss_kw = ahead.tank_loss_kw_k[h] * (tank_c[h] - plant.tank_room_c[h])
                net_kw = on * plant.booster_kw[h] - ahead.water_kw[h, k] - loss_kw
                boosting[h], tank_c[h] = on, tank_c[h] + net_kw * rise_k_kw[h]
                used_kw += on * drive_kw[h]
                taken_kw += on * (plant.booster_kw[h] - drive_kw[h])
            for p in range(len(s.pumps)):
                pump, missing_k = s.pumps[p], set_c - c[-1]
                threshold_k = -pump.hysteresis_k if running[p] else pump.hysteresis_k
                running[p] = p < plan[PUMPS, k] and missing_k > threshold_k
                if running[p]:
                    share = min(max(missing_k / pump.band_k, 0.0), 1.0)
                    own = _operate(pump, c[-1], pump.min_speed + (1 - pump.min_speed) * share)
                    given_kw, used_kw = given_kw + own.heat_kw, used_kw + own.power_kw
                    water_kw_k, ran[p, k] = water_kw_k + pump.water_kw_k, True
            rise = part_h / layer_kwh_k
            _circulate(c, water_kw_k * rise, taken_kw / plant.spread_k * rise)
            c[0] += given_kw * rise
            c[-1] -= taken_kw * rise
            for i in range(len(c)):
                c[i] -= ahead.store_loss_kw_k / len(c) * (c[i] - plant.room_c) * rise
                store_c[k] += c[i] / (parts * len(c))
            _settle(c)
            heat_kw[k] += given_kw / parts
            if ahead.heat_kw[k] > 0:
                shortfall_kh += max(s.supply_c - c[0], 0.0) * part_h
            level_kwh, eur_h = _supply(s, k, used_kw, level_kwh, part_h)
            cost_eur += eur_h * part_h
    store, tanks, battery = s.end_values
    gained_eur = store * layer_kwh_k * (c - s.layers_c).sum()
    gained_eur += (tanks * plant.tank_kwh_k * (tank_c - ahead.tank_c)).sum()
    gained_eur += battery * (level_kwh - ahead.level_kwh)
    return Prediction(cost_eur - gained_eur, shortfall_kh, heat_kw, store_c, ran)


@compiled
def _supply(
    s: GaProblem, k: int, used_kw: float, level_kwh: float, part_h: float
) -> tuple[float, float]:
    """The battery's new level, and the cost an hour (equations 1 and 2)."""
    plant, missing_kw = s.plant, used_kw - s.ahead.pv_kw[k]
    if missing_kw > 0:
        given_kw = min(missing_kw, plant.battery_kw, level_kwh * plant.efficiency / part_h)
        eur_h = s.prices.pv_eur_kwh * s.ahead.pv_kw[k] + s.prices.battery_eur_kwh * given_kw
        eur_h += s.ahead.import_eur_kwh[k] * (missing_kw - given_kw)
        return level_kwh - given_kw / plant.efficiency * part_h, eur_h
    room_kw = (plant.battery_kwh - level_kwh) / plant.efficiency / part_h
    taken_kw = min(-missing_kw, plant.battery_kw, room_kw)
    eur_h = s.prices.pv_eur_kwh * used_kw + s.ahead.export_eur_kwh[k] * (missing_kw + taken_kw)
    return level_kwh + taken_kw * plant.efficiency * part_h, eur_h


@compiled
def evaluate(s: GaProblem, plans: Genes) -> tuple[Floats, Floats]:
    """The cost and the shortfall of each plan."""
    cost_eur, shortfall_kh = np.empty(len(plans)), np.empty(len(plans))
    for n in range(len(plans)):
        outcome = simulate(s, plans[n])
        cost_eur[n], shortfall_kh[n] = outcome.cost_eur, outcome.shortfall_kh
    return cost_eur, shortfall_kh
