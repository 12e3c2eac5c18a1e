"""Checks what was asked for, sets the study up, and writes the FMU."""

import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cosim_fmus
from cosim_fmus import archive, fmi3

from cosim.errors import InputError, Problems, suggest

if TYPE_CHECKING:
    from cosim.simulators.setup import Setup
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
        with _set_up(study, scenario, overrides or {}, model) as (case, setup, work):
            if model == "controller":
                from cosim.export.controller import pack_controller

                files, note = pack_controller(case, setup, building, out)
            elif model == "grid":
                from cosim.export.grid import pack_grid

                files = pack_grid(case, setup)
            elif topology := setup.blueprint.topology:
                files = _read(cosim_fmus.pack_network(topology, work / "exported.fmu"))
                _add_parameters(files, setup)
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


def _add_parameters(files: dict[str, bytes], setup: "Setup") -> None:
    """The library owns the start values, so the study's travel as a table beside it."""
    part = next(part for part in setup.blueprint.parts if part.name.endswith(".heat_network"))
    rows = [f"{variable.name},{float(value)!r}\n" for variable, value in part.parameters]
    files["documentation/parameters.csv"] = "".join(["name,value\n", *rows]).encode()


@contextmanager
def _set_up(
    study: str, scenario: str | None, overrides: Mapping[str, Any], model: str
) -> Iterator[tuple["Case", "Setup", Path]]:
    from cosim.simulators.setup import set_up
    from cosim.study.load import load_study

    loaded, problems = load_study(study), Problems()
    if model == "controller" and not scenario and len(loaded.scenarios) > 1:
        raise InputError(f"add --scenario: choose from {', '.join(loaded.scenarios)}")
    case = loaded._case(scenario or loaded.scenarios[0], overrides, problems)
    with ExitStack() as cleanup:
        work = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="cosim-")))
        yield case, set_up(case, work, cleanup, problems), work
