"""Lists the runs of a campaign."""

import hashlib
import itertools
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.errors import InputError, Problems
from cosim.results.provenance import fingerprint, input_hashes
from cosim.results.summary import run_label
from cosim.study.files import named_files
from cosim.study.load import Case, Study

MAX_RUNS = 10_000


@dataclass(frozen=True)
class Job:
    name: str
    swept: dict[str, Any]
    case: Case
    study: dict[str, Any]
    hashes: dict[str, str]

    @property
    def label(self) -> str:
        return run_label(self.case.scenario, self.swept)

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.study, self.hashes)


def plan(
    study: Study,
    scenarios: Sequence[str] | None,
    sweep: Mapping[str, Sequence[Any]],
    overrides: Mapping[str, Any],
) -> list[Job]:
    scenarios, points = scenarios or study.scenarios, grid_points(sweep)
    if len(scenarios) * len(points) > MAX_RUNS:
        raise InputError(f"a campaign may have {MAX_RUNS} runs; sweep fewer values")
    problems = Problems()
    jobs: dict[str, Job] = {}
    hashes: dict[tuple[str, ...], dict[str, str]] = {}
    for scenario, point in itertools.product(scenarios, points):
        with problems.gather():
            case = study._case(scenario, {**overrides, **point}, problems)
            data = case.settings.model_dump(mode="json")
            files = tuple(named_files(data))
            for file in files:
                if not Path(file).is_file():
                    problems.add(f"{study.path}: there is no file {file}")
            if files not in hashes:
                hashes[files] = input_hashes(case.settings)
            name = folder_name(scenario, point)
            jobs[name] = Job(name, dict(point), case, data, hashes[files])
    problems.raise_any()
    return list(jobs.values())


def grid_points(sweep: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    for key, values in sweep.items():
        if isinstance(values, str) or not len(values):
            raise InputError(f"the sweep over {key} needs a list of values")
    points = itertools.islice(itertools.product(*sweep.values()), MAX_RUNS + 1)
    return [dict(zip(sweep, values, strict=True)) for values in points]


def folder_name(scenario: str, point: Mapping[str, Any]) -> str:
    """Readable, safe on any file system, and the same each time that the campaign is run."""
    words = [scenario, *(f"{key.rpartition('.')[2]}-{value}" for key, value in point.items())]
    name = re.sub(r"[^a-z0-9_-]+", "-", "_".join(words).lower()).strip("-_")[:60]
    if name == scenario and not point and name != "superseded":
        return name
    identity = json.dumps([scenario, point], sort_keys=True, default=str)
    return f"{name or 'run'}_{hashlib.sha256(identity.encode()).hexdigest()[:8]}"
