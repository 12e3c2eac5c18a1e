"""Lists the runs of a campaign."""

import hashlib
import itertools
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

from cosim.errors import InputError, Problems, suggest
from cosim.results.campaign_folder import run_label
from cosim.results.forecast_variants import KEY
from cosim.results.provenance import file_hash, fingerprint
from cosim.study.files import input_files, map_files
from cosim.study.keys.campaign import MAX_RUNS, distinct
from cosim.study.limits import check_study_size
from cosim.study.load import Case, Study, _plain
from cosim.study.overrides import nested, split_key
from cosim.study.plugin_files import PluginFiles, choices, find_plugin_files


@dataclass(frozen=True)
class Job:
    name: str
    swept: dict[str, Any]
    case: Case
    study: dict[str, Any]
    hashes: dict[str, str]
    sources: PluginFiles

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
    forecast_value: bool = False,
) -> list[Job]:
    design, faults = study._design
    if faults:
        raise InputError(*faults)
    if isinstance(scenarios, str):
        scenarios = [scenarios]
    if forecast_value and not scenarios and len(study.scenarios) > 1:
        raise InputError(
            f"{study.path}: --forecast-value needs a --scenario whose controllers use forecasts; "
            + suggest("", study.scenarios)
        )
    scenarios = list(dict.fromkeys(scenarios or design.scenarios or study.scenarios))
    sweep = {key: _values(key, values) for key, values in sweep.items()}
    if both := [key for key in sweep if key in overrides]:
        raise InputError(f"{both[0]} is both set and swept; keep one")
    points = design.points(sweep, {*overrides, *study._overrides}, MAX_RUNS // len(scenarios))
    problems = Problems()
    cases: list[tuple[dict[str, Any], Case]] = []
    for scenario, point in itertools.product(scenarios, points):
        with problems.gather():
            # The study file's own values name files from its folder.
            own = {k: _from_study(study, k, v) for k, v in point.items() if k not in sweep}
            cases.append((point, study._case(scenario, {**overrides, **point, **own}, problems)))
    if forecast_value:
        problems.raise_any()
        cases = _with_variants(cases)
    jobs: dict[str, Job] = {}
    hash_once, sources = cache(file_hash), dict[str, PluginFiles]()
    for point, case in cases:
        with problems.gather():
            check_study_size(case, case.settings.district.buildings or 1)
            data = case.settings.model_dump(mode="json")
            plugins = json.dumps(choices(data))
            if plugins not in sources:
                sources[plugins] = find_plugin_files(data)
            if sources[plugins].classes:
                raise InputError(
                    "a campaign's runs cannot import a class from the script, notebook or function "
                    "that starts them; move it to a file of its own and name it as file.py:Class"
                )
            hashes = {}
            for file in [*input_files(data), *sorted(sources[plugins].files)]:
                try:
                    hashes[file] = hash_once(file)
                except FileNotFoundError:
                    problems.add(f"{study.path}: there is no file {file}")
                except OSError as error:
                    problems.add(f"{study.path}: cannot read {file}: {error.strerror}")
            name = folder_name(case.scenario, point)
            jobs[name] = Job(name, point, case, data, hashes, sources[plugins])
    problems.raise_any()
    return list(jobs.values())


def _with_variants(cases: list[tuple[dict[str, Any], Case]]) -> list[tuple[dict[str, Any], Case]]:
    from cosim.campaign.forecast_value import variants, varying_signals

    found, signals = [], dict[str, list[str]]()
    for point, case in cases:
        data = case.settings.model_dump_json(include={"profiles", "tariff", "weather", "time"})
        if (key := case.scenario + data) not in signals:  # reading the inputs takes seconds
            signals[key] = varying_signals(case)
        found += [(point | {KEY: name}, own) for name, own in variants(case, signals[key]).items()]
        if len(found) > MAX_RUNS:
            raise InputError(f"a campaign may have {MAX_RUNS} runs; sweep fewer values")
    return found


def _values(key: str, values: Any) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"the sweep over {key} needs a list of values")
    plain = [_plain(value) for value in itertools.islice(values, MAX_RUNS + 1)]
    try:
        plain = json.loads(json.dumps(plain, allow_nan=False, default=_written))
    except (TypeError, ValueError):
        raise InputError(f"the sweep over {key} takes finite numbers, text and dates") from None
    try:
        return distinct(plain)
    except ValueError as error:
        raise InputError(f"the sweep over {key} {error}") from None


def _written(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date) else _plain(value)


def _from_study(study: Study, key: str, value: Any) -> Any:
    folder = study.path.parent
    value = map_files(nested(key, value), lambda file: str(folder / Path(file).expanduser()))
    for part in split_key(key):
        value = value[part]
    return value


def folder_name(scenario: str, point: Mapping[str, Any]) -> str:
    """Readable, safe on any file system, and the same each time that the campaign is run."""
    words = [scenario, *(f"{key.rpartition('.')[2]}-{value}" for key, value in point.items())]
    name = re.sub(r"[^a-z0-9_-]+", "-", "_".join(words).lower()).strip("-_")[:60]
    if name == scenario and not point and name != "superseded":
        return name
    identity = json.dumps([scenario, point], sort_keys=True, default=str)
    return f"{name or 'run'}_{hashlib.sha256(identity.encode()).hexdigest()[:8]}"
