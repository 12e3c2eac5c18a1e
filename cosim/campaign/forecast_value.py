"""The runs of a forecast-value campaign: one case with many forecasts."""

import inspect
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.district.buildings import load_buildings
from cosim.district.heat_network.device import with_supply_curve
from cosim.district.inputs import load_inputs
from cosim.district.weather import run_clock
from cosim.forecast.forecasters import Forecaster, FromWeather, Perfect
from cosim.plugins import load_class, registered
from cosim.results.forecast_variants import BUT, NOISY, OWN, PERFECT
from cosim.study.keys.forecast import Forecast
from cosim.study.load import Case

ERRORS = (0.1, 0.3, 0.6, 1.2)


def variants(case: Case, signals: list[str]) -> dict[str, Case]:
    own = case.settings.forecast
    chosen: dict[str, Any] = {name: {"use": name} for name in (PERFECT, *_general_forecasters())}
    base = next((name for name in chosen if Forecast(use=name) == own), OWN)
    chosen.setdefault(base, own.model_dump())
    if all(_is_perfect(own, signal) for signal in signals):
        base = "naive"  # there would be no error to take away
    chosen |= {f"{NOISY}{e:g}": {"use": "noisy", "options": {"error": e}} for e in ERRORS}
    start = Forecast.model_validate(chosen[base])
    for signal in signals:
        if not _is_perfect(start, signal):
            named = start.model_dump()["signals"] | {signal: PERFECT}
            chosen[f"{base}{BUT}{signal}"] = chosen[base] | {"signals": named}
    forecasts = {name: Forecast.model_validate(keys) for name, keys in chosen.items()}
    return {
        name: replace(case, settings=case.settings.model_copy(update={"forecast": forecast}))
        for name, forecast in forecasts.items()
    }


def varying_signals(case: Case) -> list[str]:
    """A constant, such as a fixed price, is not worth a run."""
    inputs = load_inputs(case, load_buildings(case), run_clock(case), 0)
    inputs = with_supply_curve(inputs, case.settings.heat_network)
    signals = inputs.building | inputs.district
    return [name for name, rows in signals.items() if np.ptp(rows, axis=1).any()]


def _is_perfect(forecast: Forecast, signal: str) -> bool:
    own = forecast.signals.get(signal)
    return own.use == PERFECT and own.scale == 1 if own else forecast.use == PERFECT


def _general_forecasters() -> Iterator[str]:
    """The installed ones that forecast any signal from its past, and need no option."""
    for name in registered("forecasters"):
        kind = load_class(name, "forecasters", (Forecaster,))
        needs_options = any(
            p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
            for p in inspect.signature(kind).parameters.values()
        )
        if not (needs_options or issubclass(kind, Perfect | FromWeather)):
            yield name
