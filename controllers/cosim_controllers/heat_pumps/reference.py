"""The reference controller of Fink et al. 2015."""

import cosim
from cosim_controllers.checks import number
from cosim_controllers.heat_pumps.systems import LEVELS, Systems
from cosim_controllers.numerics import Floats


class Reference(cosim.DistrictController):
    """A thermostat on each buffer of a heat-pump house, so that the pumps follow the demand."""

    horizon_s = 0
    required_sensors = LEVELS

    def __init__(self, level: float = 0.5) -> None:
        self._level = number("level", level, most=1)

    def setup(self, district: cosim.District) -> None:
        self._systems = Systems(district)

    def step(self, obs: cosim.Observation) -> dict[str, Floats]:
        systems = self._systems
        return systems.setpoints(systems.level_kwh(obs) < self._level * systems.capacity_kwh)

    def get_state(self) -> None:
        """It has none."""
