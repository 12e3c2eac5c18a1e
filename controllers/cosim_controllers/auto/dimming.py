"""A grid operator's emergency control, after section 14a of the German Energy Industry Act."""

import math
from typing import Any

import numpy as np

import cosim
from cosim_controllers.checks import number

_AT_CAP = 0.95  # of the cap; it includes a wallbox at its least current


class Dimming(cosim.DistrictController):
    """Caps every device that offers its `power_limit_kw` once a transformer is overloaded.

    The cap itself ends the overload, so the measured loading cannot tell when to lift it. It is
    lifted when the loading with the withheld power added has been below `release_pct` for `hold_h`.
    """

    horizon_s = 0
    outputs = ("dimming_on",)
    required_sensors = ("trafo_loading_pct", "import_kw")

    def __init__(
        self,
        limit_kw: float = 4.2,
        overload_pct: float = 100,
        release_pct: float | None = None,
        hold_h: float = 0.5,
    ) -> None:
        self._limit_kw = number("limit_kw", limit_kw)
        self._overload_pct = number("overload_pct", overload_pct, 1)
        release_pct = 0.9 * self._overload_pct if release_pct is None else release_pct
        self._release_pct = number("release_pct", release_pct, 0, self._overload_pct)
        self._hold_s = 3600 * number("hold_h", hold_h, 0, 8760)
        self._on, self._calm_s, self._pct_per_kw = False, 0, 0.0

    def setup(self, district: cosim.District) -> None:
        self._capped_kw: dict[str, Any] = {}
        self._free_kw: dict[str, Any] = {}
        self._loads: dict[tuple[str, ...], str | None] = {}  # a device's powers, and its dimmed_kw
        for row, site in [(None, district), *enumerate(district.buildings)]:
            for device in site.devices:
                if (name := device.setpoints.get("power_limit_kw")) is None:
                    continue
                least_kw, most_kw = site.setpoints[name]
                free_kw = site.parameters.get(f"{device.name}.power_limit_kw", min(most_kw, 1e7))
                capped_kw = max(least_kw, min(self._limit_kw, free_kw))
                for limits, value in (self._free_kw, free_kw), (self._capped_kw, capped_kw):
                    if row is None:
                        limits[name] = value
                    else:
                        limits.setdefault(name, [0.0] * len(district.buildings))[row] = value
                meter = site.meters["power"]
                if powers := tuple(s for s in device.outputs.values() if meter.get(s, 0) > 0):
                    self._loads[powers] = device.outputs.get("dimmed_kw")
        if not self._free_kw:
            raise cosim.InputError(
                "this controller needs the input power_limit_kw as a setpoint, but no device "
                "offers it; add one, such as `setpoints: {car_limit_kw: power_limit_kw}`"
            )
        self._highest_kw: dict[tuple[str, ...], Any] = dict.fromkeys(self._loads, 0.0)

    def _withheld_kw(self, sensors: dict[str, Any]) -> float:
        """A controller that knows the cap asks for no more, and then `dimmed_kw` shows nothing.

        So a device that runs at its cap is taken to want the most that it has ever drawn.
        """
        total_kw = 0.0
        for powers, dimmed in self._loads.items():
            power_kw = sum(sensors[name] for name in powers)
            self._highest_kw[powers] = highest_kw = np.fmax(self._highest_kw[powers], power_kw)
            rebound_kw = (highest_kw - power_kw) * (power_kw >= _AT_CAP * self._limit_kw)
            total_kw += np.nansum(np.fmax(rebound_kw, sensors[dimmed] if dimmed else 0.0))
        return float(total_kw)

    def step(self, obs: cosim.Observation) -> dict[str, Any]:
        loading_pct, import_kw = obs.sensors["trafo_loading_pct"], obs.sensors["import_kw"]
        wanted_kw = import_kw + self._withheld_kw(obs.sensors)
        # Less consumption would only worsen an overload by export.
        if loading_pct > self._overload_pct and import_kw > 0:
            self._on, self._calm_s, self._pct_per_kw = True, 0, loading_pct / import_kw
        elif self._on and not math.isnan(import_kw):  # a failed power flow changes nothing
            calm = bool(wanted_kw * self._pct_per_kw < self._release_pct)
            self._calm_s = self._calm_s + self.district.step_s if calm else 0
            self._on = not calm or self._calm_s < self._hold_s
        return (self._capped_kw if self._on else self._free_kw) | {"dimming_on": float(self._on)}
