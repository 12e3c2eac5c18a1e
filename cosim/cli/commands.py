"""The commands and their flags."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.file_inspect import inspect_input
from cosim.cli.flags import (
    Days,
    Out,
    Scenario,
    Scenarios,
    Set,
    Start,
    Strict,
    StudyName,
    overrides_of,
)
from cosim.cli.fmu_export import export
from cosim.cli.fmu_inspect import inspect
from cosim.cli.live import live
from cosim.cli.serve import serve_controller
from cosim.errors import InputError, Problems, RunError, suggest
from cosim.results.audit import FAILED, having
from cosim.results.run_folder import Run
from cosim.system.startup import import_libraries, lasting_imports

app = typer.Typer(
    help="Find out what a controller does to a district's heat network and power grid.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.command("list")
def list_shipped() -> None:
    """Show the studies, controllers, forecasters and models that are installed."""
    from cosim.cli.display import show_installed

    show_installed()


@app.command()
def init(study: StudyName, folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Make an editable copy of a shipped study."""
    from cosim.plugins import registered
    from cosim.study.load import shipped_folder

    if study not in registered("studies"):
        raise InputError(f"no shipped study '{study}'; {suggest(study, registered('studies'))}")
    files = [file for file in shipped_folder(study).glob("[!_]*") if file.is_file()]
    if taken := [file.name for file in files if (folder / file.name).exists()]:
        raise InputError(f"{folder} already holds {', '.join(taken)}; choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(file, folder / file.name)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    print(f"Wrote {folder / 'study.yaml'} and its files. Next: cosim check {folder}")


@app.command()
def check(
    study: StudyName,
    scenarios: Scenarios = None,
    start: Start = None,
    days: Days = None,
    changes: Set = None,
) -> None:
    """Find every problem of a study before anything runs."""
    from cosim.study.load import load_study

    loaded = load_study(study, overrides_of(changes, start, days))
    from cosim.cli.display import show_check
    from cosim.execution.dry_run import check_study

    show_check(check_study(loaded, scenarios or loaded.scenarios))


@app.command()
def run(
    study: StudyName,
    out: Out,
    scenario: Scenario = None,
    start: Start = None,
    days: Days = None,
    changes: Set = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the last checkpoint.")
    ] = False,
    strict: Strict = False,
) -> None:
    """Simulate one scenario."""
    from cosim.study.load import load_study

    problems = Problems()
    case = load_study(study)._case(scenario, overrides_of(changes, start, days), problems)
    with lasting_imports():
        import_libraries()
        from cosim.cli.display import progress_bars, show_runs
        from cosim.execution.execute import run_case

    try:
        with progress_bars(1) as update:
            result = run_case(
                case,
                out.resolve(),
                problems,
                lambda done, total: update(case.scenario, done / total, ""),
                resume,
            )
    except KeyboardInterrupt:
        typer.echo("Stopped. To go on, give the same command with --resume.", err=True)
        raise typer.Exit(130) from None
    show_runs({case.scenario: result})
    print(f"Results are in {out}. Next: cosim report {out}")
    if strict:
        _require_audits({case.scenario: result})


def _require_audits(runs: Mapping[str, Run]) -> None:
    failed = [name for name, run in runs.items() if having(run.info.get("audit", []), FAILED)]
    if failed:
        raise RunError(f"--strict is given, and the audit of {', '.join(failed)} failed")


@app.command()
def campaign(
    study: StudyName,
    out: Out,
    scenarios: Scenarios = None,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="Run with each value of a key.")
    ] = None,
    start: Start = None,
    days: Days = None,
    changes: Set = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Runs at a time; one a core by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this dask scheduler's workers.")
    ] = None,
    forecast_value: Annotated[
        bool, typer.Option("--forecast-value", help="Repeat with better and worse forecasts.")
    ] = False,
    strict: Strict = False,
) -> None:
    """Simulate all scenarios in parallel. Given again, it does only what is missing or changed."""
    from cosim.system.interrupts import stop_request

    try:
        with stop_request(at_once=True):
            from cosim.campaign.plan import plan
            from cosim.study.load import load_study
            from cosim.study.overrides import parse_sweeps

            swept, overrides = parse_sweeps(sweep or []), overrides_of(changes, start, days)
            jobs = plan(load_study(study), scenarios, swept, overrides, forecast_value)
            from cosim.campaign.dispatch import dispatch
            from cosim.cli.display import progress_bars, show_runs

            with progress_bars(len(jobs)) as update:
                result = dispatch(jobs, out.resolve(), workers, scheduler, update)
    except KeyboardInterrupt:
        typer.echo("Stopped. Finished runs are kept; the same command does the rest.", err=True)
        raise typer.Exit(130) from None
    show_runs({job.label: result.runs[job.name] for job in jobs if job.name in result.runs})
    print(f"The summary is {out / 'summary.csv'}. Next: cosim report {out}")
    if result.failures:
        causes = "".join(f"\n{name}: {cause}" for name, cause in result.failures.items())
        raise RunError(f"{len(result.failures)} of {len(jobs)} runs{causes}")
    if strict:
        _require_audits(result.runs)


app.command("inspect")(inspect_input)
app.command()(serve_controller)
app.command()(live)

fmu = typer.Typer(
    help="Look into FMUs, and export ours.", no_args_is_help=True, rich_markup_mode=None
)
fmu.command()(inspect)
fmu.command()(export)
app.add_typer(fmu, name="fmu")


@app.command()
def schema() -> None:
    """Print the JSON Schema of the study file, for your editor."""
    from cosim.study.json_schema import json_schema

    print(json.dumps(json_schema(), indent=1))


@app.command()
def report(folders: Annotated[list[Path], typer.Argument(metavar="DIR...")]) -> None:
    """Write one self-contained page on runs or campaigns, as report.html in the first folder."""
    from cosim.report.page import write_report

    print(f"Wrote {write_report(folders)}")
