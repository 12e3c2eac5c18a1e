"""Two districts for `auto-mpc`, and their least cost with foresight, in one piece."""

import numpy as np
import yaml
from scipy import optimize, sparse

import cosim

PRICES = {"day_ahead": {"mean_eur_kwh": 0.1, "std_eur_kwh": 0.06}, "fixed": 0.18}
HOUSES = """building,load_mwh,pv_mwh,heat_mwh,size
a,3.1,5.5,9,1
b,4.4,9.0,14,1.4
c,2.6,3.0,7,0.7
"""


def _generated(shape, **options):
    return {"shape": shape, "options": options}


BATTERIES = {
    "profiles": {
        "generate": {
            "load_kw": _generated("household", yearly_mwh="load_mwh"),
            "pv_kw": _generated("pv", yearly_mwh="pv_mwh"),
        }
    },
    "district": {
        "devices": {
            "cell": {
                "model": "battery",
                "prefix": "cell_",
                "parameters": {"capacity_kwh": "8 * size", "nominal_kw": "4 * size"},
                "outputs": {"charge_kw": "taken_kw"},
                "setpoints": {"give_kw": "request_kw"},
            }
        }
    },
    "grid": {"building_kw": "load_kw - pv_kw + taken_kw - cell_discharge_kw"},
}
# The same batteries follow their meters within a step, and the plan shifts what they aim at.
FOLLOWING = BATTERIES | {
    "district": {
        "devices": {
            "cell": BATTERIES["district"]["devices"]["cell"]
            | {"inputs": {"request_kw": "load_kw - pv_kw"}, "setpoints": {"shift_kw": "offset_kw"}}
        }
    }
}
HEAT_PUMPS = {
    "profiles": {
        "generate": BATTERIES["profiles"]["generate"]
        | {"warmth_kw": _generated("space_heat", yearly_mwh="heat_mwh", peak_kw="5 * size")}
    },
    "district": {
        "devices": {
            "pump": {
                "model": "converter",
                "prefix": "pump_",
                "parameters": {"nominal_kw": "8 * size", "cop": 3.2},
                "setpoints": {"run": "on_set"},
            },
            "vessel": {
                "model": "buffer",
                "prefix": "vessel_",
                "parameters": {"capacity_kwh": "25 * size", "initial_kwh": 5},
                "inputs": {"fed_kw": "pump_heat_kw", "demand_kw": "warmth_kw"},
            },
        }
    },
    "grid": {"building_kw": "load_kw - pv_kw + pump_power_kw"},
}
SIZES = {"a": 1, "b": 1.4, "c": 0.7}


def write(folder, district, start="2019-03-04", seed=1, **keys):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "houses.csv").write_text(HOUSES)
    study = district | {
        "seed": seed,
        "time": {"start": start, "days": 7, "zone": "Europe/Berlin"},
        "tariff": {"import_eur_kwh": PRICES, "export_eur_kwh": 0.07},
        "district": district["district"] | {"table": "houses.csv"},
        "controller": {"use": "auto-mpc"},
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(study | keys, sort_keys=False))
    return folder / "study.yaml"


def run(study, name, days=None, **overrides):
    keys = {key.replace("__", "."): value for key, value in overrides.items()}
    return cosim.run(study, out=study.parent / name, days=days, overrides=keys)


def _rates(result):
    return [result.timeseries[f"district.{way}_eur_kwh"].to_numpy() for way in ("import", "export")]


def _step_eur(result, net_kw):
    buy, sell = _rates(result)
    return 0.25 * (buy * net_kw.clip(0) + sell * net_kw.clip(max=0))


def _battery_eur(result, own, size):
    """Without the battery, and at the optimum: one LP over the whole run."""
    fixed_kw, steps = (own.load_kw - own.pv_kw).to_numpy(), len(own)
    gained_kwh, (buy, sell) = 0.25 * own.cell_storing_kw.sum(), _rates(result)
    one, rise = sparse.eye(steps), sparse.eye(steps) - sparse.eye(steps, k=-1)
    rows = sparse.bmat(
        [[-0.25 * 0.95 * one, 0.25 / 0.95 * one, rise, None, None], [-one, one, None, one, -one]]
    )
    bounds = [(0, 4 * size)] * (2 * steps) + [(0, 8 * size)] * (steps - 1)
    bounds += [(gained_kwh, 8 * size)] + [(0, None)] * (2 * steps)
    cost = np.concatenate([np.zeros(3 * steps), 0.25 * buy, -0.25 * sell])
    best = optimize.linprog(cost, A_eq=rows, b_eq=np.append(0 * fixed_kw, fixed_kw), bounds=bounds)
    return _step_eur(result, fixed_kw + gained_kwh / (0.25 * steps)).sum(), best.fun


def _heat_pump_eur(result, own, size):
    """On for the share of each step that the demand needs, and at the optimum.

    Equal runs make the MILP one of counts: by each step, their number lies between two whole
    numbers. So its LP has a whole solution.
    """
    fixed_kw, steps, run_kwh = (own.load_kw - own.pv_kw).to_numpy(), len(own), 0.25 * 8 * size
    off_eur = _step_eur(result, fixed_kw)
    on_eur = _step_eur(result, fixed_kw + 8 * size / 3.2) - off_eur
    drawn_kwh, runs = 0.25 * own.warmth_kw.to_numpy(), own.pump_on.sum()
    least = np.ceil((drawn_kwh.cumsum() - 5) / run_kwh - 1e-9)
    most = np.floor((drawn_kwh.cumsum() - 5 + 25 * size) / run_kwh + 1e-9)
    least[-1] = runs
    rows = sparse.hstack([-sparse.eye(steps), sparse.eye(steps) - sparse.eye(steps, k=-1)])
    bounds = [(0, 1)] * steps + list(zip(least, most, strict=True))
    best = optimize.linprog(
        np.append(on_eur, 0 * on_eur), A_eq=rows, b_eq=0 * on_eur, bounds=bounds
    )
    share = drawn_kwh / run_kwh + (runs - drawn_kwh.sum() / run_kwh) / steps
    return off_eur.sum() + on_eur @ share, off_eur.sum() + best.fun


def saving_share(result):
    """The run's saving over that of the optimum. Baseline and optimum end as full as the run."""
    totals_eur = np.zeros(3)
    for name, size in SIZES.items():
        own = result.timeseries.filter(regex=f"^{name}\\.").rename(columns=lambda key: key[2:])
        oracle = _battery_eur if "taken_kw" in own else _heat_pump_eur
        totals_eur += [*oracle(result, own, size), _step_eur(result, own.net_kw.to_numpy()).sum()]
    plain_eur, least_eur, run_eur = totals_eur
    return (plain_eur - run_eur) / (plain_eur - least_eur)
