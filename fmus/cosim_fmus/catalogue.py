"""The FMUs that were compiled when this package was built."""

import zipfile
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

from cosim_fmus import archive, declaration

_BUILT = Path(__file__).parent / "built"


def models() -> dict[str, str]:
    """Each model's name and its one-line description."""
    return {name: declared(name).description for name in _names()}


def fmu_path(name: str) -> Path:
    names = _names()
    if not names:
        raise FileNotFoundError(f"{_BUILT} holds no FMUs; install the package to compile them")
    if name not in names:
        raise KeyError(f"there is no model '{name}'; choose from {', '.join(names)}")
    return _BUILT / f"{name}.fmu"


def variables(name: str) -> list[declaration.Variable]:
    """The model's variables, in the order of their value references."""
    return declared(name).variables()


@cache
def declared(name: str) -> declaration.Model:
    with zipfile.ZipFile(fmu_path(name)) as fmu:
        return declaration.parse(name, fmu.read(archive.DECLARATION).decode())


def model_module(name: str, module: str) -> ModuleType | None:
    """The Python file fmus/NAME/MODULE.py, if that model has one."""
    path = f"cosim_fmus.{name}.{module}"
    try:
        return import_module(path) if name in _names() else None
    except ModuleNotFoundError as error:
        if not path.startswith(error.name or path):
            raise
        return None


def _names() -> list[str]:
    return sorted(path.stem for path in _BUILT.glob("*.fmu"))
