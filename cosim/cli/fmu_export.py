"""`cosim fmu export`."""

from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.flags import Scenario, Set, overrides_of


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
    scenario: Scenario = None,
    building: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose controller; by default the first's.")
    ] = None,
    changes: Set = None,
) -> None:
    """Write a model, a controller or a grid as a co-simulation FMU."""
    from cosim.interfaces.fmu_export.command import export_fmu

    note = export_fmu(model, out, fmi, study, scenario, building, overrides_of(changes))
    print(f"Wrote {out}. {note}".rstrip())
