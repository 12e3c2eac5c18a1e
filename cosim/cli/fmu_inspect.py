"""`cosim fmu inspect`: what an FMU offers."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cosim.errors import InputError, suggest

if TYPE_CHECKING:
    from cosim.fmi.archive import Archive, Variable


def inspect(
    fmu: Annotated[str, typer.Argument(metavar="FMU", help="A path, or a shipped model.")],
    everything: Annotated[bool, typer.Option("--all", help="List local variables too.")] = False,
) -> None:
    """List an FMU's inputs, outputs and parameters, without running it."""
    import cosim_fmus

    from cosim.fmi.archive import describe
    from cosim.fmi.unzip import extract
    from cosim.system.folders import temporary_folder

    path = Path(fmu)
    if not path.is_file():
        if fmu not in cosim_fmus.models():
            hint = suggest(fmu, cosim_fmus.models())
            raise InputError(f"there is no file or shipped model '{fmu}'; {hint}")
        path = cosim_fmus.fmu_path(fmu)
    with temporary_folder() as folder:
        extract(path, folder)
        archive = describe(path, folder)
        lines = _summary(archive)
    for causality in ("input", "output", "parameter", *["local"] * everything):
        if rows := [_row(variable) for variable in archive.having(causality).values()]:
            rows.insert(0, [causality.upper(), "TYPE", "UNIT", "START", "RANGE", "DESCRIPTION"])
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
    for line in lines:  # an FMU's text must not steer the terminal
        print("".join(letter if letter.isprintable() else " " for letter in line))


def _summary(archive: "Archive") -> list[str]:
    model = archive.description
    offers = {"co-simulation": model.coSimulation, "model-exchange": model.modelExchange}
    try:
        archive.library()
        runs = "yes"
    except InputError as error:
        runs = f"no: {error}"
    return [
        f"{model.modelName}: FMI {model.fmiVersion}, from {model.generationTool or 'unknown'}",
        f"Interfaces: {', '.join(name for name, offer in offers.items() if offer)}",
        f"Platforms: {', '.join(archive.platforms) or 'none'}",
        f"Has a binary for this machine: {runs}",
        f"Instances in a process: {'one' if archive.single else 'any number'}",
        f"Checkpoints: {'yes' if archive.saveable else 'no, it cannot serialise its state'}",
    ]


def _row(variable: "Variable") -> list[str]:
    limits = ", ".join(f"{value}={name}" for name, value in variable.items.items())
    if not limits and (math.isfinite(variable.minimum) or math.isfinite(variable.maximum)):
        limits = f"{variable.minimum:g} to {variable.maximum:g}"
    return [
        variable.name,
        variable.kind,
        variable.unit.name + " (difference)" * variable.unit.relative,
        "" if variable.start is None else f"{variable.start:g}",
        limits,
        variable.note,
    ]
