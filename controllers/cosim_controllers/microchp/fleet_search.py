"""Plans a fleet with the single-house DP alone.

Prices on the band (Lagrange multipliers) give a lower bound. Houses then re-plan in turn under
those prices and a rising penalty on leaving the band, until they fit in it. The work is limited by
a count of passes over the houses, not by the clock, so that a plan is reproducible.
"""

import numpy as np

from cosim_controllers.microchp.fleet_problem import Fleet, Plan, band_conflict
from cosim_controllers.microchp.house_dp import QUARTERS, Schedule
from cosim_controllers.numerics import Floats


def plan_fleet(fleet: Fleet, gap: float, passes: int, seed: int = 0) -> Plan:
    """The cheapest plan found within the band, or else the one closest to it."""
    search = _Search(fleet, passes, seed)
    if search.missed_kw:
        search.fit_band(min(passes, 150))
    if search.missed_kw and search.left > 0 and band_conflict(fleet, search.outside_kw):
        return search.best
    iterations = 0
    while search.left > 0 and (search.missed_kw or search.best.gap > gap):
        if iterations % 4 == 0:
            search.raise_bound(min(search.left // 2, 100), gap)
        if search.missed_kw or search.best.gap > gap:
            search.fit_band(min(search.left, 150))
        iterations += 1
    return search.best


class _Search:
    def __init__(self, fleet: Fleet, passes: int, seed: int) -> None:
        self.fleet, self.left, self._rng = fleet, passes, np.random.default_rng(seed)
        self._current = fleet.cheapest(fleet.cost)
        cost = fleet.cost_of(self._current)
        self.best = Plan(list(self._current), cost, cost)
        self.outside_kw = fleet.outside_kw(self._current)
        self._price = np.zeros(len(fleet.upper_kw))  # positive on the upper bound
        self._scale = float(np.mean(abs(fleet.cost) / fleet.quarter_kw[:, None])) or 1.0
        self._step_size = 1.0

    @property
    def missed_kw(self) -> float:
        return float(abs(self.outside_kw).sum())

    def raise_bound(self, passes: int, gap: float) -> None:
        """Subgradient ascent with Polyak's step, along an average of the last directions."""
        fleet, price, direction, stalled = self.fleet, self._price, None, 0
        for _ in range(passes):
            self.left -= 1
            schedules = fleet.cheapest(fleet.cost + np.outer(fleet.quarter_kw, price))
            power_kw = fleet.power_kw(schedules)
            limit_kw = np.where(price > 0, fleet.upper_kw, fleet.lower_kw)
            bound = fleet.cost_of(schedules) + float(price @ (power_kw - limit_kw))
            if bound > self.best.bound:
                self.best = Plan(self.best.schedules, self.best.cost, bound)
                self._price, stalled = price, 0
            elif (stalled := stalled + 1) % 15 == 0:
                self._step_size = max(0.6 * self._step_size, 0.01)
            direction = power_kw if direction is None else 0.8 * direction + 0.2 * power_kw
            held_kw = np.where(price == 0, direction.clip(fleet.lower_kw, fleet.upper_kw), limit_kw)
            slope = direction - held_kw
            if not slope.any() or (not self.missed_kw and self.best.gap <= gap):
                return
            target = self.best.cost + bool(self.missed_kw) * 0.05 * abs(self.best.cost)
            step = 0.3 * self._step_size * max(target - self.best.bound, 0) / (slope @ slope)
            moved = price + step * slope
            price = np.where(moved * price < 0, 0.0, moved)

    def fit_band(self, passes: int) -> None:
        guide = self._price * self._rng.uniform(0.6, 1.0)
        penalty = np.full(len(guide), self._scale * self._rng.uniform(0.005, 0.03))
        for _ in range(passes):
            self._replan(guide, penalty, noise=1e-3)
            outside_kw = self._keep_if_better()
            if not outside_kw.any():
                break
            penalty = np.minimum(penalty * np.where(outside_kw, 1.5, 1.0), 1e3 * self._scale)
        # What room is left in the band goes to whoever gains from it.
        while self.left > 0 and self.best.gap > 0:
            before = self.fleet.cost_of(self._current)
            self._replan(0 * guide, np.full(len(guide), 1e3 * self._scale), noise=0)
            self._keep_if_better()
            if self.fleet.cost_of(self._current) > before - 1e-5 * abs(before):
                break

    def _replan(self, price: Floats, penalty: Floats, noise: float) -> None:
        """One pass: each house's best answer to the others. The noise breaks ties."""
        fleet, current = self.fleet, self._current
        self.left -= 1
        power_kw = fleet.power_kw(current)
        lower_kw, upper_kw = fleet.lower_kw[:, None], fleet.upper_kw[:, None]
        for n in self._rng.permutation(len(current)).tolist():
            house = fleet.houses[n]
            power_kw -= house.quarter_kw * current[n].quarters
            total_kw = power_kw[:, None] + house.quarter_kw * QUARTERS
            outside_kw = np.maximum(np.maximum(total_kw - upper_kw, lower_kw - total_kw), 0)
            own = price + noise * self._scale * self._rng.random(len(price))
            cost = (fleet.cost[n] + house.quarter_kw * own)[:, None] * QUARTERS
            current[n] = house.cheapest(cost + penalty[:, None] * outside_kw)
            power_kw += house.quarter_kw * current[n].quarters

    def _keep_if_better(self) -> Floats:
        schedules: list[Schedule] = list(self._current)
        outside_kw, cost = self.fleet.outside_kw(schedules), self.fleet.cost_of(schedules)
        if (abs(outside_kw).sum(), cost) < (self.missed_kw, self.best.cost):
            self.best, self.outside_kw = Plan(schedules, cost, self.best.bound), outside_kw
        return outside_kw
