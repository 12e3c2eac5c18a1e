"""Optimises a heat source's supply temperature, with the pipes as a store."""

from typing import Any

import numpy as np

import cosim
from cosim_controllers.booster.storage_dispatch import cheapest
from cosim_controllers.checks import number, parameters_of, require_setpoints
from cosim_controllers.numerics import Floats

# How the marginal cost rises for each kW: below the threshold just enough to make the plan unique.
RISE_BELOW, RISE_ABOVE = 1e-4, 1.0
FIRST_GUESS_H_K = 0.005  # the pipes' heat capacity over the nominal load, until it is measured
APPROACH_K = 2.0
PASSES = 3


def plan_c(
    demand_kw: Floats,
    least_c: Floats,
    most_c: Floats,
    source_c: float,
    store_kw_k: float,
    loss_kw_k: float,
    threshold_kw: float,
) -> Floats:
    """The supply at each step's end, for the least heat plus half the square above the threshold.

    `demand_kw` includes the loss at `source_c`. Each pass takes the loss of the plan before.
    """
    steps = len(demand_kw)
    # Heat that is bought early leaks for longer.
    waiting = loss_kw_k / store_kw_k * np.arange(steps, 0, -1)
    first_cost = np.array([waiting, waiting + RISE_BELOW * threshold_kw])
    most_kw = np.outer([threshold_kw, demand_kw.max() + 100 * store_kw_k], np.ones(steps))
    rise, supply_c = np.array([RISE_BELOW, RISE_ABOVE]), np.full(steps, source_c)
    for _ in range(PASSES):
        taken = (demand_kw + loss_kw_k * (supply_c - source_c)).cumsum()
        least, most = ((taken + store_kw_k * (c - source_c))[None] for c in (least_c, most_c))
        heat_kw = cheapest(first_cost[None], rise, most_kw[None], least, most)[0].sum(axis=0)
        supply_c = np.clip(source_c + (heat_kw.cumsum() - taken) / store_kw_k, least_c, most_c)
    return supply_c


class SupplyTemperature(cosim.DistrictController):
    """Keeps the supply as cool as the buildings allow, but charges the pipes before a peak."""

    outputs = ("pipe_capacity_kwh_k",)
    required_sensors = (
        "heat_supply_kw", "heat_loss_kw", "pipe_storing_kw", "preheat_kw", "supply_min_c",
        "return_c", "soil_c",
    )  # fmt: skip
    required_forecasts = ("space_heat_kw",)

    def __init__(
        self, max_c: float = 70, peak_share: float = 0.7, record_share: float = 0.9
    ) -> None:
        self._max_c = number("max_c", max_c, most=150)
        self._peak_share = number("peak_share", peak_share)
        self._record_share = number("record_share", record_share, most=1)
        self._highest_kw = self._drop_k = self._preheat_kw = self._change_k = 0.0

    def setup(self, district: cosim.District) -> None:
        require_setpoints(district, ["source_c"])
        names = ("space_heat_nominal_kw", "design_supply_c", "design_preheat_c", "room_c")
        with parameters_of("booster"):
            nominal_kw, *design_c = (district.across(f"substation.{name}") for name in names)
        self._nominal_kw, self._design_c = max(nominal_kw.sum(), 1), np.max(design_c, axis=1)
        # The sums of a running least-squares fit, in which the guess counts as one step of 1 K.
        self._stored_kwh_k, self._changed_k2 = FIRST_GUESS_H_K * self._nominal_kw, 1.0

    def step(self, obs: cosim.Observation) -> dict[str, float]:
        now, step_h = obs.sensors, self.district.step_s / 3600
        source_c, space_kw = now["source_set_c"], obs.forecast["space_heat_kw"].sum(axis=0)
        self._learn(now, step_h)
        least_c = self._least_c(space_kw / self._nominal_kw)
        capacity_kwh_k = self._stored_kwh_k / self._changed_k2
        excess_k = source_c + now["return_c"] - 2 * now["soil_c"]  # of both pipes
        supply_c = plan_c(
            space_kw + self._preheat_kw + now["heat_loss_kw"],
            least_c,
            least_c.clip(self._max_c),
            source_c,
            capacity_kwh_k / step_h,
            max(now["heat_loss_kw"], 1e-3) / max(excess_k, 1),
            max(self._peak_share * self._nominal_kw, self._record_share * self._highest_kw),
        )[0]
        self._change_k = supply_c - source_c
        return {"source_c": supply_c, "pipe_capacity_kwh_k": capacity_kwh_k}

    def _learn(self, now: dict[str, Any], step_h: float) -> None:
        if now["heat_supply_kw"] > self._peak_share * self._nominal_kw:  # at flows like a peak's
            self._stored_kwh_k += max(now["pipe_storing_kw"] * step_h * self._change_k, 0)
            self._changed_k2 += self._change_k**2
        self._highest_kw = max(self._highest_kw, now["heat_supply_kw"])
        drop_k = max(now["source_set_c"] - now["supply_min_c"], 0)
        self._drop_k += min(step_h / 6, 1) * (drop_k - self._drop_k)
        # Draws come at random, so the last hour says more than the last step.
        self._preheat_kw += min(2 * step_h, 1) * (now["preheat_kw"].sum() - self._preheat_kw)

    def _least_c(self, share: Floats) -> Floats:
        """What radiators (EN 442) and preheaters need at the coldest building, up to the design."""
        design_c, preheat_c, room_c = self._design_c
        radiators_c = room_c + (design_c - room_c) * share.clip(0) ** (1 / 1.3)
        needed_c = np.maximum(radiators_c, preheat_c + APPROACH_K)
        least_c: Floats = np.minimum(needed_c + self._drop_k, design_c)
        return least_c
