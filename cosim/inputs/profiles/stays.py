"""A car's stays at its wallbox, and the two signals that tell them to the model `car`."""

from dataclasses import dataclass

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.clock import Clock


@dataclass(frozen=True)
class Stays:
    """In order and without overlap, in seconds since 1970."""

    arrival_s: Ints
    departure_s: Ints
    energy_kwh: Floats

    def stay_h(self, clock: Clock) -> Floats:
        """The time from each step's start to the departure, and 0 while the car is away."""
        departure_s, _ = self._by_step(clock)
        hours: Floats = departure_s.clip(0) / 3600
        # The car takes an unchanged value for the same stay, so two alike in a row must differ.
        twin = np.flatnonzero((hours[1:] == hours[:-1]) & (hours[1:] > 0))
        odd = (round(clock.start.timestamp()) // clock.step_s + twin) % 2
        hours[twin + odd] *= 1 - 1e-6
        return hours

    def need_kwh(self, clock: Clock) -> Floats:
        return self._by_step(clock)[1]

    def _by_step(self, clock: Clock) -> tuple[Floats, Floats]:
        """Seconds to the departure, and the need.

        A step belongs to the first stay that touches it. A stay that is left without a step is
        joined to the one before, so that no energy is lost.
        """
        if not len(self.arrival_s):
            return np.zeros(clock.steps), np.zeros(clock.steps)
        start_s, ticks = round(clock.start.timestamp()), np.arange(clock.steps)
        stops = -((start_s - self.departure_s) // clock.step_s)
        stops, firsts, counts = np.unique(stops, return_index=True, return_counts=True)
        own = np.searchsorted(stops, ticks, "right").clip(max=len(stops) - 1)
        arrivals = (self.arrival_s[firsts] - start_s) // clock.step_s
        present = (arrivals[own] <= ticks) & (ticks < stops[own])
        left_s = self.departure_s[firsts + counts - 1][own] - start_s - ticks * clock.step_s
        need_kwh = np.add.reduceat(self.energy_kwh, firsts)[own]
        return np.where(present, left_s, 0.0), np.where(present, need_kwh, 0.0)
