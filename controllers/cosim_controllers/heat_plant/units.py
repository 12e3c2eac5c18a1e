"""The plant's `heat_generator` devices, as their controllers see them."""

from dataclasses import dataclass, fields

import numpy as np

import cosim
from cosim_controllers.numerics import Floats

STORE_SENSORS = ("store_usable_kwh", "store_free_kwh")


@dataclass(frozen=True)
class Unit:
    setpoint: str
    nominal_kw: float
    min_load: float
    electric: float
    efficiency: float
    carnot_share: float
    sink_c: float
    part_load_factor: float
    power_efficiency: float
    power_part_load_factor: float
    fuel_eur_kwh: float

    @property
    def least_kw(self) -> float:
        return self.min_load * self.nominal_kw

    def operating_points(self, source_c: Floats) -> tuple[Floats, Floats]:
        """Fuel cost in EUR/h and power drawn in kW, each with rows for the least and full load."""
        efficiency = np.full(len(source_c), self.efficiency)
        if self.carnot_share:
            lift_k = np.maximum(self.sink_c - source_c, 10)
            efficiency = self.carnot_share * (self.sink_c + 273.15) / lift_k
        driving_kw = np.outer(
            [self.least_kw / self.part_load_factor, self.nominal_kw], 1 / efficiency
        )
        generated = self.power_efficiency * np.array([[self.power_part_load_factor], [1]])
        fuel_eur_h = (1 - self.electric) * self.fuel_eur_kwh * driving_kw
        return fuel_eur_h, (self.electric - generated) * driving_kw


def find_units(district: cosim.District) -> list[Unit]:
    """In the study's order. The unit NAME has the setpoint NAME_kw."""
    keys, units = [field.name for field in fields(Unit)[1:]], []
    for setpoint in district.setpoints:
        names = [f"{setpoint.removesuffix('_kw')}.{key}" for key in keys]
        if all(name in district.parameters for name in names):
            units.append(Unit(setpoint, *(district.parameters[name] for name in names)))
    if not units:
        raise cosim.InputError(
            "this controller needs a `heat_generator` NAME under district.plant, with the setpoint "
            "NAME_kw, as in the study heat-plant"
        )
    return units
