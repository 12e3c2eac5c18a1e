"""Which series a run stores: those that `record` names, and until its end those its KPIs read."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cosim.execution.fuel import fuel_formulas
from cosim.execution.heat_warnings import warning_signals
from cosim.execution.setup import Setup
from cosim.results.formulas import names_in
from cosim.results.kpis import definitions
from cosim.results.run_folder import KPI_INPUTS
from cosim.simulators.recorder import Selection, to_columns
from cosim.study.schema import Settings


def all_signals(setup: Setup) -> Selection:
    row = np.zeros((1, sum(layout.size for layout in setup.layouts)))
    district, building = to_columns(setup.layouts, row)
    return Selection(list(district), list(building))


def selections(settings: Settings, setup: Setup, out: Path) -> dict[Path, Selection]:
    """What to write into which folder."""
    signals, record = all_signals(setup), settings.record
    if record == "all":
        return {out: signals}
    found = {out / KPI_INPUTS: _among(signals, *_kpi_inputs(settings, setup, signals))}
    if record == "district":
        found[out] = Selection(signals.district, [])
    elif record != "kpis":
        found[out] = _among(signals, record, record)
    return found


def _kpi_inputs(settings: Settings, setup: Setup, signals: Selection) -> tuple[set[str], set[str]]:
    kpis = definitions(settings.kpis, signals.district).values()
    # Some signals matter by being there, such as a rate of the tariff.
    formulas = [kpi.formula for kpi in (*kpis, *definitions({}).values())]
    district, building = set[str](), set[str]()
    for formula in (*formulas, *fuel_formulas(setup.district), *warning_signals(setup)):
        for name, by_building in names_in(formula):
            (building if by_building and name in signals.buildings else district).add(name)
    return district, building


def _among(signals: Selection, district: Iterable[str], building: Iterable[str]) -> Selection:
    shared, own = {name.removeprefix("district.") for name in district}, set(building)
    return Selection(
        [name for name in signals.district if name in shared],
        [name for name in signals.buildings if name in own],
    )
