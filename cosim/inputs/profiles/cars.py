"""The profile shapes `car_stay` and `car_need`: seeded stays of a car at home.

The numbers follow half of the users in the Norwegian charges of Sørensen et al. 2024.
"""

from bisect import bisect
from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta

import numpy as np
from numpy.random import Generator

from cosim.arrays import Floats, Ints
from cosim.clock import DAY_S, Clock
from cosim.errors import InputError
from cosim.inputs.profiles.stays import Stays
from cosim.inputs.times.zones import localise, time_zone

DEFAULTS = {"charges_per_week": 3.3, "charger_kw": 11.0, "capacity_kwh": 60.0, "car": 1.0}
SIGNALS = {"car_stay": Stays.stay_h, "car_need": Stays.need_kwh}

_WEEKDAYS = np.array([15, 15, 15, 15, 14.5, 12.5, 13]) / 100
# Hours at which these shares of a day's arrivals, and of the departures after a night, have
# passed; for working days, and for weekends. A day runs from 4:00 to 28:00.
_SHARES = (0, 0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.98, 1)
_ARRIVAL_H = (
    (4.0, 6.2, 11.8, 14.6, 15.8, 16.6, 17.6, 18.8, 20.0, 21.2, 22.7, 25.9, 28.0),
    (4.0, 5.1, 11.2, 13.5, 15.1, 16.4, 17.6, 18.7, 19.8, 21.2, 23.1, 26.7, 28.0),
)
_DEPARTURE_H = (
    (4.0, 5.2, 6.4, 6.8, 7.3, 7.7, 8.3, 9.2, 10.7, 12.6, 15.4, 19.4, 27.6),
    (4.2, 6.7, 8.8, 9.8, 10.7, 11.4, 12.1, 13.1, 14.0, 15.5, 17.5, 20.9, 26.3),
)
_OVERNIGHT = ((4, 9, 12, 14.5, 17, 20, 22, 28), (0.08, 0.08, 0.21, 0.48, 0.61, 0.84, 0.94, 0.98))
_NIGHTS = (0.91, 0.06, 0.02, 0.01)  # the shares of stays of one night, two, and so on
_DAY_STAY_H, _DAY_STAY_SPREAD = 2.3, 0.85  # log-normal: the median, and the logarithm's deviation
_ENERGY_POWER, _ENERGY_SPREAD = 0.39, 0.60  # a need grows with the stay's length to this power
_USABLE = 0.8  # of charger_kw times the stay, which leaves room for the charger's loss
_AWAY_S = 3600  # at least, between stays
_MARGIN = timedelta(days=7)  # longer than any stay


def check_same_stays(generators: Sequence[tuple[str, Mapping[str, object]]]) -> None:
    """Each is a shape and its options, of which two decide when a car is there."""
    stays, needs = (
        {
            tuple(options.get(name, DEFAULTS[name]) for name in ("car", "charges_per_week"))
            for shape, options in generators
            if shape == wanted
        }
        for wanted in SIGNALS
    )
    if stays and needs and stays != needs:
        raise InputError(
            "the shapes car_stay and car_need tell of different stays; give both the same "
            "`car` and `charges_per_week`"
        )


def draw_stays(
    options: Mapping[str, float], clock: Clock, rng: Callable[[int], Generator]
) -> Stays:
    """Those of every local year near the clock. `rng` gives a year's random numbers."""
    first, last = (clock.start - _MARGIN).year, (clock.end + _MARGIN).year
    free_s, years = -np.inf, []
    for year in range(first - 1, last + 1):
        own = rng(year)
        times_s = _times_s(year, options["charges_per_week"], own)
        times_s = localise(times_s.ravel(), time_zone(clock.zone)).utc_s
        arrival_s, departure_s = np.maximum.accumulate(times_s).reshape(-1, 2).T
        kept = (arrival_s >= free_s) & (departure_s > arrival_s)
        free_s = departure_s.max(initial=0) + _AWAY_S
        if year >= first:
            arrival_s, departure_s = arrival_s[kept], departure_s[kept]
            needs_kwh = _needs_kwh(options, (departure_s - arrival_s) / 3600, own)
            years.append((arrival_s, departure_s, needs_kwh))
    return Stays(*map(np.concatenate, zip(*years, strict=True)))


def _times_s(year: int, per_week: float, rng: Generator) -> Ints:
    """A row of arrival and departure for each stay, on the wall clock."""
    days = np.arange(*((date(y, 1, 1) - date(1970, 1, 1)).days for y in (year, year + 1)))
    count = max(round(per_week * len(days) / 7), 1)
    weekday = rng.choice(7, count, p=_WEEKDAYS)

    def hour(table: tuple[tuple[float, ...], ...], day: Ints) -> Floats:
        share = rng.random(count)
        working, weekend = (np.interp(share, _SHARES, row) for row in table)
        return np.where(day % 7 < 5, working, weekend)

    arrival_h = hour(_ARRIVAL_H, weekday)
    nights = 1 + rng.choice(len(_NIGHTS), count, p=_NIGHTS)
    departure_h = np.where(
        rng.random(count) < np.interp(arrival_h, *_OVERNIGHT),
        24 * nights + hour(_DEPARTURE_H, weekday + nights),
        arrival_h + rng.lognormal(np.log(_DAY_STAY_H), _DAY_STAY_SPREAD, count).clip(0.1, 20),
    )
    spans_s = 60 * np.round(60 * np.column_stack([arrival_h, departure_h])).astype(np.int64)
    # A stay that overlaps another moves to another week, which keeps the hours' distributions.
    midnights_s = [(days[(days + 3) % 7 == day] * DAY_S).tolist() for day in range(7)]
    edges_s: list[int] = []
    tries = rng.random((count, 20)).tolist()
    for day, (from_s, to_s), weeks in zip(weekday.tolist(), spans_s.tolist(), tries, strict=True):
        for week in weeks:
            midnight_s = midnights_s[day][int(week * len(midnights_s[day]))]
            place = bisect(edges_s, midnight_s + from_s - _AWAY_S)
            if place % 2 == 0 and place == bisect(edges_s, midnight_s + to_s + _AWAY_S):
                edges_s[place:place] = midnight_s + from_s, midnight_s + to_s
                break
    return np.array(edges_s, dtype=np.int64).reshape(-1, 2)


def _needs_kwh(options: Mapping[str, float], stay_h: Floats, rng: Generator) -> Floats:
    """Random needs that add up to the yearly total, each within its stay and the battery."""
    most_kwh = np.minimum(_USABLE * options["charger_kw"] * stay_h, options["capacity_kwh"])
    if most_kwh.sum() < options["yearly_kwh"]:
        raise InputError(
            f"yearly_kwh is {options['yearly_kwh']:g}, but the year's {len(stay_h)} stays hold "
            f"only {most_kwh.sum():.0f} kWh; lower it, or raise charges_per_week, charger_kw or "
            "capacity_kwh"
        )
    weights = stay_h**_ENERGY_POWER * rng.lognormal(0, _ENERGY_SPREAD, len(stay_h))
    # The total is linear in the weights' factor between those at which one more stay is full.
    factors = np.append(0, np.sort(most_kwh / weights))
    totals_kwh = np.minimum(factors[:, np.newaxis] * weights, most_kwh).sum(axis=1)
    factor = np.interp(options["yearly_kwh"], totals_kwh, factors)
    return np.asarray(np.minimum(factor * weights, most_kwh))
