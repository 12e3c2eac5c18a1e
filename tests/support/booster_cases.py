"""Seeded booster MPC problems."""

import numpy as np
from cosim_controllers.booster.mpc_problem import Booster, planning_inputs


def random_problem(seed, steps=96):
    """Some start outside 55-95 C, and some have a rod too weak to hold the lower bound."""
    rng = np.random.default_rng(seed)
    booster = Booster(
        rng.uniform(2, 12), rng.uniform(1, 40), 55.0, 95.0, 167.44, 146.51, 42.0, 0.01, 50.0,
        float(rng.choice([1e5, 1e5, 1e3, 5.0])),
    )  # fmt: skip
    sun = np.sin(np.linspace(0, 2 * np.pi, steps) + rng.uniform(0, 6)).clip(0)
    forecast = (
        rng.gamma(2, 2, steps),
        sun * rng.uniform(0, 40),
        rng.gamma(1, 0.08, steps) * (rng.random(steps) < rng.uniform(0.1, 1)),
        rng.uniform(0, rng.uniform(30, 70), steps),
    )
    return booster, planning_inputs(booster, *forecast), rng.uniform(35, 105), forecast
