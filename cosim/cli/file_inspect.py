"""`cosim inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.flags import overrides_of


def inspect_input(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Any input file of a study.")],
    keys: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Settle a key, such as zone or column."),
    ] = None,
) -> None:
    """Say what a file is taken to be, what is in doubt, and which keys read it in a study."""
    from cosim.cli.display import show_inspection
    from cosim.inspection.any_file import inspect_file

    show_inspection(file, inspect_file(file, overrides_of(keys)))
