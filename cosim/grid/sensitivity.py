"""The grid's loadings and voltages as linear functions of the buildings' powers.

The model is a secant from the idle grid to a heavy load: for loadings that at which the grid
reaches its first limit, and for voltages that at which the lowest is 0.9 pu. The tangent at no load
would flatter, since a load draws more current as its voltage falls.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from cosim.arrays import Floats, Ints
from cosim.errors import InputError
from cosim.grid.generator import PowerGrid
from cosim.grid.grid_model import GridModel
from cosim.grid.newton import Newton
from cosim.grid.three_phase import TO_PHASES, ThreePhase
from cosim.grid.zbus import Phasors

MAX_COEFFICIENTS = 50_000_000  # the candidates are dense, and are copied a few times
# A row is implied if, in every load pattern tried, one that is kept comes this close to it.
_CLOSE_PCT, _CLOSE_PU = 2.0, 0.004
# In these patterns, a building takes or gives up to this multiple of its heavy load, or this power.
_MOST_SHARE, _MOST_KW = 3.0, 15.0
_CHUNK = 128  # columns at a time, to bound the memory


class Keys(Protocol):
    @property
    def power_factor(self) -> float: ...


class _Rows(NamedTuple):
    """All candidates. The product of `phasor` and the nodes' voltages has a row's size."""

    kinds: Any
    names: list[str]
    phasor: Any
    local: Any  # gives the voltage at the row's place


class _Load(NamedTuple):
    power_kw: Floats
    voltage: Phasors


def grid_model(grid: PowerGrid, keys: Keys, rows: Sequence[int]) -> GridModel:
    """With the columns of these buildings and the plant."""
    model, columns = linearise(grid, keys), [*rows, -1]
    balanced = None if model.per_balanced_kw is None else model.per_balanced_kw[:, columns]
    return replace(model, per_kw=model.per_kw[:, columns], per_balanced_kw=balanced)


def linearise(grid: PowerGrid, keys: Keys) -> GridModel:
    """The net's own generators and taps stay as they are without the buildings."""
    newton = Newton(grid, math.tan(math.acos(keys.power_factor)))
    solver = ThreePhase(newton, grid.phases)
    if (idle_voltage := solver.voltages(solver.background)) is None:
        raise InputError("grid: it has no linear model, since its own loads bring it near collapse")
    rows = _candidates(solver, newton.net, "abc" if grid.phases else "")
    if (size := len(rows.kinds) * (1 + bool(grid.phases)) * len(grid.buses)) > MAX_COEFFICIENTS:
        raise InputError(
            f"grid: its linear model would have {size:,} coefficients ({len(rows.kinds):,} "
            f"loadings and voltages for {len(grid.buses):,} buildings), and the limit is "
            f"{MAX_COEFFICIENTS:,}; limit only the import and export, or lower district.buildings"
        )
    is_voltage, at_idle = rows.kinds == "voltage", abs(rows.phasor @ idle_voltage)
    low = np.where(is_voltage, np.minimum(0.9, at_idle - 0.02), -np.inf)
    high = np.where(is_voltage, np.inf, np.maximum(100, at_idle + 20))
    shape_kw = np.append(np.ones(len(grid.buses)), 0) if grid.design_kw is None else grid.design_kw
    heavy = _heavy_load(solver, rows, shape_kw, low, high)
    idle, per_kw = np.empty(len(low)), np.empty((len(low), 1 + bool(grid.phases), len(shape_kw)))
    for own, load in (
        (~is_voltage, heavy),
        (is_voltage, _heavy_load(solver, rows, shape_kw, low, high + np.inf)),
    ):
        part = _Rows(rows.kinds[own], [], rows.phasor[own], rows.local[own])
        idle[own], per_kw[own] = _secant(solver, part, idle_voltage, load, bool(grid.phases))

    most_kw = np.maximum(_MOST_SHARE * heavy.power_kw, _MOST_KW)
    if grid.design_kw is None:
        most_kw[-1] = heavy.power_kw.sum()
    kept = _not_implied(rows.kinds, idle, per_kw[:, 0], heavy.power_kw, most_kw)
    kinds, names = tuple(rows.kinds[kept].tolist()), tuple(rows.names[row] for row in kept)
    balanced = per_kw[kept, 1] if grid.phases else None
    return GridModel(kinds, names, idle[kept], per_kw[kept, 0], balanced)


