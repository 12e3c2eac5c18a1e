"""Observations and actions as flat vectors, with a name for each entry."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from cosim.arrays import Floats
from cosim.control.interface import Building, District, Observation
from cosim.errors import InputError, Problems, suggest
from cosim.formula import Lookup, evaluate

HOUR = "hour_of_day"


class Observations:
    """Sensors, then forecasts. A building has no entry for a device that it lacks."""

    def __init__(
        self,
        district: District,
        first: Observation,
        sensors: Sequence[str],
        forecast: Mapping[str, int],
    ) -> None:
        self._sensors, self._forecast, self._zone = sensors, forecast, ZoneInfo(district.zone)
        chosen = [
            ("sensor", sensors, [*first.sensors, HOUR]),
            ("forecast", forecast, first.forecast),
        ]
        if unknown := [
            f"there is no {kind} '{name}'; {suggest(str(name), known)}"
            for kind, names, known in chosen
            for name in names
            if name not in known
        ]:
            raise InputError(*unknown)
        if not (sensors or forecast):
            raise InputError("the agent would see nothing; name a sensor or a forecast")

        def owners(values: Any) -> list[str]:
            return [site.name for site in district.buildings] if np.ndim(values) else ["district"]

        names = [f"{owner}.{n}" for n in sensors for owner in owners(first.sensors.get(n))] + [
            f"{owner}.{name}[{k}]"
            for name, steps in forecast.items()
            for owner in owners(first.forecast[name][..., 0])
            for k in range(steps)
        ]
        self._kept = np.flatnonzero(~np.isnan(self._all(first)))
        self.names = [names[index] for index in self._kept]

    def _all(self, obs: Observation) -> Floats:
        local = obs.time.astimezone(self._zone)
        sensors = {HOUR: local.hour + local.minute / 60 + local.second / 3600} | obs.sensors
        parts = [sensors[name] for name in self._sensors]
        parts += [obs.forecast[name][..., :steps] for name, steps in self._forecast.items()]
        return np.concatenate(parts, axis=None)

    def vector(self, obs: Observation) -> Floats:
        return self._all(obs)[self._kept]


class Actions:
    """An entry for each chosen setpoint in each place that has it."""

    def __init__(
        self, district: District, chosen: Sequence[str] | Mapping[str, Any] | None
    ) -> None:
        self._district = district
        of_buildings = [name for site in district.buildings for name in site.setpoints]
        if not isinstance(chosen, Mapping):
            chosen = dict.fromkeys(of_buildings or district.setpoints if chosen is None else chosen)
        problems, known = Problems(), {*of_buildings, *district.setpoints}
        if not chosen:
            problems.add(f"setpoints: the agent would set nothing; {suggest('', known)}")
        self._entries: list[tuple[str, int | None]] = []
        self.names: list[str] = []
        ranges = []
        for name, narrowed in chosen.items():
            if name not in known:
                problems.add(f"there is no setpoint '{name}'; {suggest(str(name), known)}")
            with problems.gather(f"setpoints: {name}"):
                for row, site in self._having(name):
                    ranges.append(_range(site, name, narrowed))
                    self._entries.append((name, row))
                    self.names.append(f"{site.name}.{name}")
        problems.raise_any()
        self._low, self._high = np.array(ranges).T

    def _having(self, name: str) -> Iterator[tuple[int | None, Building]]:
        if name in self._district.setpoints:
            yield None, self._district
        else:
            sites = enumerate(self._district.buildings)
            yield from ((row, site) for row, site in sites if name in site.setpoints)

    def setpoints(self, action: Any) -> tuple[dict[str, Any], int]:
        """The answer of a district controller, and how many entries had to be clipped."""
        try:
            given = np.asarray(action, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"the action must hold numbers, but is {action!r:.80}") from None
        if given.shape != self._low.shape:
            raise InputError(f"the action must have the shape {self._low.shape}, not {given.shape}")
        if len(bad := np.flatnonzero(~np.isfinite(given))):
            raise InputError(
                f"the action for {self.names[bad[0]]} is {given[bad[0]]}; give -1 to 1"
            )
        values = self._low + (given.clip(-1, 1) + 1) / 2 * (self._high - self._low)
        answer: dict[str, Any] = {}
        for (name, row), value in zip(self._entries, values.tolist(), strict=True):
            if row is None:
                answer[name] = value
            elif name in answer:
                answer[name][row] = value
            else:
                answer[name] = [value] * len(self._district.buildings)
        return answer, int((abs(given) > 1).sum())


def _range(site: Building, name: str, narrowed: Any) -> tuple[float, float]:
    lowest, highest = low, high = site.setpoints[name]
    if narrowed is not None:
        if not isinstance(narrowed, tuple | list) or len(narrowed) != 2:
            raise InputError(f"give the range as (low, high), not {narrowed!r:.60}")
        low, high = (float(evaluate(end, _parameters(site))) for end in narrowed)
    elif not math.isfinite(high - low):
        raise InputError(f"it declares no range; give setpoints={{'{name}': (low, high)}}")
    if not (lowest <= low <= high <= highest and math.isfinite(high - low)):
        raise InputError(
            f"the range {low:g} to {high:g} of {site.name} must rise, and lie within "
            f"{lowest:g} to {highest:g}"
        )
    return low, high


def _parameters(site: Building) -> Lookup:
    def lookup(name: str) -> float:
        if name not in site.parameters:
            raise InputError(f"{site.name} has no '{name}'; {suggest(name, site.parameters)}")
        return np.float64(site.parameters[name])

    return lookup
