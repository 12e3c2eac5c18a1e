"""The KPI table."""

from typing import Any

from cosim.report.runs import Runs
from cosim.report.units import unit_of
from cosim.results.comparison import compare


def content(runs: Runs) -> dict[str, Any] | None:
    if not runs.shown:
        return None
    rows = compare([shown.run for shown in runs.shown])
    return {"runs": runs.shown, "rows": [(row, unit_of(row.name)) for row in rows]}
