"""The terraced houses' GA controller (Betzold et al.)."""

from importlib.util import find_spec
from typing import Any

import numpy as np

import cosim
from cosim_controllers.checks import at_most, number
from cosim_controllers.terraced import ga_model
from cosim_controllers.terraced.ga_model import BOOSTERS, LEVEL, PUMPS, GaProblem, Genes
from cosim_controllers.terraced.plant import (
    PLANNING_FORECASTS,
    PLANNING_SENSORS,
    OwnPrices,
    PlantController,
    end_values,
    planning_inputs,
)
from cosim_controllers.terraced.rules import decide

MAX_PLANS = 10_000_000
MAX_GENES = 100_000_000


class Ga(PlantController):
    """Plans a day twice a day. Each plan arrives late, and the one before holds until then."""

    period_s = 1800
    outputs = ("planned_heat_kw", "planned_charge_pct")
    required_sensors = (*PLANNING_SENSORS, "store_top_c", "store_bottom_c")
    required_forecasts = PLANNING_FORECASTS

    def __init__(
        self,
        replan_h: float = 12,
        latency_h: float = 2,
        population: int = 50,
        generations: int = 200,
        margin_k: float = 0.5,
        pv_eur_kwh: float = 0.12,
        battery_eur_kwh: float = 0.14,
    ) -> None:
        if find_spec("pymoo") is None:
            raise cosim.InputError("ga needs pymoo; install district-cosim with the extra [ga]")
        self._replan_h = number("replan_h", replan_h, 0.5, 24)
        self._latency_h = number("latency_h", latency_h, 0, min(replan_h, 24 - replan_h))
        self._size = int(number("population", population, 4, 10_000))
        self._generations = int(number("generations", generations, 1, 100_000))
        plans, fix = self._size * self._generations, "lower options.population or generations"
        at_most(MAX_PLANS, plans, "plans to try in each search", fix)
        self._margin_k = number("margin_k", margin_k)
        self._own_prices = OwnPrices(
            number("pv_eur_kwh", pv_eur_kwh), number("battery_eur_kwh", battery_eur_kwh)
        )
        self._plan: Genes | None = None
        self._steps_made = 0

    def setup(self, district: cosim.District) -> None:
        super().setup(district)
        step_h = district.step_s / 3600
        self._replan = max(1, int(self._replan_h / step_h))
        self._latency = int(self._latency_h / step_h)
        genes = self._size * (BOOSTERS + len(district.buildings)) * self.horizon_s / district.step_s
        at_most(MAX_GENES, genes, "genes", "lower options.population, or raise period_s")

    def ga_problem(self, obs: cosim.Observation) -> GaProblem:
        plant, ahead = self._plant, planning_inputs(self._plant, obs)
        top_c, mean_c, bottom_c = (obs.sensors[f"store_{n}_c"] for n in ("top", "mean", "bottom"))
        return GaProblem(
            plant,
            self._pumps,
            ahead,
            ga_model.layers_from(top_c, mean_c, bottom_c, plant.layers),
            float(self.district.step_s),
            plant.empty_c + self._margin_k,
            self._own_prices,
            end_values(plant, self._pumps[0], ahead, self._own_prices),
        )

    def step(self, obs: cosim.Observation) -> dict[str, Any]:
        k = self._steps_made % self._replan
        if k == 0 or self._plan is None:
            self._plan = self._make_plan(obs)
        self._steps_made += 1
        # As with the MILP, a pump that the plan leaves idle is switched off.
        genes, running = self._plan[:, k], self._expected.ran[:, k]
        return self._setpoints(genes[LEVEL], running, genes[BOOSTERS:]) | {
            "planned_heat_kw": self._expected.heat_kw[k],
            "planned_charge_pct": self._charge_pct(self._expected.store_c[k]),
        }

    def _make_plan(self, obs: cosim.Observation) -> Genes:
        """It begins with the steps that are in force while it is being worked out."""
        from cosim_controllers.terraced.ga_search import evolve

        ga_problem = self.ga_problem(obs)
        by_rule = rule_plan(ga_problem)
        held = by_rule.copy()
        if self._plan is not None:
            rest = self._plan[:, self._replan :]
            held[:, : rest.shape[1]] = rest
        seed = self.district.seed + round(obs.time.timestamp()) % 2**32
        starts, committed = np.stack([by_rule, held]), held[:, : self._latency]
        plan = evolve(ga_problem, committed, starts, self._size, self._generations, seed)
        self._expected = ga_model.simulate(ga_problem, plan)
        return plan


def rule_plan(s: GaProblem) -> Genes:
    """What `rules` would set, if the tanks stayed as they are."""
    surplus_kw = s.ahead.pv_kw - s.ahead.load_kw
    steps = [
        np.hstack(decide(s.plant, s.pumps[0], surplus, heat_kw, s.ahead.tank_c))
        for surplus, heat_kw in zip(surplus_kw, s.ahead.heat_kw, strict=True)
    ]
    plan = np.array(steps).T
    plan[PUMPS] = plan[PUMPS].clip(max=len(s.pumps))
    return np.ascontiguousarray(plan, dtype=np.int8)
