"""Booster MPCs that keep the district within its limits by answering prices."""

from typing import Any

import numpy as np

import cosim
from cosim_controllers.booster import admm
from cosim_controllers.booster.admm import HEAT, POWER, AdmmState, Delivered, LocalProblems
from cosim_controllers.booster.district_limits import DistrictLimits
from cosim_controllers.booster.mpc import BoosterMpc
from cosim_controllers.booster.mpc_problem import Booster
from cosim_controllers.booster.storage_dispatch import relax_bounds
from cosim_controllers.checks import choice, number, plan_fits

REFILL_S = 4 * 3600
PV = 2  # a building reports its fixed POWER and HEAT, and its PV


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
    required_sensors = (*BoosterMpc.required_sensors, "heat_supply_kw", "pipe_storing_kw")
    required_forecasts = BoosterMpc.required_forecasts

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
        self._iterations = int(number("rounds", rounds, 1, 10_000))
        self._loss = number("message_loss", message_loss, most=1)
        self._solver = choice("solver", solver, ("prices", "central"))
        self._mpc = BoosterMpc(horizon_h=horizon_h, min_c=min_c, max_c=max_c)
        self.horizon_s = self._mpc.horizon_s

    def setup(self, district: cosim.District) -> None:
        boosters = np.array([self._mpc.describe(building) for building in district.buildings])
        self._boosters = Booster(*boosters.T[:, :, np.newaxis])  # each field by building
        self._cold_c = district.across("tank.cold_c")
        highest_kw = np.array([0.0, district.across("substation.space_heat_nominal_kw").sum()])
        self._limits = DistrictLimits(
            self._given_kw, highest_kw, self._export_kw, self._reserve, district.step_s
        )
        shape = (len(boosters), 2, -(-self.horizon_s // district.step_s))
        if self._solver == "central":
            plan_fits(shape[2], shape[0])
        self._admm = AdmmState(
            np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape[1:])
        )
        self._received_fixed_kw = np.zeros((shape[0], 3, shape[2]))
        self._priced_steps = np.zeros(len(boosters), dtype=int)
        self._random = np.random.default_rng(district.seed)
        self._central: Any = None

    def step(self, obs: cosim.Observation) -> dict[str, Any]:
        local, state, own = self._local_problems(obs), self._admm, self._boosters
        space_kw, now = obs.forecast["space_heat_kw"], obs.sensors
        buildings, steps = space_kw.shape
        for series in (*state, self._received_fixed_kw):
            series[..., :-1] = series[..., 1:]
        # Beyond the last prices received, a building goes by the rule of `mpc`.
        self._priced_steps -= 1
        unpriced = np.arange(steps) >= self._priced_steps[:, np.newaxis]
        by_rule = (space_kw >= own.peak_heat_kw) * (own.high_price - own.low_price)
        state.received_prices[:, POWER][unpriced] = 0
        state.received_prices[:, HEAT][unpriced] = by_rule[unpriced]

        draws = self._random.random((self._iterations, len(Delivered._fields), buildings))
        delivered = Delivered(*(draws >= self._loss).swapaxes(0, 1))
        fixed_kw = np.stack([local.residual_kw, space_kw, obs.forecast["pv_kw"]], axis=1)
        self._received_fixed_kw[delivered.plans[0]] = fixed_kw[delivered.plans[0]]
        total_kw = self._received_fixed_kw.sum(axis=0)
        # Charging the pipes is the source's own affair.
        heat_kw = now["heat_supply_kw"] - now["pipe_storing_kw"]
        self._limits.read(np.array([now["import_kw"], heat_kw]))
        rods_kw = state.received_plans_kw[:, POWER].sum(axis=0)
        limits = self._limits.headroom(total_kw[:PV], total_kw[PV], rods_kw)
        done = self.solve(local, limits, delivered)
        self._priced_steps[delivered.prices[:done].any(axis=0)] = steps
        self._limits.announce(total_kw[:PV, 0], state.received_plans_kw[:, :, 0].sum(axis=0))

        share = state.plans_kw[:, HEAT, 0] / local.most_kw[:, HEAT, 0]
        lost = sum(np.sum(~messages[:done]) for messages in delivered)
        outputs = [*self._limits.limit_kw, *state.multipliers[:, 0], done, lost]
        return dict(zip(Coordinated.outputs, outputs, strict=True)) | {
            "rod_kw": state.plans_kw[:, POWER, 0],
            "preheat_c": self._cold_c + share * (self._mpc.preheat_max_c - self._cold_c).clip(0),
        }

    def solve(self, local: LocalProblems, limits: admm.Limits, delivered: Delivered) -> int:
        if self._solver == "prices":
            return admm.iterate(local, limits, self._admm, delivered)
        from cosim_controllers.booster.central_model import CentralProblem

        self._central = self._central or CentralProblem(local)
        plans_kw, _ = self._central.solve(local, limits)
        self._admm.plans_kw[:] = self._admm.received_plans_kw[:] = plans_kw
        return 0

    def _local_problems(self, obs: cosim.Observation) -> LocalProblems:
        own, ahead = self._boosters, obs.forecast
        draw_kg_s = ahead["hot_water_kg_s"]
        most_kw = np.empty((len(draw_kg_s), 2, draw_kg_s.shape[1]))
        most_kw[:, POWER], most_kw[:, HEAT] = own.rod_max_kw, draw_kg_s * own.preheat_kj_kg
        # Without a draw the share would be undefined, yet it matters if the forecast is wrong.
        most_kw[:, HEAT, 0] = most_kw[:, HEAT, 0].clip(1e-4)
        # A reserve that has been used is refilled slowly, so it is no cause of a peak.
        tank_c = obs.sensors["tank_mean_c"][:, np.newaxis]
        refilled = np.arange(draw_kg_s.shape[1]) * self.district.step_s / REFILL_S
        least_c = np.minimum(own.min_c + self._reserve_k * refilled.clip(max=1), own.max_c)
        drawn = (draw_kg_s * own.demand_kj_kg).cumsum(axis=1)
        least, most = (drawn + (c - tank_c) * own.tank_kw_k for c in (least_c, own.max_c))
        relax_bounds(least, most, most_kw.sum(axis=1))
        residual_kw = ahead["load_kw"] - ahead["pv_kw"]
        return LocalProblems(residual_kw, most_kw, least, most, float(np.mean(own.low_price)))
