"""Warms the buildings' mass before a heat peak, within a comfort band."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

import cosim
from cosim_controllers.checks import at_most, number, require_setpoints
from cosim_controllers.house_demand import Houses
from cosim_controllers.numerics import WATER_KJ_KGK, Floats

MAX_STEPS = 3000  # the model grows with their square
_PROBE_K = 0.01


def build(steps: int, band_k: float, rise_k: float, limit_kw: float, weight: float) -> Any:
    """The least heat, plus `weight` times the square of what is above the limit."""
    m = pyo.ConcreteModel()
    m.K = pyo.RangeSet(0, steps - 1)
    m.now_k = pyo.Param(mutable=True, initialize=0.0)
    m.held_kw = pyo.Param(m.K, mutable=True, initialize=0.0)  # if the shift stays as it is
    m.response_kw_k = pyo.Param(m.K, mutable=True, initialize=1.0)  # to a lasting change

    m.change_k = pyo.Var(m.K, bounds=(None, rise_k))
    m.shift_k = pyo.Var(m.K, bounds=(0, band_k))
    m.heat_kw = pyo.Var(m.K)
    m.above_kw = pyo.Var(m.K, bounds=(0, None))

    def shifted(m: Any, k: int) -> Any:
        return m.shift_k[k] == (m.shift_k[k - 1] if k else m.now_k) + m.change_k[k]

    def heated(m: Any, k: int) -> Any:
        extra_kw = sum(m.response_kw_k[k - j] * m.change_k[j] for j in range(k + 1))
        return m.heat_kw[k] == m.held_kw[k] + extra_kw

    m.shifted, m.heated = pyo.Constraint(m.K, rule=shifted), pyo.Constraint(m.K, rule=heated)
    m.peak = pyo.Constraint(m.K, rule=lambda m, k: m.heat_kw[k] <= limit_kw + m.above_kw[k])
    m.cost = pyo.Objective(expr=sum(m.heat_kw[k] + weight * m.above_kw[k] ** 2 for k in m.K))
    return m


def _lift_k(building: cosim.Building) -> float:
    """How far the network heats the building's hot water."""
    known = building.parameters
    return known.get("substation.design_preheat_c", 0) - known.get("substation.cold_c", 0)


class Preheating(cosim.DistrictController):
    """Raises all rooms by one shift, from 0 to `band_k`, so nobody is colder than they ask."""

    required_sensors, required_forecasts = Houses.SENSORS, Houses.FORECASTS

    def __init__(self, band_k: float = 1.5, peak_share: float = 0.8, weight: float = 0.05) -> None:
        self._band_k = number("band_k", band_k, most=10)
        self._peak_share, self._weight = number("peak_share", peak_share), number("weight", weight)
        self._shift_k = 0.0

    def setup(self, district: cosim.District) -> None:
        for building in district.buildings:
            require_setpoints(building, ["room_shift_k"])
        self._houses = Houses(district, missing="unmet_space_heat_kw")
        self._preheat_kj_kg = WATER_KJ_KGK * np.array([_lift_k(b) for b in district.buildings])
        self._limit_kw = self._peak_share * district.across("house.max_heat_kw").sum()
        rise_k = district.across("house.warmup_k_h").min() * district.step_s / 3600
        steps = -(-self.horizon_s // district.step_s)
        at_most(MAX_STEPS, steps, "steps in its plan", "raise period_s")
        model = build(steps, self._band_k, rise_k, self._limit_kw, self._weight)
        self._problem = cosim.CompiledModel(model)

    def step(self, obs: cosim.Observation) -> dict[str, float]:
        held_kw = self._houses.demand_kw(obs, self._shift_k).sum(axis=0)
        if "hot_water_kg_s" in obs.forecast:
            held_kw += self._preheat_kj_kg @ obs.forecast["hot_water_kg_s"]
        if self._band_k == 0 or (self._shift_k == 0 and held_kw.max() <= self._limit_kw):
            return {"room_shift_k": 0.0}
        plan = self._problem.solve(
            now_k=self._shift_k, held_kw=held_kw, response_kw_k=self._response_kw_k(obs)
        )
        self._shift_k = float(np.clip(plan["shift_k"][0], 0, self._band_k).round(4))
        return {"room_shift_k": self._shift_k}

    def _response_kw_k(self, obs: cosim.Observation) -> Floats:
        """Taken from a steady, cool day, on which no house is idle or at its limit."""
        ahead = {name: np.zeros_like(values) for name, values in obs.forecast.items()}
        ahead["room_set_c"] += self.district.across("house.mean_room_c")[:, np.newaxis]
        ahead["ventilation_m3_h"] = obs.forecast["ventilation_m3_h"]
        ahead["outdoor_c"] += 5
        steady = replace(obs, sensors={"house_started": 0.0}, forecast=ahead)
        warmer, base = (self._houses.demand_kw(steady, k).sum(axis=0) for k in (_PROBE_K, 0.0))
        response: Floats = (warmer - base) / _PROBE_K
        return response

    def get_state(self) -> float:
        return self._shift_k

    def set_state(self, state: float) -> None:
        self._shift_k = state
