"""The least cost at which the study heat-plant could have supplied a run's heat, in one piece.

It shares no code with the controller or the FMUs, and its figures are typed from the study. Its
store is ideal: a sharp thermocline, no reserve, and the whole volume in use.
"""

import numpy as np
from scipy import optimize, sparse

GAS_EUR_KWH, STORE_KWH_K, CHARGE_C = 0.055, 100 * 4.186 / 3.6, 80


def least_cost_eur(run):
    steps = run.timeseries.filter(like="district.").rename(columns=lambda name: name[9:])
    hourly = steps.groupby(np.arange(len(steps)) // 4).mean()
    n, cop = len(hourly), 0.55 * 353.15 / (CHARGE_C - hourly.outdoor_c.to_numpy())
    # For each unit: heat, gas and power drawn, each at the least load and at full load.
    units = [
        ((90, 300), (0, 0), (90 / (0.9 * cop), 300 / cop)),
        ((165, 300), (165 / 0.53, 600), (-0.342 * 165 / 0.53, -228)),
        ((150, 1000), (150 / (0.92 * 0.96), 1000 / 0.92), (0, 0)),
        ((0, 300), (0, 0), (0, 300 / 0.99)),
    ]
    # Blocks of n columns: on and heat for each unit, then level, import and export.
    eye, one = sparse.identity(n), np.ones(n)
    cost, heat, power, rows = [], [], [], []
    for u, ((least, full), *lines) in enumerate(units):
        slopes = [(high - low) / (full - least) * one for low, high in lines]
        idle = [low - slope * least for (low, _), slope in zip(lines, slopes, strict=True)]
        cost += [GAS_EUR_KWH * idle[0], GAS_EUR_KWH * slopes[0]]
        power += [sparse.diags(idle[1]), sparse.diags(slopes[1])]
        heat += [None, eye]
        for on, given in ((least, -1), (-full, 1)):
            rows.append([None] * 2 * u + [on * eye, given * eye] + [None] * (9 - 2 * u))
    rows.append([*heat, sparse.eye(n, k=-1) - eye, None, None])
    rows.append([*power, None, -eye, eye])
    cost += [0 * one, hourly.import_eur_kwh, -hourly.export_eur_kwh]

    cold_c = run.kpis["return_mean_c"]
    start_kwh = STORE_KWH_K * (steps.store_mean_c.iloc[0] - cold_c)
    taken_kwh = (hourly.store_supplied_kw + hourly.store_loss_kw).to_numpy().copy()
    taken_kwh[0] -= start_kwh
    equal = np.concatenate([taken_kwh, -hourly.pump_kw])
    low = np.zeros(11 * n)
    low[9 * n - 1] = start_kwh + hourly.store_storing_kw.sum()  # it ends as full as the run did
    high = np.repeat([1, np.inf] * 4 + [STORE_KWH_K * (CHARGE_C - cold_c), np.inf, np.inf], n)
    result = optimize.milp(
        np.concatenate(cost),
        constraints=optimize.LinearConstraint(
            sparse.bmat(rows),
            np.append(np.full(8 * n, -np.inf), equal),
            np.append(np.zeros(8 * n), equal),
        ),
        integrality=np.repeat([1, 0] * 4 + [0] * 3, n),
        bounds=optimize.Bounds(low, high),
        options={"mip_rel_gap": 1e-3},
    )
    assert result.success
    return result.mip_dual_bound
