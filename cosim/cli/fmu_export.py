"""`cosim fmu export`."""

from pathlib import Path
from typing import Annotated

import typer


def export(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="A model of `cosim list`, controller or grid.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.fmu", help="The file to write.")],
    fmi: Annotated[int, typer.Option(metavar="2|3", help="The version of FMI.")] = 2,
    study: Annotated[
        str | None,
        typer.Option("--study", metavar="STUDY", help="For heat_network, controller and grid."),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="A scenario of the study.")
    ] = None,
    building: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose controller; by default the first's.")
    ] = None,
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a study key.")
    ] = None,
) -> None:
    """Write a model, a controller or a grid as a co-simulation FMU."""
    from cosim.interfaces.fmu_export.command import export_fmu
    from cosim.study.overrides import parse_assignment, parse_value

    pairs = [parse_assignment(text, "--set") for text in changes or []]
    overrides = {key: parse_value(value, f"--set {key}") for key, value in pairs}
    note = export_fmu(model, out, fmi, study, scenario, building, overrides)
    print(f"Wrote {out}. {note}".rstrip())
