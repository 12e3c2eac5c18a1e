"""KPIs of several runs side by side, as the terminal and the report show them."""

from collections.abc import Sequence
from typing import NamedTuple

from cosim.results.run_folder import Run


class Row(NamedTuple):
    name: str
    label: str
    values: list[str]
    changes: list[str]  # against the first run


def compare(runs: Sequence[Run]) -> list[Row]:
    labels: dict[str, str] = {}
    for run in sorted(runs, key=lambda run: -len(run.kpis)):
        labels |= {name: run.info["kpi_labels"].get(name, name) for name in run.kpis}
    rows = []
    for name, label in labels.items():
        values = [run.kpis.get(name) for run in runs]
        changes = ["", *(_change(name, values[0], value) for value in values[1:])]
        rows.append(Row(name, label, [format_value(value) for value in values], changes))
    return rows


def format_value(value: float | None) -> str:
    if value is None:
        return "-"
    if abs(value - round(value)) < 1e-12 or abs(value) >= 1000:
        return f"{value:.0f}"
    if abs(value) < 0.001:
        return f"{value:.0e}"
    return f"{value:.1f}" if abs(value) >= 10 else f"{value:.3f}"


def _change(name: str, baseline: float | None, value: float | None) -> str:
    if baseline is None or value is None or abs(value - baseline) <= 5e-4 * abs(baseline):
        return ""
    if name.endswith("_c"):  # a share of a Celsius temperature means nothing
        return f"{value - baseline:+.1f} K"
    if name.endswith("_pct"):
        return f"{value - baseline:+.1f} pt"
    if abs(baseline) < 0.001:
        return ""
    return f"{100 * (value - baseline) / abs(baseline):+.1f} %"
