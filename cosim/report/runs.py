"""The runs that a report covers, each with its own label and colour."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.errors import InputError, Problems
from cosim.results.campaign_folder import FORMAT, Entry, run_label
from cosim.results.forecast_variants import BUT, KEY
from cosim.results.formulas import Recorded
from cosim.results.run_folder import Run, check_format, read_json, read_scores

# Okabe and Ito 2008, with grey for the baseline and without the yellow, which is faint on white.
COLOURS = ("#4d4d4d", "#e69f00", "#0072b2", "#009e73", "#cc79a7", "#d55e00", "#56b4e9")
_DASHES = ("solid", "dash")
_DRAWN_RUNS = 8
_UNDRAWN = "#aab2ba"
_INFO_KEYS = (
    "status", "scenario", "seed", "start", "step_s", "steps", "steps_done", "warnings",
    "buildings", "kpi_labels", "study", "versions", "input_hashes", "fingerprint",
)  # fmt: skip


@dataclass
class ListedRun:
    """A run that was asked for, finished or not. `run` is None if it left no folder."""

    label: str
    path: Path
    run: Run | None
    status: str
    error: str
    swept: dict[str, Any] = field(default_factory=dict)


@dataclass
class FinishedRun:
    label: str
    run: Run
    colour: str
    dash: str
    swept: dict[str, Any]
    _series: dict[str, Floats] = field(default_factory=dict)
    _extremes: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)

    @property
    def scenario(self) -> str:
        return str(self.run.info["scenario"])

    @property
    def study(self) -> dict[str, Any]:
        study: dict[str, Any] = self.run.info["study"]
        return study

    @property
    def clock(self) -> Clock:
        info = self.run.info
        start = datetime.fromisoformat(info["start"])
        return Clock(start, info["step_s"], info["steps"], self.study["time"]["zone"])

    @cached_property
    def recorded(self) -> Recorded:
        try:
            recorded = Recorded.open(self.run)
        except InputError:
            raise
        except (OSError, ValueError) as error:
            raise self.damaged(error) from None
        if recorded.clock.steps != self.clock.steps:
            raise self.damaged(f"it holds {recorded.clock.steps} of {self.clock.steps} steps")
        return recorded

    @cached_property
    def scores(self) -> dict[str, Any]:
        return read_scores(self.run)

    def series(self, formula: str, keep: bool = True) -> Floats:
        """A value for each step; NaN where there is none."""
        if formula not in self._series:
            try:
                values = np.asarray(self.recorded.evaluate(formula), dtype=float)
            except OSError as error:
                raise self.damaged(error) from None
            if values.shape not in ((), (self.clock.steps,)):
                raise InputError(f"'{formula}' is not a series in time; put it in total()")
            values = np.broadcast_to(values, self.clock.steps)
            self._series[formula] = np.where(np.isfinite(values), values, np.nan)
        return self._series[formula] if keep else self._series.pop(formula)

    def by_part(self, formula: str) -> Iterator[Floats]:
        """A formula on building signals, as consecutive arrays of (steps, buildings)."""
        try:
            yield from self.recorded.by_part(formula)
        except InputError:
            raise
        except (OSError, ValueError) as error:
            raise self.damaged(error) from None

    def extremes(self, signal: str) -> tuple[Floats, Floats]:
        """Each building's lowest and highest value; NaN if it has none."""
        if signal not in self._extremes:
            low = high = np.full(len(self.run.info["buildings"]), np.nan)
            for part in self.by_part(signal) if signal in self.recorded.building_names else ():
                low, high = np.fmin(low, np.fmin.reduce(part)), np.fmax(high, np.fmax.reduce(part))
            self._extremes[signal] = low, high
        return self._extremes[signal]

    def damaged(self, cause: object) -> InputError:
        return InputError(f"{self.run.path} is damaged ({cause}); copy it again or repeat the run")


@dataclass
class Runs:
    """`shown` are the finished ones of `listed`; the first of them is the baseline.

    `drawn` are those few of them that get a column in the table and a line in the time series.
    """

    listed: list[ListedRun]
    shown: list[FinishedRun]
    drawn: list[FinishedRun]

    @property
    def zone(self) -> str:
        return self.shown[0].clock.zone


