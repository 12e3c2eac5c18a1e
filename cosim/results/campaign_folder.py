"""The campaign folder: its list of runs and its summary table."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.results.audit import verdict_of
from cosim.results.run_folder import Run, check_format, read_json, write_json
from cosim.system.folders import replacing

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1


@dataclass
class Entry:
    """One run of a campaign. `status` is done, failed or pending."""

    run: str
    scenario: str
    swept: dict[str, Any]
    status: str = "pending"
    error: str = ""


def run_label(scenario: str, swept: dict[str, Any]) -> str:
    short = [key.rpartition(".")[2] for key in swept]
    keys = short if len(set(short)) == len(short) else list(swept)
    return " ".join([scenario, *(f"{k}={v}" for k, v in zip(keys, swept.values(), strict=True))])


class Campaign:
    """A campaign folder. `runs` holds the finished runs, and `failures` the causes, by folder."""

    path: Path
    runs: dict[str, Run]
    failures: dict[str, str]

    def __init__(self, path: Path) -> None:
        data = read_json(path / "campaign.json")
        check_format(data, path / "campaign.json", FORMAT)
        self.path = path
        self._entries = [Entry(**entry) for entry in data["runs"]]
        self.runs = {e.run: Run(path / e.run) for e in self._entries if e.status == "done"}
        self.failures = {e.run: e.error for e in self._entries if e.status == "failed"}

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """A row for each run, as in summary.csv."""
        import pandas as pd

        return pd.DataFrame(_rows(self._entries, self.runs))


def write_summary(path: Path, entries: Sequence[Entry], runs: dict[str, Run]) -> None:
    write_json(path / "campaign.json", {"format": FORMAT, "runs": [vars(e) for e in entries]})
    rows = _rows(entries, runs)
    with replacing(path / "summary.csv") as draft:
        draft.write_text(to_csv([rows[0], *map(dict.values, rows)]), encoding="utf-8", newline="")


def to_csv(rows: Iterable[Iterable[Any]]) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    text = io.StringIO()
    csv.writer(text).writerows(map(cell, row) for row in rows)
    return text.getvalue()


def _rows(entries: Sequence[Entry], runs: dict[str, Run]) -> list[dict[str, Any]]:
    kpis = {name: run.kpis for name, run in runs.items()}
    audits = {name: verdict_of(run.info.get("audit", [])) for name, run in runs.items()}
    names = dict.fromkeys(name for entry in entries for name in kpis.get(entry.run, {}))
    taken = {
        "scenario",
        "status",
        "run",
        "error",
        "audit",
        *(key for e in entries for key in e.swept),
    }
    columns = {name: f"kpis.{name}" if name in taken else name for name in names}
    return [
        {
            "scenario": entry.scenario,
            **entry.swept,
            "status": entry.status,
            **{columns[name]: kpis.get(entry.run, {}).get(name) for name in names},
            "run": entry.run,
            "error": entry.error,
            "audit": audits.get(entry.run, ""),
        }
        for entry in entries
    ]
