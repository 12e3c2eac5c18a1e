"""The keys for buildings and their devices."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cosim.study.keys.control import Choice
from cosim.study.keys.fields import Formula, Section

MAX_BUILDINGS = 10_000


class WorkingFile(Section):
    file: str


class Device(Section):
    model: str | None = None
    file: str | None = None
    buildings: list[str] | str | None = None  # names, or a condition on the building table
    prefix: str = ""
    parameters: dict[str, Formula] = {}
    table: str | None = None
    inputs: dict[str, Formula] = {}
    outputs: dict[str, str] = {}
    setpoints: dict[str, str] = {}
    files: dict[str, WorkingFile] = {}
    interface: Literal["co-simulation", "model-exchange"] | None = None
    isolate: bool | None = None
    means: list[str] = []
    states: list[str] = []
    planning: Choice = Choice()

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        self._one_source()
        return self

    def _one_source(self) -> None:
        if (self.model is None) == (self.file is None):
            raise ValueError("give either `model`, a shipped model, or `file`, the path of an FMU")


class District(Section):
    buildings: Annotated[int, Field(ge=1, le=MAX_BUILDINGS)] | None = None
    table: str | None = None
    columns: dict[Literal["building"], str] = {}
    devices: dict[str, Device] = {}
    plant: dict[str, Device] = {}
    constants: dict[str, Formula] = {}
    totals: dict[str, Formula] = {}
