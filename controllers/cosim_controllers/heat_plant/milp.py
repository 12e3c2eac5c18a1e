"""Dispatches the heat plant at the least cost of fuel and electricity."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

import cosim
from cosim_controllers.checks import number, parameters_of, plan_fits
from cosim_controllers.heat_plant.units import STORE_SENSORS, Unit, find_units

_FOLLOWED_S = 4 * 3600  # of a plan; later steps may run below the least load
_RESERVE_SHARE, _HEADROOM_SHARE = 0.15, 0.05  # of the store's capacity, for what is not foreseen
_DRIFT_SHARE = 0.075  # a store that is this far off the plan calls for a new one
_SHORT_EUR_KWH = 1.0  # for each hour below the reserve


def build(units: Sequence[Unit], steps: int, binary: int, step_h: float) -> Any:
    """A unit's load is a blend of its two operating points, whose weights add up to `on`."""
    m = pyo.ConcreteModel()
    m.U, m.P, m.K = (pyo.RangeSet(0, count - 1) for count in (len(units), 2, steps))
    for name in ("demand_kw", "import_eur_kwh", "export_eur_kwh"):
        m.add_component(name, pyo.Param(m.K, mutable=True, initialize=0))
    for name in ("fuel_eur_h", "power_kw"):
        m.add_component(name, pyo.Param(m.U, m.P, m.K, mutable=True, initialize=0))
    for name in ("start_kwh", "low_kwh", "high_kwh"):
        m.add_component(name, pyo.Param(mutable=True, initialize=0))
    m.on = pyo.Var(
        m.U,
        m.K,
        bounds=(0, 1),
        domain=lambda m, u, k: pyo.Binary if k < binary and units[u].min_load else pyo.Reals,
    )
    m.weight = pyo.Var(m.U, m.P, m.K, bounds=(0, 1))
    m.heat_kw = pyo.Var(m.U, m.K)
    m.level_kwh = pyo.Var(m.K, bounds=(None, m.high_kwh))
    for name in ("import_kw", "export_kw", "short_kwh"):
        m.add_component(name, pyo.Var(m.K, bounds=(0, None)))

    def blend(values: Any, k: int) -> Any:
        return sum(values[u, p, k] * m.weight[u, p, k] for u in m.U for p in m.P)

    m.rules = pyo.ConstraintList()
    for k in m.K:
        for u, unit in enumerate(units):
            least, full = m.weight[u, 0, k], m.weight[u, 1, k]
            m.rules.add(least + full == m.on[u, k])
            m.rules.add(m.heat_kw[u, k] == unit.least_kw * least + unit.nominal_kw * full)
        gain_kwh = step_h * (sum(m.heat_kw[u, k] for u in m.U) - m.demand_kw[k])
        m.rules.add(m.level_kwh[k] == (m.level_kwh[k - 1] if k else m.start_kwh) + gain_kwh)
        m.rules.add(m.level_kwh[k] + m.short_kwh[k] >= m.low_kwh)
        m.rules.add(m.import_kw[k] - m.export_kw[k] == blend(m.power_kw, k))
    m.cost = pyo.Objective(
        expr=step_h * sum(
            blend(m.fuel_eur_h, k) + _SHORT_EUR_KWH * m.short_kwh[k]
            + m.import_eur_kwh[k] * m.import_kw[k] - m.export_eur_kwh[k] * m.export_kw[k]
            for k in m.K
        )
    )  # fmt: skip
    return m


class PriceMilp(cosim.DistrictController):
    """Plans the units against the tariff, and follows each plan for its first hours."""

    period_s = 3600
    required_sensors = (*STORE_SENSORS, "heat_loss_kw", "store_loss_kw")
    required_forecasts = ("space_heat_kw", "hot_water_kg_s", "import_eur_kwh", "export_eur_kwh")

    def __init__(self, horizon_h: float = 36) -> None:
        self.horizon_s = round(number("horizon_h", horizon_h, 1, 168) * 3600)

    def setup(self, district: cosim.District) -> None:
        self._units = find_units(district)
        with parameters_of("heat-plant"):
            hot_c, cold_c = (district.across(f"substation.{n}_c") for n in ("preheat_set", "cold"))
        self._water_kj_kg = 4.186 * (hot_c - cold_c)
        steps = -(-self.horizon_s // district.step_s)
        plan_fits(steps, len(self._units))
        self._followed = min(steps, max(1, _FOLLOWED_S // district.step_s))
        model = build(self._units, steps, self._followed, district.step_s / 3600)
        self._problem = cosim.CompiledModel(model, gap=1e-3)
        self._ahead: list[tuple[float, list[float]]] = []  # a step's first level, and its heat

    def step(self, obs: cosim.Observation) -> dict[str, float]:
        usable_kwh, free_kwh = (obs.sensors[name] for name in STORE_SENSORS)
        capacity_kwh = usable_kwh + free_kwh
        if not self._ahead or abs(usable_kwh - self._ahead[0][0]) > _DRIFT_SHARE * capacity_kwh:
            self._plan(obs, usable_kwh, capacity_kwh)
        _, heat_kw = self._ahead.pop(0)
        return {unit.setpoint: kw for unit, kw in zip(self._units, heat_kw, strict=True)}

    def _plan(self, obs: cosim.Observation, usable_kwh: float, capacity_kwh: float) -> None:
        ahead, loss_kw = obs.forecast, obs.sensors["heat_loss_kw"] + obs.sensors["store_loss_kw"]
        served_kw = ahead["space_heat_kw"].sum(axis=0) + self._water_kj_kg @ ahead["hot_water_kg_s"]
        points = np.array([unit.operating_points(ahead["outdoor_c"]) for unit in self._units])
        plan = self._problem.solve_rounded(
            self._round,
            demand_kw=np.maximum(served_kw + loss_kw, 0),
            import_eur_kwh=ahead["import_eur_kwh"],
            # One meter cannot buy and sell at once, which a higher export price would reward.
            export_eur_kwh=np.minimum(ahead["export_eur_kwh"], ahead["import_eur_kwh"]),
            fuel_eur_h=points[:, 0],
            power_kw=points[:, 1],
            start_kwh=usable_kwh,
            low_kwh=_RESERVE_SHARE * capacity_kwh,
            high_kwh=max((1 - _HEADROOM_SHARE) * capacity_kwh, usable_kwh),
        )
        heat_kw = plan["heat_kw"].reshape(len(self._units), -1).T.round(6).clip(0)
        levels_kwh = [usable_kwh, *plan["level_kwh"].tolist()]
        self._ahead = [(levels_kwh[k], heat_kw[k].tolist()) for k in range(self._followed)]

    def _round(self, relaxed: Any) -> dict[str, Any]:
        heat_kw = relaxed["heat_kw"].reshape(len(self._units), -1)
        return {"on": heat_kw > [[unit.least_kw / 2] for unit in self._units]}

    def get_state(self) -> Any:
        return list(self._ahead)

    def set_state(self, state: Any) -> None:
        self._ahead = list(state)