def gather(folders: list[Path]) -> Runs:
    problems, found = Problems(), dict[Path, ListedRun]()
    if not folders:
        problems.add("name at least one run or campaign folder")
    for folder in folders:
        with problems.gather():
            for item in _read(folder.resolve()):
                # A run named both alone and in its campaign keeps its place and its swept values.
                if item.swept or item.path not in found:
                    found[item.path] = item
    problems.raise_any()
    listed, shown = list(found.values()), list[FinishedRun]()
    _make_labels_distinct(listed)
    for item in listed:
        if item.run and item.status == "done":
            shown.append(FinishedRun(item.label, item.run, _UNDRAWN, "solid", item.swept))
            with problems.gather():
                _ = shown[-1].recorded
    problems.raise_any()
    drawn = select(shown, _DRAWN_RUNS)
    for number, one in enumerate(drawn):
        dash, colour = divmod(number, len(COLOURS))
        one.colour, one.dash = COLOURS[colour], _DASHES[dash]
    return Runs(listed, shown, drawn)


def select(shown: list[FinishedRun], count: int) -> list[FinishedRun]:
    """At most `count`, in their order: the first of each scenario, then others evenly spaced."""
    firsts: dict[str, int] = {}
    for number, one in enumerate(shown):
        firsts.setdefault(one.scenario, number)
    # Of a forecast-value campaign, whole forecasters say more than runs with one signal changed.
    whole = [n for n, one in enumerate(shown) if BUT not in str(one.swept.get(KEY, BUT))]
    return [shown[number] for number in fill([*firsts.values(), *whole], len(shown), count)]


def fill(wanted: list[int], total: int, count: int) -> list[int]:
    """At most `count` numbers below `total`, sorted: the `wanted`, then others evenly spaced."""
    kept = list(dict.fromkeys(wanted))[:count]
    others = np.setdiff1d(np.arange(total), kept)
    room = min(count - len(kept), len(others))
    return sorted(kept + [int(others[-1 - n * len(others) // room]) for n in range(room)])


def _read(folder: Path) -> list[ListedRun]:
    if (folder / "run.json").is_file():
        run = _open(folder)
        info = run.info
        return [ListedRun(info["scenario"], folder, run, info["status"], info.get("error", ""))]
    if not (file := folder / "campaign.json").is_file():
        cause = "has no run.json or campaign.json" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}; name the --out folder of a run or a campaign")
    data = read_json(file)
    check_format(data, file, FORMAT)
    try:
        entries = [Entry(**entry) for entry in data["runs"]]
    except (KeyError, TypeError):
        raise InputError(f"{file} is damaged; run the campaign again") from None
    listed = []
    for entry in entries:
        path, label = folder / entry.run, run_label(entry.scenario, entry.swept)
        if (path / "run.json").is_file():
            run = _open(path)
            status = run.info["status"] if entry.status == "done" else entry.status
            listed.append(ListedRun(label, path, run, status, entry.error, entry.swept))
        elif entry.status == "done":
            listed.append(ListedRun(label, path, None, "missing", f"{path} has no run.json"))
        else:
            listed.append(ListedRun(label, path, None, entry.status, entry.error))
    return listed


def _open(folder: Path) -> Run:
    run = Run(folder)
    if missing := [key for key in _INFO_KEYS if key not in run.info]:
        raise InputError(f"{folder / 'run.json'} lacks {', '.join(missing)}; repeat the run")
    return run


def _make_labels_distinct(listed: list[ListedRun]) -> None:
    """Equal labels get the nearest folder name that tells them apart, or else a number."""
    groups: dict[str, list[ListedRun]] = {}
    for item in listed:
        groups.setdefault(item.label, []).append(item)
    for label, group in groups.items():
        if len(group) == 1:
            continue
        ends = [[part for part in item.path.parts if part != label][::-1] for item in group]
        apart = next((n for n in zip(*ends, strict=False) if len(set(n)) == len(n)), None)
        for item, end, name in zip(group, ends, apart or [""] * len(group), strict=True):
            item.label = f"{label} ({name or end[0]})"
    taken = set[str]()
    for item in listed:
        label, number = item.label, 1
        while item.label in taken:
            number += 1
            item.label = f"{label} #{number}"
        taken.add(item.label)
