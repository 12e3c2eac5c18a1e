"""The forecasts' errors by lead time. forecasts.js draws them."""

from typing import Any

import numpy as np

from cosim.report.plots import numbers
from cosim.report.runs import FinishedRun, Runs
from cosim.report.units import unit_of
from cosim.results.run_folder import MEASURES

_POINTS = 100


def content(runs: Runs) -> dict[str, Any] | None:
    wrong = [s for s in runs.drawn if any(any(own["rmsd"]) for own in s.scores["signals"].values())]
    if not wrong:
        return None
    signals: dict[str, list[dict[str, Any]]] = {}
    for shown in wrong:
        for signal in shown.scores["signals"]:
            signals.setdefault(signal, []).append(_line(shown, signal))
    others = [shown for shown in runs.drawn if not any(shown is one for one in wrong)]
    return {
        "runs": runs,
        "signals": [
            {"name": name, "unit": unit_of(name), "lines": lines}
            for name, lines in signals.items()
            if any(any(line["rmsd"]) for line in lines)
        ],
        "exact": [shown.label for shown in others if shown.scores["signals"]],
        "unscored": [shown.label for shown in others if not shown.scores["signals"]],
    }


def _line(shown: FinishedRun, signal: str) -> dict[str, Any]:
    own = shown.scores["signals"][signal]
    leads = np.unique(np.linspace(0, len(own["count"]) - 1, _POINTS).round().astype(int))
    return {
        "label": shown.label,
        "style": {"color": shown.colour, "dash": shown.dash, "width": 2},
        "lead_h": numbers(leads * (shown.scores["step_s"] / 3600)),
        **{name: numbers(np.array(own[name], dtype=float)[leads], 4) for name in MEASURES},
    }
