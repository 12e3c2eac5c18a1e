"""Reads the audit that a run has stored."""

from collections.abc import Mapping, Sequence
from typing import Any

PASSED, FAILED, NOT_CHECKED = "passed", "failed", "not checked"

Findings = Sequence[Mapping[str, Any]]


def having(findings: Findings, verdict: str) -> Findings:
    return [finding for finding in findings if finding["verdict"] == verdict]


def verdict_of(findings: Findings) -> str:
    """Of the whole run. A run of a release that had no audit has no findings."""
    return FAILED if having(findings, FAILED) else PASSED if findings else NOT_CHECKED


def audit_warnings(findings: Findings) -> list[str]:
    return [f"audit failed, {f['name']}: {f['message']}" for f in having(findings, FAILED)]


def audit_line(findings: Findings) -> str:
    if not findings:
        return "not checked, because the release that made this run had no audit"
    failed, passed, left = (having(findings, v) for v in (FAILED, PASSED, NOT_CHECKED))
    line = f"all {len(passed)} checks passed"
    if failed:
        line = f"{len(failed)} of {len(failed) + len(passed)} checks FAILED"
    return line + f"; not checked: {', '.join(f['name'] for f in left)}" * bool(left)
