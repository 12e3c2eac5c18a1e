"""Running studies from Python. The simulators are imported only when a run starts."""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from cosim.errors import Problems
from cosim.results.campaign_folder import Campaign
from cosim.results.run_folder import Run
from cosim.study.load import Study, load_study

StudyLike = Study | str | os.PathLike[str]


def with_period(
    overrides: Mapping[str, Any] | None, start: str | date | None, days: float | None
) -> dict[str, Any]:
    period = {"time.start": start, "time.days": days}
    return {**(overrides or {}), **{k: value for k, value in period.items() if value is not None}}


def run(
    study: StudyLike,
    scenario: str | None = None,
    *,
    out: str | os.PathLike[str],
    start: str | date | None = None,
    days: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
) -> Run:
    """Simulate one scenario into the folder `out`.

    Raises `InputError` for bad input, before anything is written, and `RunError` if the run
    fails; the steps before the failure stay in `out`. `resume` goes on from its last checkpoint.
    """
    from cosim.execution.execute import run_case

    study = study if isinstance(study, Study) else load_study(study)
    problems = Problems()
    case = study._case(scenario, with_period(overrides, start, days), problems)
    return run_case(case, Path(out).resolve(), problems, resume=resume)


def run_campaign(
    study: StudyLike,
    *,
    out: str | os.PathLike[str],
    scenarios: Sequence[str] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    start: str | date | None = None,
    days: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    forecast_value: bool = False,
) -> Campaign:
    """Simulate each scenario with each combination of the values in `sweep`.

    `scenarios` and `sweep` add to the study's `campaign` section or replace its keys.
    `forecast_value` repeats each run with better and worse forecasts, to show what they are worth.
    Runs that `out` already holds are kept if nothing that they depend on has changed. A failed
    run does not raise: it is listed in the result's `failures`, and the others go on.
    """
    from cosim.campaign.dispatch import dispatch
    from cosim.campaign.plan import plan

    study = study if isinstance(study, Study) else load_study(study)
    jobs = plan(study, scenarios, sweep or {}, with_period(overrides, start, days), forecast_value)
    return dispatch(jobs, Path(out).resolve(), workers, scheduler, lambda *_: None)
