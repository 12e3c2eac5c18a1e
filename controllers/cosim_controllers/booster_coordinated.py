"""Booster MPCs that keep the district within its limits by answering prices."""

from typing import Any

import numpy as np

import cosim
from cosim_controllers.booster_curves import make_reachable
from cosim_controllers.booster_limits import Meters
from cosim_controllers.booster_market import HEAT, POWER, Homes, Limits, Talks, negotiate
from cosim_controllers.booster_mpc import BoosterMpc
from cosim_controllers.booster_problem import Booster
from cosim_controllers.checks import choice, number

REFILL_S = 4 * 3600


class Coordinated(cosim.DistrictController):
    """Booster MPCs that keep the district's limits, sharing only prices and planned power."""

    outputs = (
        "import_limit_kw",
        "heat_limit_kw",
        "power_price",
        "heat_price",
        "talk_rounds",
        "talk_lost",
    )

    def __init__(
        self,
        import_limit_kw: float | None = None,
        export_limit_kw: float = 0,
        heat_limit_kw: float | None = None,
        reserve: float = 1.5,
        tank_reserve_k: float = 5,
        rounds: int = 40,
        message_loss: float = 0,
        solver: str = "prices",
        horizon_h: float = 24,
        min_c: float = 55,
        max_c: float = 95,
    ) -> None:
        given = {"import_limit_kw": import_limit_kw, "heat_limit_kw": heat_limit_kw}
        self._given_kw = np.array([np.nan if v is None else number(k, v) for k, v in given.items()])
        self._export_kw = number("export_limit_kw", export_limit_kw)
        self._reserve = number("reserve", reserve)
        self._reserve_k = number("tank_reserve_k", tank_reserve_k, most=40)
        self._rounds = int(number("rounds", rounds, 1, 10_000))
        self._loss = number("message_loss", message_loss, most=1)
        self._solver = choice("solver", solver, ("prices", "central"))
        self._mpc = BoosterMpc(horizon_h=horizon_h, min_c=min_c, max_c=max_c)
        self.horizon_s = self._mpc.horizon_s

    def setup(self, district: cosim.District) -> None:
        boosters = np.array([self._mpc.describe(building) for building in district.buildings])
        self._own = Booster(*boosters.T[:, :, np.newaxis])  # each field by building
        self._cold_c = district.across("tank.cold_c")
        record_kw = np.array([0.0, district.across("substation.space_heat_nominal_kw").sum()])
        self._meters = Meters(
            self._given_kw, record_kw, self._export_kw, self._reserve, district.step_s
        )
        shape = (len(boosters), 2, -(-self.horizon_s // district.step_s))
        self._talks = Talks(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape[1:]))
        self._heard_fixed_kw = np.zeros((shape[0], 3, shape[2]))
        self._priced_steps = np.zeros(len(boosters), dtype=int)
        self._random = np.random.default_rng(district.seed)
        self._central: Any = None

    def step(self, obs: cosim.Observation) -> dict[str, Any]:
        homes, talks, own = self._homes(obs), self._talks, self._own
        space_kw = obs.forecast["space_heat_kw"]
        for series in (*talks, self._heard_fixed_kw):
            series[..., :-1] = series[..., 1:]
        # Where the last prices that it heard end, a building goes by the rule of `mpc`.
        self._priced_steps -= 1
        unpriced = np.arange(space_kw.shape[1]) >= self._priced_steps[:, np.newaxis]
        by_rule = (space_kw >= own.peak_heat_kw) * (own.high_price - own.low_price)
        talks.heard_prices[:, POWER][unpriced] = 0
        talks.heard_prices[:, HEAT][unpriced] = by_rule[unpriced]

        arrives = self._random.random((self._rounds, 2, len(space_kw))) >= self._loss
        heard = arrives[0, 1]
        fixed = [homes.residual_kw, space_kw, obs.forecast["pv_kw"]]
        self._heard_fixed_kw[heard] = np.stack(fixed, axis=1)[heard]
        fixed_kw, pv_kw = np.split(self._heard_fixed_kw.sum(axis=0), [2])
        now = obs.sensors
        # Charging the pipes is the source's own affair.
        self._meters.read(
            np.array([now["import_kw"], now["heat_supply_kw"] - now["pipe_storing_kw"]])
        )
        rounds = self.agree(homes, self._meters.room(fixed_kw, pv_kw[0]), arrives)
        self._priced_steps[arrives[:rounds, 0].any(axis=0)] = space_kw.shape[1]
        self._meters.announce(fixed_kw[:, 0], talks.heard_plans_kw[:, :, 0].sum(axis=0))

        share = talks.plans_kw[:, HEAT, 0] / homes.most_kw[:, HEAT, 0]
        told = [*self._meters.limit_kw, *talks.multipliers[:, 0], rounds, np.sum(~arrives[:rounds])]
        return dict(zip(Coordinated.outputs, told, strict=True)) | {
            "rod_kw": talks.plans_kw[:, POWER, 0],
            "preheat_c": self._cold_c + share * (self._mpc.preheat_max_c - self._cold_c).clip(0),
        }

    def agree(self, homes: Homes, limits: Limits, arrives: Any) -> int:
        if self._solver == "prices":
            return negotiate(homes, limits, self._talks, arrives)
        from cosim_controllers.booster_central import Central

        self._central = self._central or Central(homes)
        plans_kw = self._central.solve(homes, limits)[0]
        self._talks.plans_kw[:] = self._talks.heard_plans_kw[:] = plans_kw
        return 0

    def _homes(self, obs: cosim.Observation) -> Homes:
        own, ahead = self._own, obs.forecast
        draw_kg_s = ahead["hot_water_kg_s"]
        most_kw = np.empty((len(draw_kg_s), 2, draw_kg_s.shape[1]))
        most_kw[:, POWER], most_kw[:, HEAT] = own.rod_max_kw, draw_kg_s * own.preheat_kj_kg
        # Without a draw the share would be undefined, yet it matters if the forecast is wrong.
        most_kw[:, HEAT, 0] = most_kw[:, HEAT, 0].clip(1e-4)
        # A reserve that has been used is refilled at leisure, so it is no cause of a peak.
        tank_c = obs.sensors["tank_mean_c"][:, np.newaxis]
        refilled = np.arange(draw_kg_s.shape[1]) * self.district.step_s / REFILL_S
        least_c = np.minimum(own.min_c + self._reserve_k * refilled.clip(max=1), own.max_c)
        drawn = (draw_kg_s * own.demand_kj_kg).cumsum(axis=1)
        bounds = np.stack([drawn + (c - tank_c) * own.tank_kw_k for c in (least_c, own.max_c)], 1)
        make_reachable(bounds, most_kw)
        residual_kw = ahead["load_kw"] - ahead["pv_kw"]
        return Homes(residual_kw, most_kw, bounds, float(np.mean(own.low_price)))
