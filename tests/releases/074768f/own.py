"""A user's plug-ins, whose checkpoints hold objects of the release."""

import pyomo.environ as pyo
from cosim_controllers.house_model import Houses

import cosim


class Preheater(cosim.DistrictController):
    def setup(self, district):
        m = pyo.ConcreteModel()
        m.wanted_k = pyo.Param(mutable=True, initialize=0)
        m.shift_k = pyo.Var(bounds=(0, 1))
        m.cost = pyo.Objective(expr=(m.shift_k - m.wanted_k) ** 2)
        self.problem, self.houses = cosim.CompiledModel(m), [Houses(district)]
        self.first, self.seen, self.plan = district.buildings[0], None, None

    def step(self, obs):
        before_c = self.seen.sensors["room_c"].mean() if self.seen else 20.0
        before_k = self.plan["shift_k"][0] if self.plan else 0.0
        peak_kw = self.houses[0].demand_kw(obs).sum(axis=0).max()
        wanted_k = (peak_kw + before_c + before_k + self.first.seed) % 1
        self.seen, self.plan = obs, self.problem.solve(wanted_k=wanted_k)
        return {"room_shift_k": min(max(self.plan["shift_k"][0], 0), 1)}


class Integrator(cosim.Controller):
    horizon_s, total_k, seen = 3600, 0.0, None

    def step(self, obs):
        self.total_k += 58 - (self.seen or obs).sensors["tank_mean_c"]
        self.seen = obs
        return {"rod_kw": abs(self.total_k) % 5 + 1}


class Smooth(cosim.Forecaster):
    def predict(self, time, past, steps):
        return past[:, -4:].mean(axis=1, keepdims=True).repeat(steps, axis=1)
