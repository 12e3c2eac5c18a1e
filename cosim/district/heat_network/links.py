"""A heat network's pipes and nodes under the names that its files give them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from cosim.arrays import Floats
from cosim.inputs.gis.projection import Projection


@dataclass(frozen=True)
class Link:
    """`given` holds what the table says of the bore; the size `dn` supplies the rest.

    An end without a name is "" until it is snapped. `route` has rows of x, y and z in metres.
    """

    start: str
    end: str
    length_m: float
    dn: int | None = None
    given: dict[str, float] = field(default_factory=dict)
    place: str = ""
    laying: dict[str, float] = field(default_factory=dict)
    route: Floats | None = field(default=None, compare=False)

    @property
    def short_place(self) -> str:
        """Without the folder, for warnings, which a run keeps."""
        return Path(self.place).name


@dataclass(frozen=True)
class Nodes:
    """`unnamed` are those that are called by their coordinates."""

    positions_m: dict[str, complex] = field(default_factory=dict)
    of_building: dict[str, str] = field(default_factory=dict)
    heights_m: dict[str, float] = field(default_factory=dict)
    unnamed: set[str] = field(default_factory=set)
    projection: Projection = field(default_factory=Projection)

    def name_places(self, places_m: list[complex]) -> list[str]:
        names = self.projection.spell(places_m)
        for name, place_m in zip(names, places_m, strict=True):
            if name not in self.positions_m:
                self.positions_m[name] = place_m
                self.unnamed.add(name)
        return names


def ends_of(links: list[Link]) -> set[str]:
    return {name for link in links for name in (link.start, link.end)}


def joined_nodes(links: list[Link]) -> Any:
    """The sets of nodes that links of no length make one."""
    same = DisjointSet(name for link in links for name in (link.start, link.end))
    for link in links:
        if not link.length_m:
            same.merge(link.start, link.end)
    return same


def place_of(vertex: Floats) -> complex:
    return complex(vertex[0], vertex[1])


def straight(start_m: complex, end_m: complex) -> Floats:
    return np.array([[place_m.real, place_m.imag, np.nan] for place_m in (start_m, end_m)])


def along_m(route: Floats) -> Floats:
    """The distance of each vertex from the first, on the map."""
    return np.concatenate([[0.0], np.hypot(*np.diff(route[:, :2], axis=0).T).cumsum()])
