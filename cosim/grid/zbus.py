"""The fast route: the Z-bus fixed point on pandapower's own admittance matrix.

With the slack voltages fixed, V = V0 - Y^-1 conj(S / V) at all other buses, where V0 is the
voltage without load. Y is factorised once, so an iteration is two sparse triangular solves.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV, GS, PD, QD
from scipy import sparse
from scipy.sparse.linalg import splu

from cosim.arrays import Floats, compiled
from cosim.grid import signals
from cosim.grid.newton import Newton, voltage_dependent_buses

TOLERANCE_PU = 1e-11
MAX_ITERATIONS = 100

Phasors = NDArray[np.complex128]
Indices = NDArray[np.uint32]  # unsigned, so that numba does not test for negative indices
Rows = tuple[Indices, Indices, Phasors]  # a matrix in compressed rows

# Any other kind of element in service sends the net to runpp, also one that pandapower adds later.
_EXACT = {
    *("bus", "line", "trafo", "trafo3w", "impedance", "shunt", "ward", "ext_grid"),
    *("load", "sgen", "motor", "storage", "asymmetric_load", "asymmetric_sgen"),
}
_PLAIN = {"algorithm": "nr", "trafo_loading": "current", "distributed_slack": False, "tdpf": False}


def obstacles(net: Any) -> list[str]:
    """What in a solved net the fixed point cannot reproduce exactly."""
    found = [
        f"{name} elements in service"
        for name, table in net.items()
        if name not in _EXACT
        and not name.startswith(("res_", "_"))
        and "in_service" in getattr(table, "columns", ())
        and table.in_service.any()
    ]
    if len(voltage_dependent_buses(net)):
        found.append("voltage-dependent loads")
    for option, value in _PLAIN.items():
        if net._options.get(option, value) != value:
            found.append(f"the option {option}={net._options[option]}")
    if not found and "pq" not in net._ppc["internal"]:
        found.append("no bus other than slack buses")
    return found


class ZBus:
    """Takes matrices and background loads from the set-up run of `newton`."""

    def __init__(self, newton: Newton) -> None:
        net = newton.net
        case = net._ppc["internal"]
        lookup = net._pd2ppc_lookups["bus"]
        admittance = sparse.csr_matrix(case["Ybus"])
        slack, free = case["ref"], case["pq"]
        factors = splu(admittance[free][:, free].tocsc(), permc_spec="MMD_AT_PLUS_A")
        no_load = np.array(case["V"], dtype=np.complex128)
        no_load[free] = factors.solve(-(admittance[free][:, slack] @ no_load[slack]))
        inverse_diagonal = 1 / factors.U.diagonal()
        end_buses = case["branch"][:, [F_BUS, T_BUS]].real.T.ravel().astype(np.int64)
        shunts = np.flatnonzero(case["bus"][:, GS])
        self.shunt_kw = 0.0  # of the last solve
        self._model = (
            newton.var_per_watt,
            1e3 * float(case["baseMVA"]),
            (case["bus"][:, PD] + 1j * case["bus"][:, QD]) / case["baseMVA"],
            no_load,
            lookup[newton.buses].astype(np.uint32),
            np.unique(lookup[newton.watched]).astype(np.uint32),
            slack.astype(np.uint32),
            as_rows(admittance[slack]),
            free[np.argsort(factors.perm_r)].astype(np.uint32),
            free[np.argsort(factors.perm_c)].astype(np.uint32),
            as_rows(sparse.tril(factors.L, -1)),
            as_rows(sparse.triu(factors.U, 1)),
            inverse_diagonal,
            end_buses.astype(np.uint32),
            as_rows(sparse.vstack([case["Yf"], case["Yt"]])),
            loading_pct(net),
            shunts.astype(np.uint32),
            1e3 * case["bus"][shunts, GS].real,
        )

    def solve(self, building_kw: Floats, plant_kw: float, kvar: Floats, row: Floats) -> bool:
        """Fill `row`; False, with `row` untouched, if the iteration diverged."""
        self.shunt_kw = _solve(building_kw, plant_kw, kvar, row, *self._model)
        return not math.isnan(self.shunt_kw)


def as_rows(matrix: Any) -> Rows:
    rows = sparse.csr_matrix(matrix, dtype=np.complex128)
    return rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data


def loading_pct(net: Any) -> Floats:
    """At 1 pu of current: a row for transformers and one for lines, over from-ends then to-ends."""
    case = net._ppc["internal"]
    live, end_buses = case["branch_is"], case["branch"][:, [F_BUS, T_BUS]].real.T.ravel()
    end_ka = case["baseMVA"] / (math.sqrt(3) * case["bus"][end_buses.astype(np.int64), BASE_KV])
    weights = np.zeros((2, 2, len(live)))
    trafos, lines = weights
    spans = net._pd2ppc_lookups["branch"]
    if "line" in spans:
        line = net.line
        lines[:, slice(*spans["line"])] = 100 / (line.max_i_ka * line.df * line.parallel)
    if "trafo" in spans:
        trafo = net.trafo
        rated_mva = trafo.sn_mva * trafo.df * trafo.parallel
        for end, winding_kv in enumerate((trafo.vn_hv_kv, trafo.vn_lv_kv)):
            trafos[end, slice(*spans["trafo"])] = 100 * math.sqrt(3) * winding_kv / rated_mva
    if "trafo3w" in spans:
        # Three branches meet at a star point; each is rated at its outer end.
        windings = np.arange(*spans["trafo3w"]).reshape(3, -1)
        for branches, side, end in zip(windings, ("hv", "mv", "lv"), (0, 1, 1), strict=True):
            winding_kv, rated_mva = net.trafo3w[f"vn_{side}_kv"], net.trafo3w[f"sn_{side}_mva"]
            trafos[end, branches] = 100 * math.sqrt(3) * winding_kv / rated_mva
    weights[~np.isfinite(weights)] = 0.0
    return np.ascontiguousarray(weights[:, :, live].reshape(2, -1) * end_ka)


@compiled
def dot(matrix: Rows, row: int, vector: Phasors) -> complex:
    starts, columns, values = matrix
    total = 0j
    for k in range(starts[row], starts[row + 1]):
        total += values[k] * vector[columns[k]]
    return total


@compiled
def square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@compiled
def _solve(
    building_kw: Floats,
    plant_kw: float,
    building_kvar: Floats,
    row: Floats,
    var_per_watt: float,
    base_kw: float,
    background: Phasors,
    no_load: Phasors,
    load_buses: Indices,
    watched: Indices,
    slack: Indices,
    slack_admittance: Rows,
    row_buses: Indices,
    column_buses: Indices,
    lower: Rows,
    upper: Rows,
    inverse_diagonal: Phasors,
    end_buses: Indices,
    end_admittance: Rows,
    loading_pct: Floats,
    shunt_buses: Indices,
    shunt_nominal_kw: Floats,
) -> float:
    """Returns the power that the shunts take, or NaN if there is no solution."""
    count = len(building_kw)
    demand = background.copy()
    for i in range(count + 1):
        power = (building_kw[i] if i < count else plant_kw) / base_kw
        reactive = building_kvar[i] / base_kw if i < count else 0.0
        if not math.isfinite(power + reactive):
            return math.nan
        demand[load_buses[i]] += complex(power, max(power, 0.0) * var_per_watt + reactive)

    voltage = no_load.copy()
    drop = np.empty(len(row_buses), dtype=np.complex128)
    for _ in range(MAX_ITERATIONS):
        for i in range(len(drop)):
            bus = row_buses[i]
            current = demand[bus].conjugate() * voltage[bus] * (1 / square(voltage[bus]))
            drop[i] = current - dot(lower, i, drop)
        settled = True
        for i in range(len(drop) - 1, -1, -1):
            drop[i] = (drop[i] - dot(upper, i, drop)) * inverse_diagonal[i]
            bus = column_buses[i]
            updated = no_load[bus] - drop[i]
            settled &= square(updated - voltage[bus]) < TOLERANCE_PU**2
            voltage[bus] = updated
        if settled:
            break
    else:
        return math.nan

    supplied = 0.0
    for i, bus in enumerate(slack):
        supplied += (voltage[bus] * dot(slack_admittance, i, voltage).conjugate()).real
        supplied += demand[bus].real
    lowest, highest = math.inf, 0.0
    for bus in watched:
        lowest, highest = min(lowest, square(voltage[bus])), max(highest, square(voltage[bus]))
    lost = trafo = line = 0.0
    for i, bus in enumerate(end_buses):
        current = dot(end_admittance, i, voltage)
        lost += (voltage[bus] * current.conjugate()).real
        trafo = max(trafo, square(current) * loading_pct[0, i] ** 2)
        line = max(line, square(current) * loading_pct[1, i] ** 2)
    row[signals.IMPORT], row[signals.LOSS] = supplied * base_kw, lost * base_kw
    row[signals.VOLTAGE_MIN], row[signals.VOLTAGE_MAX] = math.sqrt(lowest), math.sqrt(highest)
    row[signals.TRAFO_LOADING], row[signals.LINE_LOADING] = math.sqrt(trafo), math.sqrt(line)
    for i in range(count):
        row[signals.FIRST_BUILDING + i] = math.sqrt(square(voltage[load_buses[i]]))
    shunt_kw = 0.0
    for i, bus in enumerate(shunt_buses):
        shunt_kw += shunt_nominal_kw[i] * square(voltage[bus])
    return shunt_kw
