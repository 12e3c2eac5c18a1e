"""The microCHP controllers. Each follows a plan, and makes a new one when the plant leaves it."""

import math
from typing import Any

import numpy as np

import cosim
from cosim_controllers.checks import at_most, choice, number, plan_fits, require_setpoints
from cosim_controllers.microchp import fleet_problem
from cosim_controllers.microchp.fleet_problem import Fleet, Plan, house_conflict, periods_text
from cosim_controllers.microchp.fleet_search import plan_fleet
from cosim_controllers.microchp.house_dp import House
from cosim_controllers.numerics import Floats

PRICE = "price_eur_mwh"
MAX_STATES = 500_000_000


class ChpFleet(cosim.DistrictController):
    """Keeps the fleet's electricity in a band, planned with the single-house DP."""

    outputs = (
        *("plan_made", "plan_missed", "plan_cost", "plan_bound", "plan_gap"),
        *("band_lower_kw", "band_upper_kw"),
    )
    required_sensors = ("level_kwh", "chp_held_s")

    def __init__(
        self,
        objective: str = "production",
        lower_kw: float | str = 0,
        upper_kw: float | str | None = None,
        low_kwh: float = 1,
        high_kwh: float = 9,
        horizon_h: float = 24,
        replan_h: float = 24,
        departure_kwh: float = 0.5,
        on_impossible: str = "stop",
        gap: float = 0.005,
        passes: int = 3000,
        time_limit_s: float = 300,
    ) -> None:
        self._objective = choice("objective", objective, ("production", "price"))
        band = {"lower_kw": lower_kw, "upper_kw": math.inf if upper_kw is None else upper_kw}
        self._bounds = {k: v if isinstance(v, str) else number(k, v) for k, v in band.items()}
        self._low_kwh = number("low_kwh", low_kwh)
        self._high_kwh = number("high_kwh", high_kwh, low_kwh)
        self.horizon_s = round(number("horizon_h", horizon_h, 0.2, 168) * 3600)
        self._replan_s = number("replan_h", replan_h) * 3600
        self._departure_kwh = number("departure_kwh", departure_kwh, 1e-3)
        self._stops = choice("on_impossible", on_impossible, ("stop", "closest")) == "stop"
        self._gap = number("gap", gap, most=1)
        self._passes = int(number("passes", passes, 1, 1e9))
        self._time_limit_s = number("time_limit_s", time_limit_s, 0.01)
        self._age, self._on = 0, np.zeros((0, 0), dtype=bool)

    def setup(self, district: cosim.District) -> None:
        for building in district.buildings:
            require_setpoints(building, ["chp_on"])
            known, step_s = building.parameters, district.step_s
            if "chp.ramp_s" not in known or "buffer.capacity_kwh" not in known:
                raise cosim.InputError(f"{building.name} needs the devices 'chp' and 'buffer'")
            if known["chp.ramp_s"] != step_s:
                raise cosim.InputError(
                    f"the controller's period ({step_s} s) must equal chp.ramp_s "
                    f"({known['chp.ramp_s']:g} s); change time.step_s"
                )
            if known["chp.min_run_s"] <= 2 * step_s or known["chp.min_off_s"] <= step_s:
                raise cosim.InputError(
                    f"{building.name}: the ramps need runs of 3 periods and pauses of 2; raise "
                    "chp.min_run_s or chp.min_off_s"
                )
            if known["buffer.capacity_kwh"] < self._high_kwh:
                raise cosim.InputError(
                    f"{building.name}: options.high_kwh exceeds buffer.capacity_kwh; lower it"
                )
        self.horizon_s = max(self.horizon_s, 2 * district.step_s)
        self._check_size(district)
        profiles = [bound for bound in self._bounds.values() if isinstance(bound, str)]
        self.required_forecasts = ["heat_kw", *profiles, *[PRICE] * (self._objective == "price")]

    def _check_size(self, district: cosim.District) -> None:
        step_s = district.step_s
        periods = -(-self.horizon_s // step_s)
        plan_fits(periods, len(district.buildings))
        phases = (district.across("chp.min_run_s") + district.across("chp.min_off_s")) / step_s
        top_kwh = np.minimum(district.across("buffer.capacity_kwh"), 2 * self._high_kwh)
        levels = top_kwh / (district.across("chp.nominal_kw") * step_s / 3600 / 4)
        what = "states (periods x buffer levels x phases of a run and a pause)"
        fix = "lower options.horizon_h or high_kwh, or raise chp.nominal_kw or time.step_s"
        at_most(MAX_STATES, periods * (levels * phases).max(), f"{what} in a house", fix)
        at_most(MAX_STATES, periods * levels.sum(), "buffer levels in its houses' plans", fix)

    def step(self, obs: cosim.Observation) -> dict[str, Any]:
        if due := self._is_due(obs):
            self._replan(obs)
        now, self._age = self._age, self._age + 1
        lower_kw, upper_kw = self._band_kw
        return self._figures | {
            "chp_on": self._on[:, now].astype(float),
            "plan_made": float(due),
            "plan_missed": float(due and self._missed),
            "band_lower_kw": lower_kw[now],
            "band_upper_kw": upper_kw[now],
        }

    def _is_due(self, obs: cosim.Observation) -> bool:
        age = self._age
        if age >= self._on.shape[1] or age * self.district.step_s >= self._replan_s:
            return True
        departed_kwh = abs(obs.sensors["level_kwh"] - self._level_kwh[:, age]).max()
        overruled = (obs.sensors["chp_held_s"] > 0) != self._on[:, age - 1]
        return bool(departed_kwh > self._departure_kwh or overruled.any())

    def _replan(self, obs: cosim.Observation) -> None:
        fleet = self._fleet(obs)
        plan = self._plan(fleet)
        outside_kw = fleet.outside_kw(plan.schedules)
        conflict = house_conflict(fleet, plan.schedules)
        self._missed = bool(conflict or outside_kw.any())
        if self._missed and self._stops:
            reason = (
                conflict
                or fleet_problem.band_conflict(fleet, outside_kw)
                or "no plan within the production band was found, though one may exist. The "
                f"closest leaves it by up to {abs(outside_kw).max():.3g} kW in "
                f"{periods_text(np.flatnonzero(outside_kw).tolist())}; widen it or raise passes"
            )
            raise cosim.InputError(
                f"{reason}. Period 1 starts at {obs.time:%Y-%m-%d %H:%M} UTC. To run the closest "
                "plan, set controller.options.on_impossible to closest"
            )
        pairs = zip(fleet.houses, plan.schedules, strict=True)
        self._level_kwh: Floats = np.array(
            [h.unfed_kwh + h.quarter_kwh * np.append(0, s.quarters.cumsum()) for h, s in pairs]
        )
        self._age, self._on = 0, np.array([schedule.on for schedule in plan.schedules])
        self._band_kw = fleet.lower_kw, fleet.upper_kw
        self._figures = {"plan_cost": plan.cost, "plan_bound": plan.bound, "plan_gap": plan.gap}

    def _plan(self, fleet: Fleet) -> Plan:
        return plan_fleet(fleet, self._gap, self._passes, self.district.seed)

    def _fleet(self, obs: cosim.Observation) -> Fleet:
        step_s, low_kwh, high_kwh = self.district.step_s, self._low_kwh, self._high_kwh
        step_h, demand_kw, houses = step_s / 3600, obs.forecast["heat_kw"], []
        for n, building in enumerate(self.district.buildings):
            known, held_s = building.parameters, obs.sensors["chp_held_s"][n]
            min_run, min_off = (math.ceil(known[f"chp.min_{x}_s"] / step_s) for x in ("run", "off"))
            house = House(
                building.name,
                demand_kw[n] * step_h,
                float(obs.sensors["level_kwh"][n]),
                math.ceil(abs(held_s) / step_s) * (1 if held_s > 0 else -1) or -min_off,
                known["chp.nominal_kw"] * step_h / 4,
                known["chp.nominal_kw"] * known["chp.power_ratio"] / 4,
                min_run,
                min_off,
                low_kwh,
                high_kwh,
                min(known["buffer.capacity_kwh"], 2 * high_kwh),
            )
            houses.append(house)
        quarter_kw = np.array([house.quarter_kw for house in houses])
        cost = np.full(demand_kw.shape, 0.25)
        if self._objective == "price":
            cost = -obs.forecast[PRICE] / 1000 * step_h * quarter_kw[:, None]
        lower_kw, upper_kw = (
            np.broadcast_to(obs.forecast[x] if isinstance(x, str) else x, cost.shape).sum(axis=0)
            for x in self._bounds.values()
        )
        if crossed := np.flatnonzero(lower_kw > upper_kw).tolist():
            raise cosim.InputError(
                f"options.lower_kw is above upper_kw in {periods_text(crossed)}; widen the band"
            )
        upper_kw = np.minimum(upper_kw, np.maximum(4 * quarter_kw.sum(), lower_kw))
        return Fleet(houses, cost, 1.0 * lower_kw, upper_kw, step_h)


class ChpDp(ChpFleet):
    """Each house's own optimum, without regard to the band."""

    def _plan(self, fleet: Fleet) -> Plan:
        schedules = fleet.cheapest(fleet.cost)
        return Plan(schedules, fleet.cost_of(schedules), fleet.cost_of(schedules))

    def setup(self, district: cosim.District) -> None:
        if self._bounds != {"lower_kw": 0, "upper_kw": math.inf}:
            raise cosim.InputError("chp-dp plans each house alone; for a band, use chp-fleet")
        super().setup(district)


class ChpIlp(ChpFleet):
    """The paper's integer programme, which is quick only for few houses or a short horizon."""

    def _plan(self, fleet: Fleet) -> Plan:
        from cosim_controllers.microchp.ilp_model import solve

        try:
            return solve(fleet, self._gap, self._time_limit_s)
        except cosim.RunError:
            # The solver cannot say what is in the way. The closest plan shows it.
            closest = super()._plan(fleet)
        if house_conflict(fleet, closest.schedules) or fleet.outside_kw(closest.schedules).any():
            return closest
        raise cosim.InputError(
            f"the ILP solver found no schedule in {self._time_limit_s:g} s, though one exists; "
            "raise options.time_limit_s, shorten horizon_h or use chp-fleet"
        )
