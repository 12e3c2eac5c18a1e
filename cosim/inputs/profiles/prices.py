"""Seeded day-ahead prices, which follow a residual load: demand less sun and wind."""

from collections.abc import Callable

import numpy as np

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.inputs.profiles.generated import seeded
from cosim.inputs.profiles.shapes import local_time
from cosim.inputs.times.resampling import calendar_years, resample
from cosim.inputs.weather.reference_years import WeatherSeries


def day_ahead(
    mean: float, std: float, clock: Clock, weather_for: Callable[[Clock], WeatherSeries], seed: int
) -> Floats:
    """Hourly prices on the clock's steps. Each calendar year has this mean and deviation."""
    prices = np.zeros(clock.steps)
    for year, ticks in calendar_years(clock):
        load = _residual_load(year, weather_for(year), seeded(seed, "day_ahead", year.start.year))
        hourly = load.reshape(-1, 4).mean(axis=1)
        hourly = mean + std * (hourly - hourly.mean()) / hourly.std()
        window = clock.window(ticks.start, ticks.stop)
        prices[ticks] += resample(hourly.repeat(4), year, window)
    return prices


def _residual_load(year: Clock, weather: WeatherSeries, rng: np.random.Generator) -> Floats:
    """In arbitrary units. The weights are ours; docs/heat-plant.md compares the result."""
    local, quarter = local_time(year)
    hour = (quarter + 0.5) / 4

    def bump(centre_h: float, width_h: float) -> Floats:
        return np.asarray(np.exp(-(((hour - centre_h + 12) % 24 - 12) ** 2) / (2 * width_h**2)))

    def weather_front(hours: int) -> Floats:
        knots = rng.standard_normal(year.steps // (4 * hours) + 2)
        return np.asarray(np.interp(np.arange(year.steps) / (4 * hours), range(len(knots)), knots))

    working = np.array([1, 1, 1, 1, 1, 0.4, 0])[local.dayofweek]
    daytime = bump(8.5, 1.8) + 0.7 * bump(13, 3) + 0.5 * bump(19, 2)
    demand = working * (0.4 + 0.8 * daytime) + 0.8 * bump(19.5, 2.5) - 0.3 * bump(3.5, 2)
    wind = 0.65 * weather_front(30) + 0.3 * weather_front(6)
    return np.asarray(demand - 1.3 * weather.ghi_w_m2 / 1000 - wind)
