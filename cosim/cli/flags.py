"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

Scenario = Annotated[str | None, typer.Option(metavar="NAME", help="A scenario of the study.")]
StudyName = Annotated[str, typer.Argument(metavar="STUDY", help="A shipped study, or a path.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Start = Annotated[str | None, typer.Option(metavar="DATE", help="First day (UTC): 2019-01-14.")]
Days = Annotated[float | None, typer.Option(metavar="N", help="Days to simulate.")]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a study key.")
]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 1 if an audit fails.")]
Scenarios = Annotated[
    list[str] | None, typer.Option("--scenario", metavar="NAME", help="Only these scenarios.")
]


def overrides_of(texts: Set, start: Start = None, days: Days = None) -> dict[str, Any]:
    from cosim.api import with_period
    from cosim.study.overrides import parse_assignment, parse_value

    pairs = [parse_assignment(text, "--set") for text in texts or []]
    return with_period({k: parse_value(value, f"--set {k}") for k, value in pairs}, start, days)