def _secant(
    solver: ThreePhase, rows: _Rows, idle_voltage: Phasors, heavy: _Load, by_phase: bool
) -> tuple[Floats, Floats]:
    """The idle values, and (row, own phase or balanced, load) the change for each kW."""
    is_voltage = rows.kinds == "voltage"
    at_idle, at_heavy = rows.phasor @ idle_voltage, rows.phasor @ heavy.voltage
    # The direction along which a phasor's change is that of its size: for a voltage between its two
    # positions, and for a current that of a load's current.
    lagging = rows.local @ heavy.voltage * complex(1, -solver.var_per_watt)
    along = np.exp(-1j * np.angle(np.where(is_voltage, at_idle + at_heavy, lagging)))
    project = rows.phasor.multiply(along[:, None]).tocsr()
    shares = [solver.shares, *[np.full_like(solver.shares, 1 / 3)] * by_phase]
    per_kw = np.stack([_per_kw(solver, project, heavy.voltage, own) for own in shares], axis=1)
    sign = np.where(is_voltage | (per_kw[:, 0].sum(axis=1) >= 0), 1, -1)
    per_kw *= sign[:, None, None]
    idle = np.where(is_voltage, abs(at_idle), sign * (along * at_idle).real)
    # The net's own loads draw more current too. That is shared out, so that the secant meets.
    wanted = np.copysign(abs(at_heavy), sign * (along * at_heavy).real)
    missing = wanted - idle - per_kw[:, 0] @ heavy.power_kw
    more = np.clip(missing / np.maximum(abs(per_kw[:, 0]) @ heavy.power_kw, 1e-12), -0.25, 0.25)
    return idle, per_kw + more[:, None, None] * abs(per_kw)


def _candidates(solver: ThreePhase, net: Any, phases: str) -> _Rows:
    """Each rated branch, and each bus with a load, since no voltage is extreme between them."""
    weights = solver.loading_pct.reshape(2, 2, -1)  # kind, end, branch
    branch_count, bus_count = weights.shape[2], solver.background.shape[1]
    labels = np.full(len(live := net._ppc["internal"]["branch_is"]), "", dtype=object)
    for kind in {"line", "trafo", "trafo3w"} & set(spans := net._pd2ppc_lookups["branch"]):
        word = "line" if kind == "line" else "transformer"
        own = [f"{word} {index}" for index in net[kind].index]
        labels[slice(*spans[kind])] = own * (3 if kind == "trafo3w" else 1)
    branches = np.flatnonzero(weights.any(axis=(0, 1)))
    rated = weights.sum(axis=0)
    ends = branches + branch_count * (rated[1, branches] > 0)
    buses = np.intersect1d(solver.loaded, solver.watched)
    lookup = net._pd2ppc_lookups["bus"]
    bus_names = {lookup[index]: f"bus {index}" for index in net.bus.index[::-1]}
    names = [*labels[live][branches], *(bus_names[bus] for bus in buses)]
    kinds = np.where(weights[0].any(axis=0)[branches], "transformer", "line").tolist()

    to_phases = TO_PHASES[: len(phases) or 1]
    at_ends = sparse.diags(rated.ravel(), format="csr")[ends]
    identity = sparse.identity(bus_count, format="csr")
    places = identity[np.append(solver.end_buses.ravel()[ends], buses)]
    phasor = [
        part
        for own in to_phases[:, None]
        for part in (
            sparse.kron(own, at_ends) @ solver.end_admittance,
            sparse.kron(own, identity[buses]),
        )
    ]
    return _Rows(
        np.array((kinds + ["voltage"] * len(buses)) * len(to_phases)),
        [f"{name}, phase {phase}" for phase in phases for name in names] or names,
        sparse.vstack(phasor, format="csr"),
        sparse.kron(to_phases, places, format="csr"),
    )


