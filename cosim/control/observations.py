"""Sensors and forecasts as arrays for many controllers, and as the observation that each gets."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from cosim.arrays import Floats
from cosim.control.instance import ControllerInstance
from cosim.control.interface import Observation
from cosim.errors import InputError, suggest


@dataclass(frozen=True)
class SignalNames:
    """The columns of a batch. Sensors list the buildings' signals first."""

    building_sensors: tuple[str, ...]
    district_sensors: tuple[str, ...]
    building_forecasts: tuple[str, ...] = ()
    district_forecasts: tuple[str, ...] = ()

    @property
    def sensors(self) -> tuple[str, ...]:
        return self.building_sensors + self.district_sensors

    def check(self, instance: ControllerInstance) -> None:
        """Refuses a controller that requires a signal which is not among these."""
        controller, assignment = instance.controller, instance.assignment
        forecasts = self.building_forecasts + self.district_forecasts
        lacking = [
            f"the {kind} {', '.join(_explained(name, required, known) for name in missing)}"
            for kind, required, known in [
                ("sensors", controller.required_sensors, self.sensors),
                ("forecasts", controller.required_forecasts, forecasts),
            ]
            if (missing := [name for name in required if name not in known])
        ]
        if lacking:
            who = "a guard does not get here" if assignment.guards else "this district lacks"
            raise InputError(
                f"{assignment.place}: {assignment.use} needs {' and '.join(lacking)}, which {who}; "
                "add the devices, profiles or tariff that give them, or choose another controller"
            )


def _explained(name: str, required: Collection[str], known: Collection[str]) -> str:
    if not isinstance(required, Mapping):
        return name
    return f"{name} (for {required[name]}; {suggest(name, known)})"


class ObservationBatch(NamedTuple):
    """What some controllers see at one time, with a row for each of their buildings, in order."""

    numbers: Sequence[int]
    sensors: Floats  # (buildings, signals)
    forecast: Floats  # (buildings, signals, periods)
    district_forecast: Floats  # (signals, periods)


def observations(
    time: datetime,
    names: SignalNames,
    batch: ObservationBatch,
    instances: Mapping[int, ControllerInstance],
) -> Iterator[tuple[int, Observation]]:
    batch.district_forecast.flags.writeable = False  # all buildings share it
    shared = dict(zip(names.district_forecasts, batch.district_forecast, strict=False))
    sensor_names, values, first = names.sensors, batch.sensors.tolist(), 0
    for number in batch.numbers:
        instance = instances[number]
        stop = first + len(instance.assignment.rows)
        sensors = dict(zip(sensor_names, values[first], strict=False))
        if instance.is_district:
            by_signal = batch.sensors[first:stop, : len(names.building_sensors)].T.copy()
            sensors.update(zip(names.building_sensors, by_signal, strict=True))
            own = batch.forecast[first:stop].swapaxes(0, 1)
            forecast = dict(zip(names.building_forecasts, own, strict=True)) | shared
        else:
            forecast, own = shared.copy(), batch.forecast[first]
            for column, name in enumerate(names.building_forecasts):
                forecast[name] = own[column]
        yield number, Observation(time, instance.assignment.site.name, sensors, forecast)
        first = stop
