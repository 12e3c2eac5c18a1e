"""The signals that are sums of others: the study's totals, and the loads on the grid."""

import math
from functools import cache
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from cosim.district.signals import Row, Signals
from cosim.errors import InputError, Problems
from cosim.fmi.signal_sums import Sum
from cosim.fmi.units import named_unit
from cosim.study.load import Case


class Total(NamedTuple):
    key: str
    name: str
    row: Row
    formula: str | float


def _totals(case: Case, signals: Signals) -> list[Total]:
    district, grid = case.settings.district, case.settings.grid
    rows = range(len(signals.buildings.names))
    return [
        *(Total(f"district.totals.{n}", n, None, f) for n, f in district.totals.items()),
        *(Total("grid.building_kw", "net_kw", row, grid.building_kw) for row in rows),
        Total("grid.plant_kw", "plant_kw", None, grid.plant_kw),
        *(
            Total(f"grid.{key}", name, row, getattr(grid, key))
            for key, name in grid.optional_loads().items()
            for row in rows
        ),
    ]


def declare_totals(case: Case, signals: Signals, problems: Problems) -> None:
    place = cache(case.place)
    for total in _totals(case, signals):
        with problems.gather(place(total.key)):
            signals.declare(total.row, total.name, total.key)


def derive_totals(case: Case, signals: Signals, problems: Problems) -> None:
    """Fills `signals.derived`, once all signals are declared."""
    totals = {signals.layout.slot(t.name, t.row): t for t in _totals(case, signals)}
    sums: dict[int, Sum] = {}
    place = cache(case.place)
    for slot, total in totals.items():
        with problems.gather(place(total.key)):
            source = signals.source(total.formula, total.row)
            if not all(map(math.isfinite, [source.constant, *source.weights.values()])):
                raise InputError(
                    f"'{total.formula}' is not finite; look for a division by zero or a number "
                    "that is too large"
                )
            sums[slot] = source
    uses = {slot: [n for n in source.weights if n in sums] for slot, source in sums.items()}
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = [totals[slot] for slot in reversed(error.args[1])]
        problems.add(
            f"{case.place(circle[0].key)}: it is a sum of itself "
            f"({' uses '.join(total.name for total in circle)}); take one of these terms out"
        )
        return
    for slot in order:
        name = totals[slot].name
        with problems.gather(place(totals[slot].key)):
            signals.derived[slot] = signals.converted(sums[slot], name, named_unit(name))
