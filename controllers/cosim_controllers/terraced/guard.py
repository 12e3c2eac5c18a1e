"""The Set/Check loop of Betzold et al., as a guard."""

import cosim
from cosim_controllers.checks import number, parameters_of
from cosim_controllers.terraced.plant import pump_names


class SetCheck(cosim.DistrictController):
    """Forces the pumps on when the store runs out, and off when one runs past its setpoint."""

    def __init__(
        self, on_c: float = 27, margin_k: float = 0.3, safe_c: float = 30, off_k: float = 2
    ) -> None:
        self._on_c, self._safe_c = number("on_c", on_c), number("safe_c", safe_c, on_c, 90)
        self._margin_k, self._off_k = number("margin_k", margin_k), number("off_k", off_k)
        self._forcing = False
        self._given: dict[str, float] = {}

    def setup(self, district: cosim.District) -> None:
        self._names = pump_names(district)
        with parameters_of("terraced"):
            self._supply_c = district.parameters["store.supply_set_c"] + self._margin_k
        speeds = [f"{name}_speed" for name in self._names]
        self.required_sensors = ["store_top_c", "store_mean_c", "store_bottom_c", *speeds]

    def step(self, obs: cosim.Observation) -> dict[str, float]:
        now = obs.sensors
        low = now["store_mean_c"] <= self._on_c or now["store_top_c"] <= self._supply_c
        self._forcing = low or (self._forcing and now["store_mean_c"] < self._safe_c)
        answer = {}
        for name in self._names:
            set_c = now[f"{name}_set_c"]
            # A pump that has just got a lower setpoint is left time to stop by itself.
            overruns = now[f"{name}_speed"] > 0 and self._given.get(name) == set_c
            if self._forcing:
                set_c = max(set_c, self._safe_c)
            elif overruns and now["store_bottom_c"] > set_c + self._off_k:
                set_c = 0.0
            answer[f"{name}_c"] = self._given[name] = set_c
        return answer