def _heavy_load(
    solver: ThreePhase, rows: _Rows, shape_kw: Floats, low: Floats, high: Floats
) -> _Load:
    """The multiple of `shape_kw` at which the first limit is reached, and its voltages."""
    found = _Load(0 * shape_kw, solver.no_load)
    least, most = 1e-4, 1e5
    for _ in range(14):
        scale = math.sqrt(least * most)
        voltage = solver.voltages(solver.demand(solver.by_phase(scale * shape_kw)))
        if voltage is not None and ((low <= (v := abs(rows.phasor @ voltage))) & (v <= high)).all():
            least, found = scale, _Load(scale * shape_kw, voltage)
        else:
            most = scale
    return found


def _per_kw(solver: ThreePhase, project: Any, voltage: Phasors, shares: Floats) -> Floats:
    """(row, load), if each load draws the current that a kW takes at `voltage`."""
    at_loads = (TO_PHASES @ voltage.reshape(3, -1))[:, solver.buses]
    kva_pu = complex(1, solver.var_per_watt) * 3 / solver.base_kw
    by_sequence = np.linalg.solve(TO_PHASES, shares.T * (kva_pu / at_loads).conj())
    parts = []
    for first in range(0, len(shares), _CHUNK):
        buses = solver.buses[first : first + _CHUNK]
        currents = np.zeros((3, len(voltage) // 3, len(buses)), dtype=np.complex128)
        currents[:, buses, np.arange(len(buses))] = by_sequence[:, first : first + _CHUNK]
        parts.append(-(project @ solver.drops(currents.reshape(len(voltage), -1))).real)
    return np.hstack(parts)


def _not_implied(
    kinds: Any, idle: Floats, per_kw: Floats, heavy_kw: Floats, most_kw: Floats
) -> Ints:
    """The transformers, and the lines and voltages that come first to a limit in some pattern."""
    is_voltage, is_line = kinds == "voltage", kinds == "line"
    close = np.where(is_voltage, _CLOSE_PU, _CLOSE_PCT)
    moved = abs(per_kw) @ most_kw > 0.01 * close
    kept = moved & (kinds == "transformer")
    # Room to the limits. A row that the net's own loads take past one does not stop all patterns.
    up = np.maximum(np.where(is_voltage, 1.1, 100) - idle, 5 * close)[:, None]
    down = np.maximum(idle - np.where(is_voltage, 0.9, -100), 5 * close)[:, None]
    for number, patterns in enumerate(_patterns(per_kw[moved], heavy_kw, most_kw)):
        change = per_kw @ patterns.T
        used = np.maximum(change / up, -change / down)
        values = idle[:, None] + change / used.max(axis=0, initial=1.0)
        for own, size, matters in (
            (is_line, abs(values), 80.0),
            (is_voltage, -values, -0.93),
            (is_voltage, values, 1.07),
        ):
            for column in np.where((own & moved)[:, None], size, -np.inf).T:
                worst = column.argmax()
                uncovered = column[worst] > column[kept].max(initial=-np.inf) + close[worst]
                kept[worst] |= uncovered and (column[worst] > matters or not number)
    return np.flatnonzero(kept)


def _patterns(per_kw: Floats, heavy_kw: Floats, most_kw: Floats) -> Iterator[Floats]:
    """(pattern, load): the heavy load, random ones, and those that weigh most on each row."""
    yield np.array([heavy_kw, -heavy_kw])
    chance = np.random.default_rng(0).random((_CHUNK, len(most_kw)))
    groups = [chance < np.linspace(0.1, 0.9, _CHUNK)[:, None]]
    peak = per_kw[np.arange(len(per_kw)), abs(per_kw).argmax(axis=1), None]
    groups += [per_kw / peak > share for share in (0.1, 0.5, 0.9)]
    unique = np.array(list({own.tobytes(): own for own in np.vstack(groups)}.values()))
    for first in range(0, len(unique), _CHUNK):
        yield (power_kw := unique[first : first + _CHUNK] * most_kw)
        yield -power_kw
