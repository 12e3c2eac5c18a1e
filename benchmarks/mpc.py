"""The booster MPC, on problems from the study itself, solved in four ways."""

import tempfile

import numpy as np
import piqp
import pyomo.environ as pyo
from cosim_controllers.booster.mpc import SIGNALS, BoosterMpc
from cosim_controllers.booster.mpc_bisection import first_move
from cosim_controllers.booster.mpc_model import build
from cosim_controllers.booster.mpc_problem import planning_inputs
from scipy import sparse
from timing import median_us, show

import cosim

STEPS = 96


class Collector(BoosterMpc):
    seen = []  # noqa: RUF012

    def step(self, obs):
        if obs.building == "b01":
            forecast = [obs.forecast[name].copy() for name in SIGNALS]
            self.seen.append((self.booster, obs.sensors["tank_mean_c"], forecast))
        return super().step(obs)


def problems():
    for start in ("2019-01-08", "2019-04-08", "2019-07-08"):
        with tempfile.TemporaryDirectory() as out:
            keys = {"controller.use": Collector, "controller.placement": "inline"}
            cosim.run("booster", "mpc-perfect", out=out, start=start, days=1, overrides=keys)
    order = np.random.default_rng(0).permutation(len(Collector.seen))
    seen = [Collector.seen[index] for index in order]
    return seen[0][0], [(tank_c, f, planning_inputs(booster, *f)) for booster, tank_c, f in seen]


def bare_piqp(booster):
    """Hand-written matrices, updated in place. x is rod, preheat, temperature and slack."""
    one, none = sparse.identity(STEPS), sparse.csc_matrix((STEPS, STEPS))
    zeros, endless = np.zeros(STEPS), np.full(STEPS, np.inf)
    rise = booster.tank_kw_k * (one - sparse.eye(STEPS, k=-1))
    c = np.r_[zeros, zeros, zeros, zeros + booster.slack_price]
    b, x_u = zeros.copy(), np.r_[zeros + booster.rod_max_kw, zeros, endless, endless]
    solver = piqp.SparseSolver()
    solver.setup(
        P=sparse.block_diag([2 * one, none, none, none], format="csc"), c=c,
        A=sparse.hstack([-one, -one, rise, none], format="csc"), b=b,
        G=sparse.bmat([[none, none, one, one], [none, none, one, -one]], format="csc"),
        h_l=np.r_[zeros + booster.min_c, -endless], h_u=np.r_[endless, zeros + booster.max_c],
        x_l=np.r_[zeros, zeros, -endless, zeros], x_u=x_u,
    )  # fmt: skip

    def solve(case):
        tank_c, _, ahead = case
        c[:STEPS], c[STEPS : 2 * STEPS] = 2 * ahead.residual_kw, ahead.heat_price
        b[:], x_u[STEPS : 2 * STEPS] = -ahead.demand_kw, ahead.preheat_max_kw
        b[0] += booster.tank_kw_k * tank_c
        solver.update(c=c, b=b, x_u=x_u)
        assert solver.solve() == piqp.Status.PIQP_SOLVED
        return solver.result.x[0]

    return solve


def solve_rebuilt(booster, tank_c, ahead):
    """The plain way: a new Pyomo model for each solve, handed to HiGHS."""
    model = build(booster, len(ahead.demand_kw))
    model.start_c = tank_c
    for name, values in ahead._asdict().items():
        model.component(name).store_values(dict(enumerate(values.tolist())))
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model, timelimit=10))
    return model


def main():
    booster, cases = problems()
    constants, compiled = np.array(booster), cosim.CompiledModel(build(booster, STEPS))
    ways = {
        "exact": lambda case: first_move(constants, case[0], *case[1])[0],
        "bare PIQP": bare_piqp(booster),
        "CompiledModel": lambda c: compiled.solve(start_c=c[0], **c[2]._asdict())["rod_kw"][0],
        "Pyomo rebuilt, HiGHS": lambda c: solve_rebuilt(booster, c[0], c[2]).rod_kw[0].value,
    }
    moves_kw = np.array([[way(case) for way in ways.values()] for case in cases[:12]])
    times = median_us({n: (way, 12 if "rebuilt" in n else None) for n, way in ways.items()}, cases)
    show("One MPC solve, 96 steps ahead", times, "bare PIQP")
    print(f"  first moves differ by at most {np.ptp(moves_kw, axis=1).max():.1e} kW")
    print(f"  bare PIQP / exact: {times['bare PIQP'] / times['exact']:.0f} x")
    print(
        f"  rebuilt / CompiledModel: {times['Pyomo rebuilt, HiGHS'] / times['CompiledModel']:.0f} x"
    )


if __name__ == "__main__":
    main()
