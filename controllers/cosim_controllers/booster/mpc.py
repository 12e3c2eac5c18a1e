"""The grid-friendly MPC of Leitner et al. 2020, section 5."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

import cosim
from cosim_controllers.booster.mpc_bisection import first_move, first_moves
from cosim_controllers.booster.mpc_problem import Booster, planning_inputs
from cosim_controllers.checks import choice, number, parameters_of, plan_fits, require_setpoints
from cosim_controllers.numerics import WATER_KJ_KGK, Floats

SIGNALS = ("load_kw", "pv_kw", "hot_water_kg_s", "space_heat_kw")


class BoosterMpc(cosim.Controller):
    """Flattens the building's residual load, and spares district heat when space heat peaks."""

    required_sensors = ("tank_mean_c",)
    required_forecasts = SIGNALS

    def __init__(
        self,
        solver: str = "exact",
        horizon_h: float = 24,
        min_c: float = 55,
        max_c: float = 95,
        preheat_max_c: float = 45,
        peak_share: float = 0.7,
        low_price: float = 0.01,
        high_price: float = 50,
        slack_price: float = 1e5,
    ) -> None:
        self._solver = choice("solver", solver, ("exact", "pyomo"))
        self.horizon_s = round(number("horizon_h", horizon_h, 0.01, 168) * 3600)
        self.preheat_max_c = number("preheat_max_c", preheat_max_c, most=100)
        self._peak_share = number("peak_share", peak_share)
        self._options = {
            "min_c": number("min_c", min_c),
            "max_c": number("max_c", max_c, min_c),
            "low_price": number("low_price", low_price),
            "high_price": number("high_price", high_price),
            "slack_price": number("slack_price", slack_price),
        }

    @parameters_of("booster")
    def describe(self, building: cosim.Building) -> Booster:
        require_setpoints(building, ["rod_kw", "preheat_c"])
        known = building.parameters
        cold_c = known["tank.cold_c"]
        return Booster(
            tank_kw_k=known["tank.volume_m3"] * 1000 * WATER_KJ_KGK / building.step_s,
            rod_max_kw=known["tank.rod_nominal_kw"],
            demand_kj_kg=WATER_KJ_KGK * (known["tank.tap_set_c"] - cold_c),
            preheat_kj_kg=WATER_KJ_KGK * max(self.preheat_max_c - cold_c, 0.0),
            peak_heat_kw=self._peak_share * known["substation.space_heat_nominal_kw"],
            **self._options,
        )

    def setup(self, building: cosim.Building) -> None:
        self.booster, self._cold_c = self.describe(building), building.parameters["tank.cold_c"]
        self._lift_k = max(self.preheat_max_c - self._cold_c, 0.0)
        self._constants = np.array(self.booster)
        steps = -(-self.horizon_s // building.step_s)
        # Compiling happens here, so that it does not count against a step's time limit.
        if self._solver == "exact":
            first_move(self._constants, 0.0, *np.zeros((len(SIGNALS), steps)))
            two, columns = np.array([self._constants] * 2), np.zeros((2, 2, 2))[:, 0]
            first_moves(two, np.zeros((2, 2)), columns[:, 0], *[columns] * len(SIGNALS))
        else:
            from cosim_controllers.booster.mpc_model import build

            plan_fits(steps)
            self._problem = cosim.CompiledModel(build(self.booster, steps))

    def step(self, obs: cosim.Observation) -> dict[str, float]:
        tank_c, forecast = obs.sensors["tank_mean_c"], [obs.forecast[name] for name in SIGNALS]
        if self._solver == "exact":
            rod_kw, share = first_move(self._constants, tank_c, *forecast)
        else:
            rod_kw, share = self._first_move_by_pyomo(tank_c, forecast)
        return {"rod_kw": rod_kw, "preheat_c": self._cold_c + share * self._lift_k}

    @classmethod
    def step_all(cls, controllers: Sequence[Any]) -> Callable[..., Mapping[str, Floats]] | None:
        # A single row is contiguous, which would be compiled for again.
        if len(controllers) == 1 or any(own._solver != "exact" for own in controllers):
            return None
        constants = np.array([own._constants for own in controllers])
        preheat = np.array([(own._cold_c, own._lift_k) for own in controllers], dtype=float)

        def step(sensors: Mapping[str, Floats], forecast: Mapping[str, Floats]) -> Any:
            ahead = [forecast[name] for name in SIGNALS]
            rod_kw, preheat_c = first_moves(constants, preheat, sensors["tank_mean_c"], *ahead)
            return {"rod_kw": rod_kw, "preheat_c": preheat_c}

        return step

    def _first_move_by_pyomo(self, tank_c: float, forecast: list[Any]) -> tuple[float, float]:
        ahead = planning_inputs(self.booster, *forecast)
        # Without a draw the share would be undefined, yet it matters if the forecast is wrong.
        ahead.preheat_max_kw[0] = max(ahead.preheat_max_kw[0], 1e-4)
        solution = self._problem.solve(start_c=tank_c, **ahead._asdict())
        share = solution["preheat_kw"][0] / ahead.preheat_max_kw[0]
        return max(solution["rod_kw"][0], 0.0), min(max(share, 0.0), 1.0)

    def get_state(self) -> None:
        """Each step starts afresh from the sensors."""
