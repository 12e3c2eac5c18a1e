"""The keys for the electric grid."""

from typing import Annotated, Literal

from pydantic import (
    Field,
)

from cosim.study.keys.fields import Formula, Positive, Section


class Grid(Section):
    file: str | None = None
    solver: Literal["fast", "pandapower"] = "fast"
    building_kw: Formula = 0.0
    plant_kw: Formula = 0.0
    power_factor: Annotated[float, Field(gt=0, le=1)] = 0.95
    design_kw: Formula = 15.0
    plant_design_kw: Formula = 0.0
    buildings_per_feeder: Annotated[int, Field(ge=1)] = 5
    spacing_m: Positive = 50
    service_m: Positive = 20
