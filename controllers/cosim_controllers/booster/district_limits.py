"""The headroom that the district leaves its rods and preheaters, learnt from its two meters."""

import numpy as np

from cosim_controllers.booster.admm import HEAT, POWER, Limits
from cosim_controllers.numerics import Floats

MEMORY_DAYS = 14
LIMIT_SHARE = np.array([1.0, 0.9])  # the source needs some headroom to charge its pipes
NEAR_S = 7200
CLOUD_SHARE = 1 / 3
SETTLING_S = 7200
FIRST_DAY_SWING = 1.5  # the rise beyond the record to prepare for, over the present gap to it
# For each kW that the rods plan beyond their headroom, preheaters get more and rods less.
MORE_HEAT, LESS_POWER = 3.0, 0.5


class DistrictLimits:
    """Compares the transformer's and the heat source's meters with what was announced.

    A limit that is not given follows the highest load so far without rods and preheaters, from
    `highest_kw` up: they are then never the cause of a new peak.
    """

    # A checkpoint without these two is past its first day, and has no heat to spare for a day.
    _unseen_steps = 0
    _last_day_heat_kw: tuple[float, ...] = (np.inf,)

    def __init__(
        self, given_kw: Floats, highest_kw: Floats, export_kw: float, reserve: float, step_s: int
    ) -> None:
        self._given_kw, self._highest_kw, self._export_kw = given_kw, highest_kw, export_kw
        self._reserve, self._step_s, self._day = reserve, step_s, max(86400 // step_s, 1)
        self._errors_kw = np.zeros((2, MEMORY_DAYS, self._day))  # (source, day, time)
        self._offset_kw = np.zeros(2)  # losses, the pump, and whatever else nobody announces
        self._announced_kw: tuple[Floats, Floats] | None = None
        self._steps, self._unseen_steps, self._last_day_heat_kw = 0, self._day, ()

    @property
    def limit_kw(self) -> Floats:
        return np.where(np.isnan(self._given_kw), LIMIT_SHARE * self._highest_kw, self._given_kw)

    def announce(self, fixed_kw: Floats, flexible_kw: Floats) -> None:
        self._announced_kw = fixed_kw, flexible_kw
        heat_kw = float(fixed_kw[HEAT] + self._offset_kw[HEAT])
        self._last_day_heat_kw = (*self._last_day_heat_kw, heat_kw)[-self._day :]
        self._unseen_steps = max(self._unseen_steps - 1, 0)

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

    def headroom(self, fixed_kw: Floats, pv_kw: Floats, rods_kw: Floats | float = 0) -> Limits:
        """The reserve is the worst recent error near each time of day, or a cloud.

        `rods_kw` is the sum of the last plans.
        """
        near = NEAR_S // self._step_s
        times = (
            self._steps + np.arange(fixed_kw.shape[1]) + np.arange(-near, near + 1)[:, np.newaxis]
        )
        worst_kw = self._errors_kw.max(axis=1).take(times, axis=1, mode="wrap").max(axis=1)
        worst_kw[POWER] = np.maximum(worst_kw[POWER], CLOUD_SHARE * pv_kw)
        expected_kw = fixed_kw + self._offset_kw[:, np.newaxis]
        most_kw = self.limit_kw[:, np.newaxis] - expected_kw - self._reserve * worst_kw.clip(0)
        gap_kw = (self._highest_kw[:, np.newaxis] - expected_kw).clip(0)
        if np.isnan(self._given_kw[POWER]):
            self._expect_first_peak(most_kw, gap_kw[POWER, 0])
        if np.isnan(self._given_kw[HEAT]):
            self._spare_the_grid(most_kw, gap_kw[HEAT], rods_kw)
        least_kw = np.zeros_like(most_kw)
        least_kw[POWER] = -self._export_kw - expected_kw[POWER]
        return Limits(np.minimum(least_kw, most_kw), most_kw)

    def _expect_first_peak(self, most_kw: Floats, gap_kw: float) -> None:
        """Forecasts know no peak in hours that they have not seen, so tanks charge in a lull."""
        unseen_share = self._unseen_steps / self._day
        most_kw[POWER, 1 : self._unseen_steps] = -FIRST_DAY_SWING * unseen_share * gap_kw

    def _spare_the_grid(self, most_kw: Floats, gap_kw: Floats, rods_kw: Floats | float) -> None:
        """Far from its record, the source gives up its headroom before the grid does its reserve.

        Both limits are soft, so the price of heat would otherwise push the rods into that reserve.
        """
        heat_kw = max((self.limit_kw[HEAT], *self._last_day_heat_kw))
        spare_kw = gap_kw.clip(max=max(self._highest_kw[HEAT] - heat_kw, 0))
        beyond_kw = (rods_kw - most_kw[POWER].clip(0)).clip(0)
        most_kw[HEAT] += np.minimum(MORE_HEAT * beyond_kw, spare_kw)
        # Only the present step can meet a surprise: the later ones are planned again.
        most_kw[POWER, 0] -= LESS_POWER * min(beyond_kw[0], spare_kw[0])
