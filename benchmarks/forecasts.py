"""Errors and cost of the forecasters over 28 days that none of them has seen.

python benchmarks/forecasts.py [STUDY [START [SEED]]]
"""

import sys
from time import process_time

import numpy as np

import cosim
from cosim.district.buildings import load_buildings
from cosim.district.inputs import load_inputs
from cosim.district.weather import run_clock
from cosim.errors import Problems
from cosim.forecast.choice import days_needed
from cosim.forecast.service import Forecasts

MODELS = {"space_heat_kw": "rnn", "load_kw": "rnn", "pv_kw": "pv-weather"}


class TrueWeather(Forecasts):
    """What no run gets. It tells a model's own error from that of the weather's forecast."""

    def _weather_ahead(self, tick, district):
        return district[self._weather_rows]


def measure(name, keys, signal, use, service):
    """NRMSD in % of the district's sum and of one building, seconds to start, and ms a call."""
    study, problems = cosim.load_study(name, keys), Problems()
    choice = {"use": "perfect", "signals": {signal: use}}
    case = study._case(study.scenarios[0], {"forecast": choice}, problems)
    days = days_needed(case, problems)
    problems.raise_any()
    clock = run_clock(case)
    inputs = load_inputs(case, load_buildings(case), clock, days)
    started = process_time()
    forecasts = service(case, inputs, clock)
    ready = process_time()

    rows, day = inputs.building[signal][:, inputs.index(clock.start) :], clock.steps_per_day
    column, ticks = forecasts.names[0].index(signal), range(0, clock.steps - day + 1, day // 24)
    made = np.array([forecasts.at(tick, day, len(rows))[0][:, column] for tick in ticks])
    call_ms = (process_time() - ready) / len(ticks) * 1e3
    truth = np.array([rows[:, tick : tick + day] for tick in ticks])
    total = nrmsd(made.sum(axis=1), truth.sum(axis=1))
    each = [nrmsd(made[:, row], truth[:, row]) for row in range(len(rows)) if rows[row].any()]
    return total, np.mean(each), ready - started, call_ms


def nrmsd(made, truth):
    return 100 * np.sqrt(np.mean((made - truth) ** 2)) / np.ptp(truth)


def main(name="terraced", start="2019-02-01", seed=1):
    keys = {"seed": int(seed), "time.start": start, "time.days": 28, "time.warmup_days": 0}
    print("| Signal | Forecaster | Sum, % | Building, % | Start, s | Call, ms |")
    for signal, model in MODELS.items():
        runs = [(use, Forecasts) for use in ("last-week", "naive", model)]
        for use, service in [*runs, (model, TrueWeather)]:
            figures = " | ".join(f"{x:.1f}" for x in measure(name, keys, signal, use, service))
            label = use + ", true weather" * (service is TrueWeather)
            print(f"| {signal} | {label} | {figures} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
