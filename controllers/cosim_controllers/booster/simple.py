"""The reference controller of Leitner et al. 2020, section 6.3.2."""

import cosim
from cosim_controllers.checks import number, require_setpoints


class Simple(cosim.Controller):
    """Fixed setpoints for the booster's preheater and its tank thermostat."""

    horizon_s = 0

    def __init__(self, preheat_c: float = 45.0, top_c: float = 55.0) -> None:
        self._setpoints = {
            "rod_kw": 0.0,
            "preheat_c": number("preheat_c", preheat_c, most=100),
            "top_c": number("top_c", top_c, most=100),
        }

    def setup(self, building: cosim.Building) -> None:
        require_setpoints(building, self._setpoints)

    def step(self, obs: cosim.Observation) -> dict[str, float]:
        return self._setpoints
