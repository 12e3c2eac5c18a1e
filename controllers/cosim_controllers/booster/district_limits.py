"""The headroom that the district leaves its rods and preheaters, learnt from its two meters."""

import numpy as np

from cosim_controllers.booster.admm import POWER, Limits
from cosim_controllers.numerics import Floats

MEMORY_DAYS = 14
LIMIT_SHARE = np.array([1.0, 0.9])  # the source needs some headroom to charge its pipes
NEAR_S = 7200
CLOUD_SHARE = 1 / 3
SETTLING_S = 7200


class DistrictLimits:
    """Compares the transformer's and the heat source's meters with what was announced.

    A limit that is not given follows the highest load so far without rods and preheaters, from
    `highest_kw` up: they are then never the cause of a new peak.
    """

    def __init__(
        self, given_kw: Floats, highest_kw: Floats, export_kw: float, reserve: float, step_s: int
    ) -> None:
        self._given_kw, self._highest_kw, self._export_kw = given_kw, highest_kw, export_kw
        self._reserve, self._step_s, self._day = reserve, step_s, max(86400 // step_s, 1)
        self._errors_kw = np.zeros((2, MEMORY_DAYS, self._day))  # (source, day, time)
        self._offset_kw = np.zeros(2)  # losses, the pump, and whatever else nobody announces
        self._announced_kw: tuple[Floats, Floats] | None = None
        self._steps = 0

    @property
    def limit_kw(self) -> Floats:
        return np.where(np.isnan(self._given_kw), LIMIT_SHARE * self._highest_kw, self._given_kw)

    def announce(self, fixed_kw: Floats, flexible_kw: Floats) -> None:
        self._announced_kw = fixed_kw, flexible_kw

    def read(self, measured_kw: Floats) -> None:
        """A meter without a value, as after a failed power flow, teaches nothing."""
        if self._announced_kw is None:
            return
        fixed_kw, flexible_kw = self._announced_kw
        error_kw = np.nan_to_num(measured_kw - fixed_kw - flexible_kw - self._offset_kw)
        day, time = divmod(self._steps, self._day)
        # The very first forecast may have had no past to go by.
        self._errors_kw[:, day % MEMORY_DAYS, time] = error_kw = error_kw * (self._steps > 0)
        self._offset_kw += min(self._step_s / SETTLING_S, 1) * error_kw
        self._highest_kw = np.fmax(self._highest_kw, measured_kw - flexible_kw)
        self._steps += 1

    def headroom(self, fixed_kw: Floats, pv_kw: Floats) -> Limits:
        """The reserve is the worst recent error near each time of day, or a cloud."""
        near = NEAR_S // self._step_s
        times = (
            self._steps + np.arange(fixed_kw.shape[1]) + np.arange(-near, near + 1)[:, np.newaxis]
        )
        worst_kw = self._errors_kw.max(axis=1).take(times, axis=1, mode="wrap").max(axis=1)
        worst_kw[POWER] = np.maximum(worst_kw[POWER], CLOUD_SHARE * pv_kw)
        expected_kw = fixed_kw + self._offset_kw[:, np.newaxis]
        most_kw = self.limit_kw[:, np.newaxis] - expected_kw - self._reserve * worst_kw.clip(0)
        least_kw = np.zeros_like(most_kw)
        least_kw[POWER] = -self._export_kw - expected_kw[POWER]
        return Limits(np.minimum(least_kw, most_kw), most_kw)
