"""Co-simulation of controllers, heat networks and power grids.

The names in `__all__` are the public interface. Submodules are private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cosim import moved as _moved  # noqa: F401 (old import paths work from here on)
from cosim.user_code import finder as _finder  # noqa: F401 (and the time of each import is noted)

if TYPE_CHECKING:
    from cosim.api import run, run_campaign
    from cosim.control.interface import (
        Building,
        Controller,
        Device,
        District,
        DistrictController,
        Observation,
    )
    from cosim.control.planning import DevicePlan, DeviceRules, DeviceView, PlanningModel
    from cosim.errors import InputError, RunError
    from cosim.forecast.forecasters import Forecaster
    from cosim.interfaces.gym import make_env
    from cosim.optimise.batch.solver import BatchSolver
    from cosim.optimise.model import CompiledModel
    from cosim.results.campaign_folder import Campaign
    from cosim.results.run_folder import Run, load_run
    from cosim.study.load import Study, load_study

__all__ = [
    "BatchSolver",
    "Building",
    "Campaign",
    "CompiledModel",
    "Controller",
    "Device",
    "DevicePlan",
    "DeviceRules",
    "DeviceView",
    "District",
    "DistrictController",
    "Forecaster",
    "InputError",
    "Observation",
    "PlanningModel",
    "Run",
    "RunError",
    "Study",
    "load_run",
    "load_study",
    "make_env",
    "run",
    "run_campaign",
]

# Imported on first use, lightest first, so that the command line and workers start at once.
_MODULES = (
    "errors",
    "results.run_folder",
    "control.interface",
    "control.planning",
    "forecast.forecasters",
    "study.load",
    "optimise.batch.solver",
    "api",
    "interfaces.gym",
    "optimise.model",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in _MODULES:
            if value := getattr(import_module(f"cosim.{module}"), name, None):
                globals()[name] = value
                return value
    raise AttributeError(f"module 'cosim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
