"""The global and the time-scale MILP control of Fink et al. 2015."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import cosim
from cosim_controllers.checks import number, plan_fits
from cosim_controllers.heat_pumps.systems import LEVELS, Systems
from cosim_controllers.house_demand import Houses
from cosim_controllers.numerics import Floats


class TimescaleMilp(cosim.DistrictController):
    """Flattens a heat-pump fleet's load, planning the near future in steps, the far in blocks."""

    outputs = ("planned_peak_kw", "peak_bound_kw", "plan_gap", "plan_overrides")
    required_sensors = (*LEVELS, *Houses.SENSORS)
    required_forecasts = (*Houses.FORECASTS, "hot_water_kw")

    def __init__(
        self,
        binary: int = 3,
        relaxed: int = 1,
        merged: Sequence[int] = (12, 32, 96, 240),
        replan: int = 1,
        reserve: float = 0.05,
        hold: float = 0.5,
        release: float = 0.01,
        gap: float = 0.01,
        time_limit_s: float = 2,
    ) -> None:
        if not isinstance(merged, list | tuple):
            raise cosim.InputError(f"options.merged must list block lengths, but is {merged!r}")
        self._binary = _count("binary", binary, 1)
        singles = [1] * (self._binary + _count("relaxed", relaxed, 0))
        self._lengths = singles + [_count("merged", length, 1) for length in merged]
        self._replan = _count("replan", replan, 1, self._binary)
        self._release = number("release", release, most=1)
        self._tuning = {
            "reserve": number("reserve", reserve, most=0.9),
            "hold": number("hold", hold, most=1),
            "gap": number("gap", gap, most=1),
            "time_limit_s": number("time_limit_s", time_limit_s, 0.01),
        }

    def setup(self, district: cosim.District) -> None:
        from cosim_controllers.heat_pumps.milp_planner import Planner

        self._systems, self._houses = Systems(district), Houses(district)
        self.horizon_s = sum(self._lengths) * district.step_s
        fix = "lower options.steps, binary or relaxed, or the number of merged blocks"
        plan_fits(len(self._lengths), len(self._systems.heat_kwh), fix)
        self._planner = Planner(self._systems, self._lengths, self._binary, **self._tuning)
        self._on = np.zeros(len(self._systems.heat_kwh))
        self._ahead: list[Floats] = []
        self._spent_kw = 0.0

    def step(self, obs: cosim.Observation) -> dict[str, Any]:
        systems, report = self._systems, {}
        level_kwh = systems.level_kwh(obs)
        demand_kw = np.vstack([self._houses.demand_kw(obs), obs.forecast["hot_water_kw"]])
        demand_kwh = demand_kw * systems.step_h
        if not self._ahead:
            plan = self._planner.plan(level_kwh, demand_kwh, self._on, self._spent_kw)
            days = self._replan * systems.step_h / 24
            self._spent_kw = plan.bound_kw * (1 - self._release) ** days
            self._ahead = list(plan.on.T[: self._replan])
            gap = max(1 - plan.bound_kw / plan.peak_kw, 0.0) if plan.peak_kw else 0.0
            report = {
                "planned_peak_kw": plan.peak_kw,
                "peak_bound_kw": plan.bound_kw,
                "plan_gap": gap,
            }
        planned = self._ahead.pop(0)
        # A plan from a wrong forecast must neither let a buffer run dry nor overfill it.
        idle_kwh = level_kwh - demand_kwh[:, 0]
        low = idle_kwh < self._tuning["reserve"] / 2 * systems.capacity_kwh
        fits = idle_kwh + systems.heat_kwh <= systems.capacity_kwh + 1e-6
        self._on = (((planned > 0) | low) & fits).astype(float)
        return (
            systems.setpoints(self._on) | report | {"plan_overrides": (self._on != planned).sum()}
        )

    def get_state(self) -> Any:
        return self._on.tolist(), [on.tolist() for on in self._ahead], self._spent_kw

    def set_state(self, state: Any) -> None:
        on, ahead, self._spent_kw = state
        self._on, self._ahead = np.array(on), [np.array(planned) for planned in ahead]


class GlobalMilp(TimescaleMilp):
    """Flattens a heat-pump fleet's load with one plan, on or off, for every step of a week."""

    def __init__(
        self,
        steps: int = 672,
        reserve: float = 0.05,
        hold: float = 0.5,
        gap: float = 0.02,
        time_limit_s: float = 240,
    ) -> None:
        steps = _count("steps", steps, 1)
        super().__init__(steps, 0, (), steps, reserve, hold, 1, gap, time_limit_s)


def _count(name: str, value: Any, least: int, most: int = 10_000) -> int:
    if number(name, value, least, most) % 1:
        raise cosim.InputError(f"options.{name} must be a whole number of steps, but is {value!r}")
    return int(value)
