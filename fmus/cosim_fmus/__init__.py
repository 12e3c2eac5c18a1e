"""The shipped FMUs and the variables that they declare."""

from pathlib import Path as _Path

from cosim_fmus.catalogue import fmu_path, models, variables
from cosim_fmus.declaration import Variable
from cosim_fmus.network import Pipe, Topology, pack_network

__all__ = ["Pipe", "Topology", "Variable", "fmu_path", "models", "pack_network", "variables"]

if (_Path(__file__).parents[1] / "shared/model.h").exists():
    __path__.append(str(_Path(__file__).parents[1]))  # in a checkout, the models lie beside it
