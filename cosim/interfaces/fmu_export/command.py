"""Checks what was asked for, sets the study up, and writes the FMU."""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cosim_fmus
from cosim_fmus import archive, fmi3

from cosim.errors import InputError, Problems, suggest

if TYPE_CHECKING:
    from cosim.execution.setup import Setup
    from cosim.study.load import Case

_IN_PYTHON = ("controller", "grid")


def export_fmu(
    model: str,
    out: Path,
    fmi: int = 2,
    study: str | None = None,
    scenario: str | None = None,
    building: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> str:
    """Writes `out`, and returns what else the user needs to know."""
    _check(model, out, fmi, study, building, bool(scenario or overrides))
    note = ""
    if study is None:
        files = _read(cosim_fmus.fmu_path(model))
    else:
        with _set_up(study, scenario, overrides or {}, model) as (case, setup):
            if model == "controller":
                from cosim.interfaces.fmu_export.controller import pack_controller

                files, note = pack_controller(case, setup, building, out)
            elif model == "grid":
                from cosim.interfaces.fmu_export.grid import pack_grid

                files = pack_grid(case, setup)
            elif setup.district.topology:
                files = _heat_network(setup)
            else:
                raise InputError(f"{case.source}: there are no heat_network pipes to export")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        _check_free(out)  # setting up may have taken a while
        archive.write(fmi3.repack(files) if fmi == 3 else files, out)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from None
    return note


def _check(
    model: str, out: Path, fmi: int, study: str | None, building: str | None, varied: bool
) -> None:
    problems, known = Problems(), [*cosim_fmus.models(), *_IN_PYTHON]
    if model not in known:
        problems.add(f"there is no model '{model}'; {suggest(model, known)}")
    elif study and model not in (*_IN_PYTHON, "heat_network"):
        problems.add(f"--study: {model} is the same in every study; leave the flag out")
    if not study and (model in _IN_PYTHON or varied):
        problems.add("controller, grid, --scenario and --set need a study; add --study STUDY")
    if fmi not in (2, 3):
        problems.add(f"--fmi {fmi}: choose 2 or 3")
    elif fmi == 3 and model in _IN_PYTHON:
        problems.add(f"--fmi 3: a {model} is exported as FMI 2.0 only; leave the flag out")
    if building and model != "controller":
        problems.add("--building is only for a controller; leave it out")
    if out.suffix.lower() != ".fmu":
        problems.add(f"--out {out}: the name must end in .fmu")
    with problems.gather():
        _check_free(out)
    problems.raise_any()


def _check_free(out: Path) -> None:
    if out.exists() or out.is_symlink():
        raise InputError(f"{out} exists already; remove it, or choose another --out")


def _read(fmu: Path) -> dict[str, bytes]:
    with zipfile.ZipFile(fmu) as packed:
        return {name: packed.read(name) for name in packed.namelist()}


def _heat_network(setup: "Setup") -> dict[str, bytes]:
    """The library owns the start values, so the study's travel as a table beside it."""
    fmu = setup.district.fmus[-1]  # the network is stepped last
    rows = [f"{variable.name},{float(value)!r}\n" for variable, value in fmu.parameters]
    table = "".join(["name,value\n", *rows]).encode()
    return _read(fmu.archive.source) | {"documentation/parameters.csv": table}


@contextmanager
def _set_up(
    study: str, scenario: str | None, overrides: Mapping[str, Any], model: str
) -> Iterator[tuple["Case", "Setup"]]:
    from cosim.execution.setup import set_up
    from cosim.study.load import load_study

    loaded, problems = load_study(study), Problems()
    if model == "controller" and not scenario and len(loaded.scenarios) > 1:
        raise InputError(f"add --scenario: choose from {', '.join(loaded.scenarios)}")
    case = loaded._case(scenario or loaded.scenarios[0], overrides, problems)
    with ExitStack() as cleanup:
        yield case, set_up(case, cleanup, problems)
