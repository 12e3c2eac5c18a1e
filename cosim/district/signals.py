"""The plant's signals: where each comes from, its slot and unit, and sums of them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from cosim.arrays import Floats
from cosim.district.buildings import Buildings
from cosim.errors import InputError, suggest
from cosim.fmi.signal_sums import Sum, as_sum
from cosim.fmi.sum_units import Term, to_unit, to_variable, unconverted
from cosim.fmi.units import Declared, signal_unit
from cosim.formula import evaluate
from cosim.signal_layout import SignalLayout

Row = int | None  # a building, or None for the district


@dataclass(frozen=True)
class Setpoint:
    signal: str
    minimum: float
    maximum: float


@dataclass
class Signals:
    """All signals of the plant. Declare them first; `layout` then fixes their slots."""

    buildings: Buildings
    origins: dict[tuple[Row, str], str] = field(default_factory=dict)
    initial: dict[tuple[Row, str], float] = field(default_factory=dict)
    states: set[str] = field(default_factory=set)
    setpoints: dict[Row, dict[str, Setpoint]] = field(default_factory=dict)
    units: dict[tuple[Row, str], Declared] = field(default_factory=dict)  # as users' FMUs declare
    derived: dict[int, Sum] = field(default_factory=dict)  # by slot; each after those that it uses
    from_grid: dict[str, str] = field(default_factory=dict)  # the plant's copies, by grid signal
    warnings: dict[str, None] = field(default_factory=dict)
    unread: Callable[[str], bool] = lambda name: False  # by a file that was refused
    _layout: SignalLayout | None = None

    def declare(self, row: Row, name: str, origin: str, initial: float = 0.0) -> None:
        other = 0 if row is None else None  # a name is the district's or the buildings'
        if clash := self.origins.get((row, name)) or self.origins.get((other, name)):
            raise InputError(
                f"the signal '{name}' already comes from {clash}; rename one with `outputs` or "
                "`prefix`"
            )
        self.origins[row, name] = origin
        self.initial[row, name] = initial

    @property
    def layout(self) -> SignalLayout:
        if self._layout is None:
            self._layout = SignalLayout(
                tuple(name for row, name in self.origins if row is None),
                tuple(dict.fromkeys(name for row, name in self.origins if row is not None)),
                len(self.buildings.names),
            )
        return self._layout

    def start_values(self) -> Floats:
        """NaN where a building lacks a signal that others have."""
        values = np.full(self.layout.size, np.nan)
        for (row, name), value in self.initial.items():
            values[self.layout.slot(name, row)] = value
        return values

    def owner(self, slot: int) -> tuple[Row, str]:
        district, building = self.layout.district, self.layout.building
        if slot < len(district):
            return None, district[slot]
        row, column = divmod(slot - len(district), len(building))
        return row, building[column]

    def converted(self, source: Sum, receiver: str, unit: Declared, whole: bool = False) -> Sum:
        """The sum in `unit`. With `whole`, it was written in the unit of its signals' names."""
        keys = {slot: self.owner(slot) for slot in source.weights}
        totals = [slot for slot in keys if slot in self.derived and not signal_unit(keys[slot][1])]
        if totals:  # a total whose name has no unit has those of its terms
            source = source.expanded({slot: self.derived[slot] for slot in totals})
            return self.converted(source, receiver, unit, whole)
        terms = [
            Term(key[1], source.weights[slot], self.units.get(key, Declared()))
            for slot, key in keys.items()
        ]
        self.warnings |= dict.fromkeys(unconverted(receiver, unit, terms))
        convert = to_variable if whole else to_unit
        weights, constant = convert(receiver, unit, terms, source.constant)
        return Sum(dict(zip(keys, weights, strict=True)), constant)

    def unnamed_units(self) -> dict[Row, dict[str, str]]:
        """The declared units of the signals and setpoints whose names end in none."""
        found: dict[Row, dict[str, str]] = {r: {} for r in (None, *range(self.layout.buildings))}
        for (row, signal), unit in self.units.items():
            if unit.name and not signal_unit(signal):
                found[row][signal] = unit.name
        for row, setpoints in self.setpoints.items():
            own = found[row]
            own |= {name: own[s.signal] for name, s in setpoints.items() if s.signal in own}
        return found

    def knows(self, name: str) -> bool:
        return name in self.layout.building or name in self.layout.district

    def source(self, formula: str | float, row: Row) -> Sum:
        """A weighted sum of signals. Seen from the district, a building signal is the total."""

        def lookup(name: str) -> Sum:
            owner, dot, signal = name.rpartition(".")
            signal = self.from_grid.get(signal, signal)
            if not self.knows(signal):
                if self.unread(signal):
                    return Sum()
                hint = suggest(signal, [*self.layout.building, *self.layout.district])
                raise InputError(f"there is no signal '{signal}'; {hint}")
            if signal in self.layout.district:
                return Sum({self.layout.slot(signal, None): 1.0})
            rows: Sequence[int] = range(self.layout.buildings)
            if dot and owner != "district":
                rows = [self.buildings.row(owner)]
            elif not dot and row is not None:
                rows = [row]
            slots = [self.layout.slot(signal, r) for r in rows if (r, signal) in self.origins]
            return Sum(dict.fromkeys(slots, 1.0))

        return as_sum(evaluate(formula, lookup))


def setpoint_signal(name: str) -> str:
    """`rod_kw` is what the rod does; what it was asked to do is recorded as `rod_set_kw`."""
    return re.sub(r"(_(kw|c|k|bar|kg_s|pu|pct|kwh))?$", r"_set\1", name, count=1)
