"""The keys for buildings and their devices."""

from typing import Annotated

from pydantic import (
    Field,
)

from cosim.study.keys.fields import Formula, Section

MAX_BUILDINGS = 5000


class Device(Section):
    model: str
    buildings: list[str] | None = None
    prefix: str = ""
    parameters: dict[str, Formula] = {}
    inputs: dict[str, Formula] = {}
    outputs: dict[str, str] = {}
    setpoints: dict[str, str] = {}


class District(Section):
    buildings: Annotated[int, Field(ge=1, le=MAX_BUILDINGS)] | None = None
    table: str | None = None
    devices: dict[str, Device] = {}
    plant: dict[str, Device] = {}
    constants: dict[str, Formula] = {}
    totals: dict[str, Formula] = {}
