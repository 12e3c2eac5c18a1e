"""The MILP of Betzold et al. (equations 1 to 3): one node for each store."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from cosim_controllers.numerics import Floats
from cosim_controllers.terraced.plant import IDLE_C, LEVELS_C, OwnPrices, PlantParameters
from cosim_controllers.terraced.pump import OperatingPoint, Pump, operate

SEGMENTS = 2
SLACK_EUR_KH = 2.0


def operating_points(pump: Pump) -> OperatingPoint:
    """Heat and power at evenly spaced speeds, at the lowest return setpoint."""
    speeds = np.linspace(pump.min_speed, 1, SEGMENTS + 1)
    return OperatingPoint(*np.array([operate(pump, LEVELS_C[0], speed) for speed in speeds]).T)


def build(
    plant: PlantParameters,
    pumps: Sequence[Pump],
    steps: int,
    binary: int,
    step_h: float,
    prices: OwnPrices,
) -> Any:
    """On or off is decided for the first `binary` steps, and a share of the time after them."""
    m = pyo.ConcreteModel()
    m.K, m.H = pyo.RangeSet(0, steps - 1), pyo.RangeSet(0, len(plant.booster_kw) - 1)
    m.P, m.S = pyo.RangeSet(0, len(pumps) - 1), pyo.RangeSet(0, SEGMENTS - 1)
    for index, names in (
        ((), "store_c store_max_c store_loss_kw_k level_kwh store_eur_kwh level_eur_kwh"),
        ((m.H,), "tank_c tank_max_c tank_loss_kw_k tank_eur_kwh"),
        ((m.K,), "heat_kw load_kw pv_kw import_eur_kwh export_eur_kwh lift_kw_k"),
        ((m.H, m.K), "water_kw"),
    ):
        for name in names.split():
            m.add_component(name, pyo.Param(*index, mutable=True, initialize=0.0))

    def switch(m: Any, *index: int) -> Any:
        return pyo.Binary if index[-1] < binary else pyo.UnitInterval

    # The incremental form of an SOS2: a segment is entered only once the one before is filled.
    m.entered = pyo.Var(m.P, m.S, m.K, within=switch)
    m.filled = pyo.Var(m.P, m.S, m.K, bounds=(0, 1))
    m.after = pyo.Constraint(m.P, m.S, m.K, rule=lambda m, *i: m.filled[i] <= m.entered[i])
    m.order = pyo.Constraint(
        m.P, m.S - {0}, m.K, rule=lambda m, p, s, k: m.entered[p, s, k] <= m.filled[p, s - 1, k]
    )
    m.boosting = pyo.Var(m.H, m.K, within=switch)
    m.end_store_c = pyo.Var(m.K, bounds=(None, m.store_max_c))
    m.end_tank_c = pyo.Var(m.H, m.K, bounds=lambda m, h, k: (None, m.tank_max_c[h]))
    m.store_slack_k = pyo.Var(m.K, bounds=(0, None))
    m.tank_slack_k = pyo.Var(m.H, m.K, bounds=(0, None))
    m.end_level_kwh = pyo.Var(m.K, bounds=(0, plant.battery_kwh))
    m.charge_kw, m.discharge_kw = (pyo.Var(m.K, bounds=(0, plant.battery_kw)) for _ in range(2))
    m.direct_kw, m.grid_kw, m.feed_kw = (pyo.Var(m.K, bounds=(0, None)) for _ in range(3))
    m.pump_kw = pyo.Var(m.K)
    heat_kw, power_kw = zip(*map(operating_points, pumps), strict=True)

    def pumped(k: int, points: Sequence[Floats]) -> Any:
        return sum(
            own[0] * m.entered[p, 0, k]
            + sum((own[s + 1] - own[s]) * m.filled[p, s, k] for s in m.S)
            for p, own in enumerate(points)
        )

    def boosted(k: int, weights: Floats) -> Any:
        return sum(weights[h] * plant.booster_kw[h] * m.boosting[h, k] for h in m.H)

    def store(m: Any, k: int) -> Any:  # (3)
        rise_k = m.end_store_c[k] - (m.end_store_c[k - 1] if k else m.store_c)
        loss_kw = m.store_loss_kw_k * (m.end_store_c[k] - plant.room_c)
        taken_kw = m.heat_kw[k] + boosted(k, 1 - 1 / plant.booster_cop) + loss_kw
        return plant.store_kwh_k / step_h * rise_k == m.pump_kw[k] - taken_kw

    def tank(m: Any, h: int, k: int) -> Any:
        rise_k = m.end_tank_c[h, k] - (m.end_tank_c[h, k - 1] if k else m.tank_c[h])
        loss_kw = m.tank_loss_kw_k[h] * (m.end_tank_c[h, k] - plant.tank_room_c[h])
        net_kw = plant.booster_kw[h] * m.boosting[h, k] - m.water_kw[h, k] - loss_kw
        return plant.tank_kwh_k[h] / step_h * rise_k == net_kw

    def battery(m: Any, k: int) -> Any:  # (1)
        rise_kwh = m.end_level_kwh[k] - (m.end_level_kwh[k - 1] if k else m.level_kwh)
        net_kw = m.charge_kw[k] * plant.efficiency - m.discharge_kw[k] / plant.efficiency
        return rise_kwh == net_kw * step_h

    def use(m: Any, k: int) -> Any:
        warmer_k = m.end_store_c[k] + m.store_slack_k[k] - plant.empty_c
        pumps_kw = pumped(k, power_kw) + m.lift_kw_k[k] * warmer_k
        used_kw = m.load_kw[k] + pumps_kw + boosted(k, 1 / plant.booster_cop)
        return m.direct_kw[k] + m.discharge_kw[k] + m.grid_kw[k] == used_kw

    m.store, m.tank = pyo.Constraint(m.K, rule=store), pyo.Constraint(m.H, m.K, rule=tank)
    m.battery, m.use = pyo.Constraint(m.K, rule=battery), pyo.Constraint(m.K, rule=use)
    m.sun = pyo.Constraint(
        m.K, rule=lambda m, k: m.direct_kw[k] + m.charge_kw[k] + m.feed_kw[k] == m.pv_kw[k]
    )
    # No plan can keep the stores below what the lowest setpoints hold on average.
    least_c = IDLE_C - plant.booster_hysteresis_k / 2
    coolest_c = max(plant.empty_c, LEVELS_C[0] + heat_kw[0][0] / pumps[0].water_kw_k)
    m.store_warm = pyo.Constraint(
        m.K, rule=lambda m, k: m.end_store_c[k] + m.store_slack_k[k] >= coolest_c
    )
    m.tank_warm = pyo.Constraint(
        m.H, m.K, rule=lambda m, h, k: m.end_tank_c[h, k] + m.tank_slack_k[h, k] >= least_c[h]
    )
    m.pumped = pyo.Constraint(m.K, rule=lambda m, k: m.pump_kw[k] == pumped(k, heat_kw))

    paid_eur = step_h * sum(  # (2)
        prices.pv_eur_kwh * m.direct_kw[k]
        + prices.battery_eur_kwh * m.discharge_kw[k]
        + m.import_eur_kwh[k] * m.grid_kw[k]
        - m.export_eur_kwh[k] * m.feed_kw[k]
        for k in m.K
    )
    last = steps - 1
    gained_eur = (
        m.store_eur_kwh * plant.store_kwh_k * (m.end_store_c[last] - m.store_c)
        + m.level_eur_kwh * (m.end_level_kwh[last] - m.level_kwh)
        + sum(
            m.tank_eur_kwh[h] * plant.tank_kwh_k[h] * (m.end_tank_c[h, last] - m.tank_c[h])
            for h in m.H
        )
    )
    cold_kh = step_h * (sum(m.store_slack_k.values()) + sum(m.tank_slack_k.values()))
    m.cost = pyo.Objective(expr=paid_eur - gained_eur + SLACK_EUR_KH * cold_kh)
    return m
