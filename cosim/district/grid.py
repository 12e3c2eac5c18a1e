"""The study's electric grid: generated for the buildings, or the user's own."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from cosim.district.buildings import Buildings
from cosim.errors import InputError, Problems, suggest, warn
from cosim.grid import zero_sequence
from cosim.grid.connection import BusFinder, connect, own_phases, spread_buses, station_bus
from cosim.grid.generator import PowerGrid, generate_grid
from cosim.grid.netfile import built_in_net, read_net
from cosim.inputs.tables.header import normalise
from cosim.study.keys.grid import BUILT_IN_NETS
from cosim.study.load import Case

_MAX_PLANT_KW = 1_000_000
_PHASES = {"a": "a", "b": "b", "c": "c", "l1": "a", "l2": "b", "l3": "c"}


def load_grid(case: Case, buildings: Buildings) -> PowerGrid:
    keys = case.settings.grid
    if keys.file is None:
        if keys.buses or keys.plant_bus is not None:
            raise InputError("buses and plant_bus refer to a net; set grid.file, or remove them")
        if (plant_kw := buildings.values(keys.plant_design_kw).sum()) > _MAX_PLANT_KW:
            raise InputError(
                f"plant_design_kw adds up to {plant_kw:.3g} kW, but a generated grid takes at most "
                f"{_MAX_PLANT_KW:,}; lower it, or give a net as grid.file"
            )
        grid = generate_grid(
            buildings.positive(keys.design_kw),
            buildings_per_feeder=keys.buildings_per_feeder,
            spacing_m=keys.spacing_m,
            service_m=keys.service_m,
            plant_kw=max(0.0, plant_kw),
        )
        if keys.phases == 3:
            grid.phases = _phases(buildings, keys.phase_column, ["abc"] * len(grid.buses))
        return grid
    net = _net(keys.file)
    finder, problems, plant_bus = BusFinder(net), Problems(), None
    with problems.gather():
        buses = _mapped(keys.buses, buildings, finder) or spread_buses(net, len(buildings.names))
    if keys.plant_bus is not None:
        with problems.gather("plant_bus"):
            plant_bus = finder.find(keys.plant_bus)
    problems.raise_any()
    if plant_bus is None:
        plant_bus = station_bus(net, buses[0])
    phases = None
    if keys.phases == 3:
        phases = _phases(buildings, keys.phase_column, own_phases(net, buses))
        if assumed := zero_sequence.complete(net):
            warn(f"grid: the net lacks zero-sequence data, so {', and '.join(assumed)}")
    return replace(connect(net, buses, plant_bus, keys.own_loads), phases=phases)


def _phases(buildings: Buildings, named: str | None, defaults: list[str]) -> list[str]:
    """From the building table's column `phase`, or the one `named`, where it has a cell."""
    table, problems, phases = buildings.table, Problems(), list(defaults)
    column = normalise(named or "phase")
    cells = table.text(column) if table is not None and column in table.columns else []
    if named and not cells:
        hint = table.hint(column) if table is not None else "give district.table"
        raise InputError(f"phase_column: the building table has no column '{named}'; {hint}")
    if table is not None and any(cells) and table.is_numeric(column):
        warn(
            f"grid: the column '{column}' of {table.path.name} is not used, since a number could "
            "name a phase, count phases or mean something else; write a, b, c or abc, there or in "
            "a column that grid.phase_column names"
        )
        return phases
    for row in range(len(phases) if cells else 0):
        if cell := cells[buildings.rows[row]]:
            words = re.findall(r"l\d|[^\s,;+/-]", cell.lower().replace("l123", "abc"))
            phases[row] = "".join(sorted(_PHASES.get(word, "?") for word in words))
            if phases[row] not in ("a", "b", "c", "abc"):
                problems.add(
                    f"{buildings.describe(row)}: the phase is '{cell}'; write a, b, c or abc, or "
                    "L1, L2, L3 or L1L2L3"
                )
    problems.raise_any()
    if set(phases) == {"abc"} and not any(cells):
        warn(
            "grid: phases is 3, but every building is on all three; give the building table a "
            "column 'phase' with a, b, c or abc"
        )
    return phases


def _net(file: str) -> Any:
    if file in BUILT_IN_NETS:
        return built_in_net(BUILT_IN_NETS[file])
    path = Path(file)
    if not path.suffix and not path.exists():
        hint = suggest(path.name, (name.removeprefix("create_") for name in BUILT_IN_NETS))
        raise InputError(f"{path}: no such file, and no built-in network of that name; {hint}")
    return read_net(path)


def _mapped(given: dict[str, int | str], buildings: Buildings, finder: BusFinder) -> list[int]:
    """Every building's bus, or none if the study maps none."""
    problems, table = Problems(), buildings.table
    chosen: dict[int, int | str] = {}
    for name, bus in given.items():
        with problems.gather(f"buses.{name}"):
            chosen[buildings.row(name)] = bus
    column = table.text("bus") if table is not None and "bus" in table.columns else None
    buses, unmapped = [], []
    for row, name in enumerate(buildings.names):
        if row in chosen:
            with problems.gather(f"buses.{name}"):
                buses.append(finder.find(chosen[row]))
        elif column and (cell := column[buildings.rows[row]]):
            with problems.gather(buildings.describe(row)):
                buses.append(finder.find(cell, text_may_be_index=True))
        else:
            unmapped.append(name)
    if 0 < len(unmapped) < len(buildings.names):
        problems.add(
            f"no bus for {', '.join(unmapped[:8])}{', ...' * (len(unmapped) > 8)}; give every "
            "building one, under grid.buses or in the column 'bus' of the building table"
        )
    problems.raise_any()
    return buses
