"""The grid's linear model as plain arrays, importable without pandapower."""

from dataclasses import dataclass

from cosim.arrays import Floats


@dataclass(frozen=True)
class GridModel:
    """A row's value is `idle + per_kw @ net_kw`, where the plant's power follows the buildings'.

    It is a signed loading in %, positive towards the loads, or a voltage in pu. In a three-phase
    grid, `per_kw` is for power on the building's own phase. For the part that `grid.balanced_kw`
    names, `per_balanced_kw` takes its place.
    """

    kinds: tuple[str, ...]  # "transformer", "line" or "voltage"
    names: tuple[str, ...]
    idle: Floats  # (row,)
    per_kw: Floats  # (row, building + 1)
    per_balanced_kw: Floats | None = None  # None in a balanced grid
