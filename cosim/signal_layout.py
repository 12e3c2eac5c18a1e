"""Where each named signal sits in the flat arrays that simulators pass to each other."""

from dataclasses import dataclass
from functools import cached_property

from cosim.arrays import Floats


@dataclass(frozen=True)
class SignalLayout:
    """District signals first, then one row of building signals for each building."""

    district: tuple[str, ...]
    building: tuple[str, ...]
    buildings: int

    @property
    def size(self) -> int:
        return len(self.district) + self.buildings * len(self.building)

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.building)}

    def slot(self, name: str, row: int | None) -> int:
        """The place of a building's signal, or of the district's if `row` is None."""
        if row is None:
            return self.district.index(name)
        return len(self.district) + row * len(self.building) + self._columns[name]

    def across(self, name: str) -> slice:
        """The places of one signal in all buildings."""
        return slice(self.slot(name, 0), None, len(self.building))

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """Views of the district part and the (buildings, signals) part; leading axes are kept."""
        count = len(self.district)
        shape = (*values.shape[:-1], self.buildings, len(self.building))
        return values[..., :count], values[..., count:].reshape(shape)
