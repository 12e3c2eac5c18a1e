"""Fleets for the planners, and a checker that shares no code with them or with the plant."""

import numpy as np
from cosim_controllers.microchp.fleet_problem import Fleet
from cosim_controllers.microchp.house_dp import House

# The paper's Table I: (on, share of full heat in the period before) to the share in this one.
TABLE_I = {
    (0, 0): 0,
    (1, 0): 0.25,
    (1, 0.25): 0.75,
    (1, 0.75): 1,
    (1, 1): 1,
    (0, 1): 0.5,
    (0, 0.5): 0,
}


def paper_house(start_kwh, demand_kwh):
    return House(f"b{start_kwh}", demand_kwh, start_kwh, -5, 0.2, 0.25, 5, 5, 1, 9, 12)


def paper_fleet(count=10, lower_kw=0.0, upper_kw=5.0):
    houses = [paper_house(1 + n % 10, np.full(240, 0.35)) for n in range(count)]
    return Fleet(
        houses, np.full((count, 240), 0.25), np.zeros(240) + lower_kw, np.zeros(240) + upper_kw
    )


def shares(house, on):
    """The heat of each period over full output, or None if `on` breaks a rule of the paper."""
    running, held, level_kwh, made = house.held > 0, abs(house.held), house.level_kwh, []
    share = {1: 0.25, 2: 0.75}.get(held, 1) if running else 0.5 * (held == 1)
    for t, x in enumerate(map(int, on)):
        if x != running and held < (house.min_run if running else house.min_off):
            return None
        running, held = x, held + 1 if x == running else 1
        least_kwh = house.low_kwh if not x or t == len(on) - 1 else 0
        if not least_kwh - 1e-6 <= level_kwh <= (house.high_kwh if x else house.top_kwh) + 1e-6:
            return None
        made.append(share := TABLE_I[x, share])
        level_kwh += 4 * house.quarter_kwh * share - house.demand_kwh[t]
    return np.array(made) if -1e-6 <= level_kwh <= house.top_kwh + 1e-6 else None
