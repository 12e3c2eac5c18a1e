"""What the reader must know before trusting the figures."""

from typing import Any

from cosim.report.runs import ListedRun, Runs
from cosim.results.audit import audit_warnings
from cosim.results.run_folder import lacks, record_of

_STATES = {"failed": "failed", "missing": "is missing"}
_NOT_SHOWN = {
    "kpis": "curves, splits, schedules, violations, the district map and all plots by building",
    "district": "schedules, the district map and all that needs a single building's signal",
}


def content(runs: Runs) -> dict[str, Any] | None:
    absent = [(item, _state(item)) for item in runs.listed if item.status != "done"]
    warnings = [
        (item.label, text)
        for item in runs.listed
        if item.run
        for text in item.run.info["warnings"]
        if text not in audit_warnings(item.run.info.get("audit", []))  # they stand above
    ]
    remarks = []
    if not runs.shown:
        remarks.append("No run has finished, so there are no results to show.")
    elif runs.listed[0].status != "done":
        remarks.append(f"The first run has no results, so {runs.shown[0].label} is the baseline.")
    if len({(shown.clock.start, shown.clock.end) for shown in runs.shown}) > 1:
        remarks.append("The runs cover different periods, so their KPIs are not like for like.")
    if len({shown.clock.step_s for shown in runs.shown}) > 1:
        remarks.append("The runs have different steps, and a longer step flattens peaks.")
    reduced: dict[tuple[str, str], list[str]] = {}
    for shown in runs.shown:
        if lack := lacks(shown.run):
            missing = _NOT_SHOWN.get(str(record_of(shown.run)), "all that needs another signal")
            reduced.setdefault((lack, missing), []).append(shown.label)
    if not (absent or warnings or remarks or reduced):
        return None
    return {"absent": absent, "warnings": warnings, "remarks": remarks, "reduced": reduced}


def _state(item: ListedRun) -> str:
    state = _STATES.get(item.status, "has not finished")
    if item.run and item.run.info["status"] == "failed":
        return f"{state} after {item.run.info['steps_done']} of {item.run.info['steps']} steps"
    return state
