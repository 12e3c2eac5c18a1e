"""`auto-mpc` against a one-piece optimum, and against the papers' controllers in their objectives.

Name the parts to run: optimum, booster, terraced. See docs/auto-mpc.md.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import cosim

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
import auto_districts

STARTS = ("2019-01-21", "2019-04-08", "2019-10-14", "2019-12-02")


def optimum(folder):
    print("Share of the optimum's saving, in two weeks from", ", ".join(STARTS))
    for name in ("BATTERIES", "FOLLOWING", "HEAT_PUMPS"):
        for forecast in ("perfect", "adaptive"):
            shares = []
            for seed, start in enumerate(STARTS, start=2):
                study = auto_districts.write(
                    folder / name / start, getattr(auto_districts, name), start, seed
                )
                run = auto_districts.run(study, forecast, 14, forecast__use=forecast)
                shares.append(f"{auto_districts.saving_share(run):6.1%}")
            print(f"{name.lower():12}{forecast:10}", *shares, flush=True)


def booster(folder):
    """Leitner et al. 2020, equation 12, on what happened. Its heat price becomes a profile."""
    for start in STARTS:
        keys = {"time.start": start}

        def run(name, scenario, more=(), start=start, keys=keys):
            out = folder / f"{name}-{start}"
            return cosim.run("booster", scenario, out=out, days=14, overrides=keys | dict(more))

        simple = run("simple", "simple")
        table = pd.read_csv(Path(cosim.load_study("booster").path).with_name("buildings.csv"))
        columns = lambda signal, table=table: [f"{name}.{signal}" for name in table.building]  # noqa: E731
        at_peak = (
            simple.timeseries[columns("space_heat_kw")] >= 0.7 * table.space_heat_nominal_kw.values
        )
        prices = pd.DataFrame(np.where(at_peak, 50, 0.01), at_peak.index, columns("heat_eur_kwh"))
        prices.to_csv(file := folder / f"prices-{start}.csv")
        flat = {"controller.use": "auto-mpc", "controller.options.objective": {"flat": 1}}
        priced = flat | {
            "controller.options.objective": {"flat": 1, "cost": 1},
            "tariff.import_eur_kwh": 0,
        }
        for name in table.building:
            source = {"file": str(file), "column": f"{name}.heat_eur_kwh"}
            priced[f"profiles.signals.{name}.heat_eur_kwh"] = source

        def objective(own, prices=prices, columns=columns):
            net_kw, preheat_kw = (
                own.timeseries[columns(n)].values for n in ("net_kw", "preheat_kw")
            )
            return (net_kw**2 + prices.values * preheat_kw).sum()

        gain = objective(simple) - objective(run("mpc", "mpc-perfect"))
        for name, more in ("flat and its heat price", priced), ("flat alone", flat):
            own = run(name, "mpc-perfect", more)
            share = (objective(simple) - objective(own)) / gain
            print(
                f"booster from {start}, {name}: {share:.1%} of the gain;",
                own.info["warnings"],
                flush=True,
            )


def terraced(folder):
    """The paper charges 0.12 EUR/kWh for PV that is used, as if export earned that much more."""

    def cost_eur(name, scenario, keys=None, extra_eur_kwh=0):
        run = cosim.run("terraced", scenario, out=folder / name, overrides=keys or {})
        exported_kwh = (-run.timeseries["district.meter_kw"]).clip(0).sum() / 12
        print(
            f"{name}: supply {run.kpis['supply_shortfall_kh']:.2f} Kh short;", run.info["warnings"]
        )
        return run.kpis["settled_cost_eur"] + extra_eur_kwh * exported_kwh

    rules_eur, milp_eur = cost_eur("rules", "rules"), cost_eur("milp", "milp")
    print(f"terraced: rules {rules_eur:.1f} EUR, milp {milp_eur:.1f} EUR")
    auto = {"controller.use": "auto-mpc", "controller.period_s": 900}
    tanks = {"district.devices.tank.planning.options.min_c": 44}  # as `milp` plans them
    for name, extra, keys in (
        ("with the paper's price of PV and tank limit", 0.12, tanks),
        ("with the paper's price of PV", 0.12, {}),
        ("with the tariff alone", 0, {}),
    ):
        keys = auto | keys | {"tariff.export_eur_kwh": 0.11 + extra}
        own_eur = cost_eur(name, "rules", keys, extra)
        share = (rules_eur - own_eur) / (rules_eur - milp_eur)
        print(f"terraced {name}: {own_eur:.1f} EUR, {share:.1%} of the gain")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("optimum", "booster", "terraced"):
        with tempfile.TemporaryDirectory() as temporary:
            {"optimum": optimum, "booster": booster, "terraced": terraced}[part](Path(temporary))
