"""The keys for the heat network."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field

from cosim.study.keys.data import Title, Titles
from cosim.study.keys.devices import Device
from cosim.study.keys.fields import Formula, NotNegative, Positive

Column = Literal[
    "from", "to", "length_m", "dn", "inner_diameter_m", "wall_m", "insulation_m", "insulation_w_mk",
    "depth_m", "twin", "spacing_m", "roughness_mm", "loss_w_mk",
    "node", "x_m", "y_m", "z_m", "building",
]  # fmt: skip


class HeatNetwork(Device):
    model: str | None = "heat_network"
    pipes: str | None = None
    nodes: str | None = None
    layer: str | None = None
    where: dict[Title, Annotated[Titles, Field(min_length=1)]] = {}
    snap_m: Annotated[float, Field(ge=0.02, le=100)] = 0.5
    columns: dict[Column, str] = {}
    sources: Annotated[list[str], Field(min_length=1)] = ["source"]
    design_kw: Formula | None = None
    design_drop_k: Positive = 30
    service_pipe_m: NotNegative = 0
    supply_curve: list[tuple[float, Annotated[float, Field(ge=0, le=150)]]] = []

    def _one_source(self) -> None:
        if not self.file and (not self.pipes or self.model != "heat_network"):
            raise ValueError("give `pipes`, a table, or `file`, an FMU of the whole network")
        if self.table:
            raise ValueError("a heat network has no `table`; name the table of pipes in `pipes`")
        if any(a[0] >= b[0] for a, b in pairwise(self.supply_curve)):
            raise ValueError("supply_curve: list [outdoor_c, supply_c] from cold to warm")
