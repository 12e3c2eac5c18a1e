"""What each run's audit found."""

from typing import Any

from cosim.report.runs import Runs
from cosim.results.audit import FAILED, audit_line, having, verdict_of


def content(runs: Runs) -> dict[str, Any] | None:
    if not runs.shown:
        return None
    audits = {shown.label: shown.run.info.get("audit", []) for shown in runs.shown}
    lines: dict[tuple[str, str], list[str]] = {}
    for label, findings in audits.items():
        lines.setdefault((verdict_of(findings), audit_line(findings)), []).append(label)
    return {
        "lines": sorted(lines.items(), key=lambda item: item[0][0] != FAILED),
        "failures": [(label, f) for label, own in audits.items() for f in having(own, FAILED)],
        "details": [(shown.label, f) for shown in runs.drawn for f in audits[shown.label]],
    }
