"""What forecasts are worth, from the runs of a forecast-value campaign. forecasts.js draws it."""

from typing import Any

import numpy as np

from cosim.report.runs import FinishedRun, Runs
from cosim.report.sections.kpis import describe, families
from cosim.results.campaign_folder import run_label
from cosim.results.forecast_variants import BUT, KEY, NOISY, PERFECT


def content(runs: Runs) -> dict[str, Any] | None:
    settings: dict[str, dict[str, int]] = {}
    for number, (shown, family) in enumerate(zip(runs.shown, families(runs), strict=True)):
        if KEY in shown.swept:
            others = {key: value for key, value in shown.swept.items() if key != KEY}
            settings.setdefault(run_label(family, others), {})[str(shown.swept[KEY])] = number
    if not settings:
        return None
    scored = {
        label: own
        for label, own in settings.items()
        if any(runs.shown[number].scores["signals"] for number in own.values())
    }
    members = [runs.shown[number] for own in scored.values() for number in own.values()]
    errors = [_errors(shown) for shown in members]
    axes = list(dict.fromkeys(axis for own in errors for axis in own if own[axis]))
    kpis = describe(runs)
    # The menu opens on a peak that the forecasts move.
    moved = [_spread(members, kpi["name"]) * ("_peak_" in kpi["name"]) for kpi in kpis]
    return {
        "unscored": [label for label in settings if label not in scored],
        "labels": list(scored),
        "titles": [kpi["title"] for kpi in kpis],
        "first": moved.index(max(moved)) if moved else 0,
        "axes": axes,
        "data": [[_point(runs, name, own, axes) for name in own] for own in scored.values()],
    }


def _point(runs: Runs, name: str, setting: dict[str, int], axes: list[str]) -> dict[str, Any]:
    """`run` and `base` are places in the KPI data of the page."""
    base, _, signal = name.partition(BUT)
    errors = _errors(runs.shown[setting[name]])
    return {
        "name": name,
        "run": setting[name],
        "swept": name == PERFECT or name.startswith(NOISY),
        "signal": "all signals" if name == PERFECT else signal,
        "base": setting.get(base) if signal else None,
        "errors": [errors.get(axis) for axis in axes],
    }


def _errors(shown: FinishedRun) -> dict[str, float]:
    """NRMSD in % over all leads. The mean leaves out the weather, which many controllers ignore."""
    signals, each = shown.scores["signals"], {}
    for name, own in signals.items():
        if None not in own["nrmsd"]:
            square = np.average(np.square(own["nrmsd"]), weights=own["count"])
            each[name] = 100 * float(np.sqrt(square))
    own = [error for name, error in each.items() if signals[name]["of"] == "buildings"]
    return ({"mean of the buildings' signals": float(np.mean(own))} if own else {}) | each


def _spread(members: list[FinishedRun], kpi: str) -> float:
    values = [shown.run.kpis[kpi] for shown in members if kpi in shown.run.kpis]
    return max(values, default=0) - min(values, default=0)
