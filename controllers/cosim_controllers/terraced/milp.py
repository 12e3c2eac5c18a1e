"""The terraced houses' MILP controller (Betzold et al.)."""

from typing import Any

import numpy as np

import cosim
from cosim_controllers.checks import number, plan_fits
from cosim_controllers.terraced import plant as terraced
from cosim_controllers.terraced.milp_model import SEGMENTS, build, operating_points
from cosim_controllers.terraced.plant import BOOST_C, LEVELS_C, OwnPrices, PlantController
from cosim_controllers.terraced.pump import operate

_TINY = 1e-6


class Milp(PlantController):
    """Plans a day at the least cost every 15 minutes, and follows the plan's first step."""

    period_s = 900
    outputs = ("planned_heat_kw", "planned_charge_pct", "plan_gap")
    required_sensors = terraced.PLANNING_SENSORS
    required_forecasts = terraced.PLANNING_FORECASTS

    def __init__(
        self,
        horizon_h: float = 24,
        binary_h: float = 1,
        gap: float = 0.01,
        pv_eur_kwh: float = 0.12,
        battery_eur_kwh: float = 0.14,
    ) -> None:
        self.horizon_s = round(number("horizon_h", horizon_h, 1, 168) * 3600)
        self._binary_s = number("binary_h", binary_h, 0, horizon_h) * 3600
        self._gap = number("gap", gap, 0, 1)
        self._own_prices = OwnPrices(
            number("pv_eur_kwh", pv_eur_kwh), number("battery_eur_kwh", battery_eur_kwh)
        )

    def setup(self, district: cosim.District) -> None:
        super().setup(district)
        step_s = district.step_s
        self._steps = -(-self.horizon_s // step_s)
        self._binary = max(1, round(self._binary_s / step_s))
        plan_fits(self._steps, len(self._pumps) + len(district.buildings))
        model = build(
            self._plant, self._pumps, self._steps, self._binary, step_s / 3600, self._own_prices
        )
        self.problem = cosim.CompiledModel(model, gap=self._gap)
        self._least_kw = np.array([operating_points(pump).heat_kw[0] for pump in self._pumps])
        first = self._pumps[0]
        cool, warm = (operate(first, c, (1 + first.min_speed) / 2) for c in LEVELS_C[[0, -1]])
        self._lift_1_k = (warm.power_kw / warm.heat_kw - cool.power_kw / cool.heat_kw) / np.ptp(
            LEVELS_C
        )

    def parameters(self, ahead: terraced.PlanningInputs) -> dict[str, Any]:
        plant = self._plant
        worth = terraced.end_values(plant, self._pumps[0], ahead, self._own_prices)
        source_kw = (1 - 1 / plant.booster_cop) @ ahead.water_kw
        return {**ahead._asdict(), **worth._asdict()} | {
            "store_max_c": max(plant.full_c, ahead.store_c),
            "tank_max_c": np.maximum(BOOST_C, ahead.tank_c),
            # Over a cycle, the pumps lift as much heat to each temperature as is taken at it.
            "lift_kw_k": self._lift_1_k * (ahead.heat_kw + source_kw),
        }

    def step(self, obs: cosim.Observation) -> dict[str, Any]:
        ahead = terraced.planning_inputs(self._plant, obs)
        plan = self.problem.solve_rounded(self._round, **self.parameters(ahead))
        start, end = self._charge_pct(np.array([ahead.store_c, plan["end_store_c"][0]]))
        running = plan["entered"][:: SEGMENTS * self._steps] > 0.5
        boosting = plan["boosting"][:: self._steps] > 0.5
        level = int(np.clip(end / 100 * len(LEVELS_C), 0, len(LEVELS_C) - 1))
        return self._setpoints(level, running, boosting) | {
            "planned_heat_kw": plan["pump_kw"][0],
            "planned_charge_pct": (start + end) / 2,
            "plan_gap": plan.gap,
        }

    def _round(self, relaxed: Any) -> dict[str, Any]:
        """As many pumps as the heat keeps above their lowest speed; boosters early, unless full."""
        heat_kw = relaxed["pump_kw"]
        entered = relaxed["filled"].reshape(len(self._pumps), SEGMENTS, -1) > _TINY
        entered[:, 0] |= np.cumsum(self._least_kw)[:, np.newaxis] <= heat_kw
        entered[0, 0] |= heat_kw > _TINY
        total = relaxed["boosting"].reshape(-1, self._steps).cumsum(axis=1)
        hot = relaxed["end_tank_c"].reshape(-1, self._steps)[:, : self._binary].max(axis=1)
        hot = hot[:, np.newaxis] > BOOST_C - 5
        whole = np.where(hot, np.floor(total + _TINY), np.ceil(total - _TINY))
        return {"entered": entered, "boosting": np.diff(whole, prepend=0)}

    def get_state(self) -> None:
        """Each step starts afresh from the sensors."""
