"""The keys for further mosaik simulators."""

from typing import Any, Self

from pydantic import model_validator

from cosim.study.keys.fields import Formula, Section


class Simulator(Section):
    use: str | None = None
    cmd: str | None = None
    connect: str | None = None
    init: dict[str, Any] = {}
    model: str
    create: dict[str, Any] = {}
    buildings: list[str] | bool = False
    inputs: dict[str, Formula] = {}
    outputs: dict[str, str] = {}
    setpoints: dict[str, str] = {}

    @model_validator(mode="after")
    def _one_way_to_start(self) -> Self:
        if sum(map(bool, (self.use, self.cmd, self.connect))) != 1:
            raise ValueError("give one of `use` (module:Class), `cmd` and `connect` (host:port)")
        return self
