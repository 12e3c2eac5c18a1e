"""The shipped FMUs and the variables that they declare."""

from cosim_fmus.catalogue import fmu_path, models, variables
from cosim_fmus.declaration import Variable
from cosim_fmus.network import Pipe, Topology, pack_network

__all__ = ["Pipe", "Topology", "Variable", "fmu_path", "models", "pack_network", "variables"]
