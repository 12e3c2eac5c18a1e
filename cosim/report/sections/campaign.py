"""KPIs against swept values, over seeds and against each other. campaign.js draws them."""

from typing import Any

from cosim.report.runs import Runs
from cosim.report.sections.kpis import describe, swept_keys

_SEED_GROUPS = 24


def content(runs: Runs) -> dict[str, Any] | None:
    kpis = describe(runs)
    if len(runs.shown) < 2 or not kpis:
        return None
    varied = [
        key
        for key in swept_keys(runs)
        if len({repr(shown.swept[key]) for shown in runs.shown if key in shown.swept}) > 1
    ]
    # The menus open on KPIs that differ, and the trade-off on two peaks where it can.
    same = [len({shown.run.kpis.get(kpi["name"]) for shown in runs.shown}) == 1 for kpi in kpis]
    order = sorted(range(len(kpis)), key=lambda i: (same[i], "_peak_" not in kpis[i]["name"]))
    if not varied and len(kpis) < 2:
        return None
    return {
        "titles": [kpi["title"] for kpi in kpis],
        "first": order[:2],
        "keys": [key for key in varied if key != "seed"],
        "seeds": "seed" in varied,
        "seed_groups": _SEED_GROUPS,
    }
