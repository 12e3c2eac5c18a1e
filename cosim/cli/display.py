"""What the commands print. Users' text goes in as `Text`, so that it is never read as markup."""

import inspect
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from cosim.plugins import registered
from cosim.results.audit import audit_line
from cosim.results.comparison import compare, format_value
from cosim.results.run_folder import Run

if TYPE_CHECKING:
    from cosim.execution.dry_run import Findings
    from cosim.inspection.findings import Inspection

_SIDE_BY_SIDE = 6
_RUN_WIDTH = 26
_REDRAW_S = 0.2


def _console() -> Console:
    # Off a terminal there is no width to keep to, and a cut number is worse than a long line.
    return Console(width=None if sys.stdout.isatty() else 240)


def _table(*headers: str, left: int = 1) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for number, header in enumerate(headers):
        table.add_column(
            Text(header), justify="left" if number < left else "right", overflow="fold"
        )
    return table


@contextmanager
def progress_bars(runs: int) -> Iterator[Callable[[str, float, str], None]]:
    """Gives `update(run, share done, state)`. Ended runs are printed, so logs show them too."""
    console = Console(stderr=True, highlight=False, markup=False, soft_wrap=True)
    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.percentage:3.0f} %"),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        refresh_per_second=4,
        disable=not console.is_terminal,
    )
    tasks: dict[str, TaskID] = {}
    overall = bars.add_task("all runs" if runs > 1 else "preparing", total=runs)
    ended, next_s = 0, 0.0

    def update(name: str, share: float, state: str) -> None:
        nonlocal ended, next_s
        if state not in ("", "running"):
            ended += 1
            console.print(f"[{ended}/{runs}] {name}: {state}")
            bars.update(overall, completed=ended)
            if name in tasks:
                bars.remove_task(tasks.pop(name))
        elif state or monotonic() >= next_s:
            next_s = monotonic() + _REDRAW_S
            if name not in tasks:
                tasks[name] = bars.add_task(name, total=1)
                bars.update(overall, visible=runs > 1)
            bars.update(tasks[name], completed=share)

    def debug(*_: object, **__: object) -> None:
        import pdb

        bars.stop()  # or they would draw over the debugger's prompt
        pdb.Pdb().set_trace(sys._getframe(1))

    hook = sys.breakpointhook
    if console.is_terminal and "PYTHONBREAKPOINT" not in os.environ:
        sys.breakpointhook = debug if hook is sys.__breakpointhook__ else hook
    try:
        with bars:
            yield update
    finally:
        sys.breakpointhook = hook


def show_runs(runs: Mapping[str, Run]) -> None:
    rows = compare(list(runs.values()))
    if len(runs) > max(_SIDE_BY_SIDE, _console().width // _RUN_WIDTH - 1):
        rows = [row for row in rows if "peak" in row.name or row.name.startswith(("pv_", "unmet"))]
        table = _table("run", *(row.name for row in rows[:_SIDE_BY_SIDE]))
        for number, name in enumerate(runs):
            table.add_row(Text(name), *(row.values[number] for row in rows[:_SIDE_BY_SIDE]))
    else:
        table = _table("KPI", *runs)
        for row in rows:
            cells = [
                Text.assemble(value, (f" {change.replace(' ', ''):>7}" if n else "", "dim"))
                for n, (value, change) in enumerate(zip(row.values, row.changes, strict=True))
            ]
            table.add_row(Text(row.name), *cells)
    if runs:
        _console().print(table)
    audits: dict[str, list[str]] = {}
    for name, run in runs.items():
        audits.setdefault(audit_line(run.info.get("audit", [])), []).append(name)
    for line, names in audits.items():
        named = ", ".join(names) if len(names) <= _SIDE_BY_SIDE else f"{len(names)} runs"
        print(f"audit: {named}: {line}")
    for name, run in runs.items():
        for warning in run.info["warnings"]:
            print(f"warning: {name}: {warning}")


def show_check(findings: "Findings") -> None:
    table = _table("input", "from", "period (UTC)", "step", "total", "peak", "filled", left=3)
    for item in findings.inputs:
        total = "" if item.total is None else f"{format_value(item.total)} {item.total_unit}"
        cells = [item.signal, item.source, item.period, f"{item.step_s} s", total]
        table.add_row(*map(Text, cells), format_value(item.peak), str(item.filled or ""))
    _console().print(table)
    for line in findings.notes:
        print(line)
    for line in findings.warnings:
        print(f"warning: {line}")
    print("Nothing else was found." if findings.warnings else "No problem found.")


def show_inspection(path: Path, found: "Inspection") -> None:
    import yaml

    print(f"{path} is read as {found.kind}.")
    for name, text in found.facts.items():
        print(f"  {name + ':':11} {text}")
    if found.table:
        table = _table(*found.table[0], left=3)
        for row in found.table[1:]:
            table.add_row(*map(Text, row))
        _console().print(table)
    print("In doubt:" if found.doubts else "Nothing is in doubt.")
    for doubt in found.doubts:
        print(f"  - {doubt}")
    if found.study:
        text = yaml.safe_dump(found.study, sort_keys=False, allow_unicode=True, width=1000)
        print(f"\nFor your study file:\n\n{text}", end="")


def show_installed() -> None:
    import cosim_fmus

    from cosim.study.load import load_study

    table = _table("kind", "name", "what it is", left=3)
    for name in registered("studies"):
        study = load_study(name)
        about = f"{study._data.get('description', '')}\nScenarios: {', '.join(study.scenarios)}"
        table.add_row("study", Text(name), Text(about))
    for group in ("controllers", "forecasters"):
        for name, point in registered(group).items():
            try:
                about = (inspect.getdoc(point.load()) or "").partition("\n")[0]
            except Exception as error:
                about = f"cannot be loaded: {error}"
            table.add_row(group.removesuffix("s"), Text(name), Text(about))
    for name, about in cosim_fmus.models().items():
        table.add_row("model", name, Text(about))
    _console().print(table)
