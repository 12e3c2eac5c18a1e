"""The unbalanced power flow: the Z-bus fixed point in symmetrical components.

Lines and transformers are symmetric, so the three sequence networks meet only at the loads. A node
is one sequence of one bus: all buses' zero sequence, then their positive, then their negative.
A phase's power is in pu of a third of the base, so that balanced loads give the balanced solution.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import GS, PD, QD
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from cosim.arrays import Floats, Ints, compiled
from cosim.errors import InputError
from cosim.grid import signals, zero_sequence
from cosim.grid.newton import Newton
from cosim.grid.zbus import TOLERANCE_PU, Indices, Phasors, Rows, as_rows, dot, loading_pct, square

MAX_ITERATIONS = 500  # more than the balanced solve has, since no other solver takes over
# Up to so many loaded buses, dense matrices find their voltages, and the sparse solve the others'.
_DENSE_BUSES = 100
_TURN = complex(-0.5, math.sqrt(3) / 2)
_BACK = _TURN.conjugate()
TO_PHASES = np.array([[1, 1, 1], [1, _BACK, _TURN], [1, _TURN, _BACK]])


class ThreePhase:
    """Takes matrices and background loads from the set-up run of `newton`.

    Without `phases`, every load is balanced, and no zero-sequence data are needed.
    """

    def __init__(self, newton: Newton, phases: Sequence[str] | None) -> None:
        net = newton.net
        case, lookup = net._ppc["internal"], net._pd2ppc_lookups["bus"]
        count, slack = len(case["bus"]), case["ref"]
        self.base_kw, self.var_per_watt = 1e3 * float(case["baseMVA"]), newton.var_per_watt
        self.buses: Ints = lookup[newton.buses]  # the buildings', then the plant's
        self.watched: Ints = np.unique(lookup[newton.watched])
        self.end_buses: Ints = case["branch"][:, [F_BUS, T_BUS]].real.T.astype(np.int64)
        self.loading_pct = loading_pct(net)
        connected = [*(phases or ["abc"] * (len(self.buses) - 1)), "abc"]
        self.shares = np.array([[(p in own) / len(own) for p in "abc"] for own in connected])

        positive, forward = sparse.csr_matrix(case["Ybus"]), self._branch_admittances(case)
        zero = np.zeros_like(forward)
        if phases:
            zero_sequence.complete(net)
            zero = zero_sequence.branch_admittances(net)
        # The negative sequence is shifted the other way, which transposes its admittances.
        ends = [self._ends(own, count) for own in (zero, forward, forward.transpose(1, 0, 2))]
        at_buses = sparse.identity(count, format="csr")[self.end_buses.ravel()].T
        admittance = sparse.block_diag([at_buses @ ends[0], positive, positive.T], format="csr")
        self.end_admittance = sparse.block_diag(ends, format="csr")
        earthed = self._earthed(zero, slack, count)
        free = np.ones((3, count), dtype=bool)
        free[0], free[:, slack] = earthed, False
        self._free = nodes = np.flatnonzero(free)
        self._factors = lu = splu(admittance[nodes][:, nodes].tocsc(), permc_spec="MMD_AT_PLUS_A")
        self.no_load = np.zeros(3 * count, dtype=np.complex128)
        self.no_load[count + slack] = case["V"][slack]
        self.no_load[nodes] = lu.solve(-(admittance[nodes] @ self.no_load))

        balanced = (case["bus"][:, PD] + 1j * case["bus"][:, QD]) / case["baseMVA"]
        # Generators and the like keep the power that runpp found for them.
        taken = -case["V"] * (positive @ case["V"]).conj()
        other = free[1] & (abs(taken - balanced) * self.base_kw > 1e-3)
        self.background = np.tile(np.where(other, taken, balanced), (3, 1))
        if phases:
            self.background += _own_unbalance(net, count) / case["baseMVA"]
            self._check_earthing(newton, earthed)
        self.loaded: Ints = np.union1d(self.buses, np.flatnonzero(self.background.any(axis=0)))
        self._shunt_nominal_kw = 1e3 * case["bus"][:, GS].real
        self.shunt_kw = 0.0  # of the last solve
        self._loaded_nodes = (count * np.arange(3)[:, None] + self.loaded).ravel()
        self._impedance = self._dense_impedance() if len(self.loaded) <= _DENSE_BUSES else None
        self._iteration = (
            self.no_load,
            self._loaded_nodes.astype(np.uint32),
            nodes[np.argsort(lu.perm_r)].astype(np.uint32),
            nodes[np.argsort(lu.perm_c)].astype(np.uint32),
            as_rows(sparse.tril(lu.L, -1)),
            as_rows(sparse.triu(lu.U, 1)),
            1 / lu.U.diagonal(),
        )
        self._results = (
            self.base_kw,
            self.buses[:-1].astype(np.uint32),
            self.shares,
            self.watched.astype(np.uint32),
            slack.astype(np.uint32),
            as_rows(admittance[count + slack]),
            self.end_buses.ravel().astype(np.uint32),
            as_rows(self.end_admittance),
            self.loading_pct,
            self._shunt_nominal_kw,
        )

    def by_phase(self, whole: Floats, balanced: Floats | float = 0.0) -> Floats:
        """(load, phase). Of `whole`, the part `balanced` is spread over all three phases."""
        own = self.shares * (whole - balanced)[:, None]
        return np.asarray(own + np.reshape(balanced, (-1, 1)) / 3)

    def demand(self, phase_kw: Floats, phase_kvar: Floats | float = 0.0) -> Phasors:
        """(phase, bus) in pu, with the net's own loads."""
        kva = phase_kw + 1j * (np.maximum(phase_kw, 0) * self.var_per_watt + phase_kvar)
        demand: Phasors = self.background.copy()
        np.add.at(demand.T, self.buses, kva * (3 / self.base_kw))
        return demand

    def voltages(self, demand: Phasors) -> Phasors | None:
        """Of all nodes, or None if the iteration diverged."""
        voltage, nodes = self.no_load.copy(), self._loaded_nodes
        demand = demand.take(self.loaded, axis=1)
        if self._impedance is not None:
            voltage[nodes] = _iterate_dense(demand, voltage[nodes], self._impedance)
        return voltage if _iterate(demand, voltage, *self._iteration) else None

    def drops(self, currents: Phasors) -> Phasors:
        """(node, case): by how much the voltages fall if the nodes draw `currents`."""
        drops = np.zeros_like(currents)
        drops[self._free] = self._factors.solve(currents[self._free])
        return drops

    def solve(self, demand: Phasors, row: Floats) -> bool:
        """Fill `row`; False, with `row` untouched, if the iteration diverged."""
        if (voltage := self.voltages(demand)) is not None:
            self.shunt_kw = _read(demand, voltage, row, *self._results)
        return voltage is not None

    def _dense_impedance(self) -> Phasors:
        """(sequence, bus, bus), between the loaded buses."""
        count, nodes = len(self.loaded), self._loaded_nodes
        currents = np.zeros((len(self.no_load), count), dtype=np.complex128)
        currents[nodes] = np.tile(np.eye(count), (3, 1))
        return np.asarray(self.drops(currents)[nodes]).reshape(3, count, count)

    def _branch_admittances(self, case: Any) -> Phasors:
        """(end, end, branch), of the positive sequence."""
        branches = np.arange(self.end_buses.shape[1])
        found = np.array(
            [
                [np.ravel(sparse.csr_matrix(case[end])[branches, at]) for at in self.end_buses]
                for end in ("Yf", "Yt")
            ]
        )
        # A branch whose ends a switch joins has one entry, the sum of two.
        return np.asarray(found / np.where(self.end_buses[0] == self.end_buses[1], 2, 1))

    def _ends(self, admittances: Phasors, count: int) -> Any:
        """The matrix from the buses' voltages to the currents into all from-ends, then to-ends."""
        ends = np.arange(self.end_buses.size).reshape(2, 1, -1)
        rows, columns = (np.ravel(a) for a in np.broadcast_arrays(ends, self.end_buses))
        matrix = sparse.csr_matrix((admittances.ravel(), (rows, columns)), (ends.size, count))
        matrix.eliminate_zeros()
        return matrix

    def _earthed(self, zero: Phasors, slack: Ints, count: int) -> Any:
        """For each bus, whether zero-sequence current can return from it."""
        series = zero[0, 1] != 0
        links = (np.ones(series.sum()), tuple(self.end_buses[:, series]))
        _, islands = connected_components(sparse.csr_matrix(links, (count, count)), directed=False)
        stars = self.end_buses[(zero[[0, 1], [0, 1]] != 0) & ~series]
        return np.isin(islands, islands[np.append(slack, stars)])

    def _check_earthing(self, newton: Newton, earthed: Any) -> None:
        unbalanced = (self.background != self.background[0]).any(axis=0)
        unbalanced[self.buses[self.shares.max(axis=1) == 1]] = True
        if len(stranded := np.flatnonzero(unbalanced & ~earthed)):
            index = newton.net.bus.index
            bus = index[np.isin(newton.net._pd2ppc_lookups["bus"][index], stranded)][0]
            raise InputError(
                f"grid: bus {bus} has a single-phase load, but no neutral; feed it by a "
                "two-winding transformer with a vector_group such as Dyn, or use the phase abc"
            )


def _own_unbalance(net: Any, count: int) -> Phasors:
    """(phase, bus) in MVA times 3: what the net's asymmetric elements add to their mean."""
    found = np.zeros((count, 3), dtype=np.complex128)
    for kind, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        buses = net._pd2ppc_lookups["bus"][net[kind].bus.to_numpy(dtype=np.int64)]
        live = net[kind].in_service.to_numpy(dtype=bool) & (buses >= 0) & (buses < count)
        own = net[kind][live]
        if len(delta := own.index[own["type"] == "delta"]):
            raise InputError(
                f"grid: {kind} {delta[0]} is of type delta, but with phases: 3 loads lie between "
                "phase and neutral; make it wye, or take it out of service"
            )
        mva = np.array([own[f"p_{p}_mw"] + 1j * own[f"q_{p}_mvar"] for p in "abc"], dtype=complex)
        mva *= sign * own.scaling.to_numpy(dtype=float)
        np.add.at(found, buses[live], (3 * mva - mva.sum(axis=0)).T)
    return found.T


@compiled
def _phases(zero: complex, positive: complex, negative: complex) -> tuple[complex, ...]:
    return (
        zero + positive + negative,
        zero + _BACK * positive + _TURN * negative,
        zero + _TURN * positive + _BACK * negative,
    )


@compiled
def _currents(demand: Phasors, voltage: Phasors) -> Phasors:
    """That the loaded nodes draw at their voltages."""
    count, current = demand.shape[1], np.empty_like(voltage)
    for n in range(count):
        a, b, c = _phases(voltage[n], voltage[count + n], voltage[2 * count + n])
        current[n], current[2 * count + n], current[count + n] = _phases(
            demand[0, n].conjugate() * a * (1 / (3 * square(a))),
            demand[1, n].conjugate() * b * (1 / (3 * square(b))),
            demand[2, n].conjugate() * c * (1 / (3 * square(c))),
        )
    return current


@compiled
def _settled(before: Phasors, after: Phasors) -> bool:
    settled = True
    for n in range(len(before)):
        settled &= square(after[n] - before[n]) < TOLERANCE_PU**2
    return settled


@compiled
def _iterate_dense(demand: Phasors, no_load: Phasors, impedance: Phasors) -> Phasors:
    """The same iteration on the loaded nodes alone. `impedance` is (sequence, bus, bus)."""
    count, voltage = demand.shape[1], no_load
    for _ in range(MAX_ITERATIONS):
        current, before, voltage = _currents(demand, voltage), voltage, no_load.copy()
        for sequence in range(3):
            own = slice(sequence * count, (sequence + 1) * count)
            voltage[own] -= impedance[sequence] @ current[own]
        if _settled(before, voltage):
            break
    return voltage


@compiled
def _iterate(
    demand: Phasors,
    voltage: Phasors,
    no_load: Phasors,
    loaded: Indices,
    row_nodes: Indices,
    column_nodes: Indices,
    lower: Rows,
    upper: Rows,
    inverse_diagonal: Phasors,
) -> bool:
    """`demand` is of the buses whose nodes are `loaded`."""
    current = np.zeros_like(voltage)
    drop = np.empty(len(row_nodes), dtype=np.complex128)
    for _ in range(MAX_ITERATIONS):
        before = voltage[loaded]
        current[loaded] = _currents(demand, before)
        for i in range(len(drop)):
            drop[i] = current[row_nodes[i]] - dot(lower, i, drop)
        for i in range(len(drop) - 1, -1, -1):
            drop[i] = (drop[i] - dot(upper, i, drop)) * inverse_diagonal[i]
            voltage[column_nodes[i]] = no_load[column_nodes[i]] - drop[i]
        if _settled(before, voltage[loaded]):
            return True
    return False


@compiled
def _read(
    demand: Phasors,
    voltage: Phasors,
    row: Floats,
    base_kw: float,
    buildings: Indices,
    shares: Floats,
    watched: Indices,
    slack: Indices,
    slack_admittance: Rows,
    end_buses: Indices,
    end_admittance: Rows,
    loading_pct: Floats,
    shunt_nominal_kw: Floats,
) -> float:
    """Fills `row`, and returns the power that the shunts take."""
    count, ends = demand.shape[1], len(end_buses)
    zero, positive, negative = voltage[:count], voltage[count : 2 * count], voltage[2 * count :]
    supplied = 0.0
    for i, bus in enumerate(slack):
        supplied += (positive[bus] * dot(slack_admittance, i, voltage).conjugate()).real
        supplied += (demand[0, bus] + demand[1, bus] + demand[2, bus]).real / 3
    lowest, highest, unbalance = np.full(3, math.inf), 0.0, 0.0
    for bus in watched:
        for phase, own in enumerate(_phases(zero[bus], positive[bus], negative[bus])):
            lowest[phase], highest = min(lowest[phase], square(own)), max(highest, square(own))
        unbalance = max(unbalance, square(negative[bus]) / square(positive[bus]))
    lost = trafo = line = 0.0
    for i, bus in enumerate(end_buses):
        i0, i1 = dot(end_admittance, i, voltage), dot(end_admittance, ends + i, voltage)
        i2 = dot(end_admittance, 2 * ends + i, voltage)
        lost += (zero[bus] * i0.conjugate() + positive[bus] * i1.conjugate()).real
        lost += (negative[bus] * i2.conjugate()).real
        a, b, c = _phases(i0, i1, i2)
        worst = max(square(a), square(b), square(c))
        trafo = max(trafo, worst * loading_pct[0, i] ** 2)
        line = max(line, worst * loading_pct[1, i] ** 2)
    row[signals.IMPORT], row[signals.LOSS] = supplied * base_kw, lost * base_kw
    row[signals.TRAFO_LOADING], row[signals.LINE_LOADING] = math.sqrt(trafo), math.sqrt(line)
    row[signals.VOLTAGE_MAX], row[signals.VOLTAGE_MIN] = math.sqrt(highest), math.inf
    at = len(signals.DISTRICT_SIGNALS)
    for phase in range(3):
        row[at + phase] = math.sqrt(lowest[phase])
        row[signals.VOLTAGE_MIN] = min(row[signals.VOLTAGE_MIN], row[at + phase])
    row[at + 3] = 100 * math.sqrt(unbalance)
    at += len(signals.PHASE_DISTRICT_SIGNALS)
    for i, bus in enumerate(buildings):
        row[at] = math.inf
        for phase, own in enumerate(_phases(zero[bus], positive[bus], negative[bus])):
            row[at + 1 + phase] = math.sqrt(square(own))
            if shares[i, phase]:
                row[at] = min(row[at], row[at + 1 + phase])
        row[at + 4] = 100 * math.sqrt(square(negative[bus]) / square(positive[bus]))
        at += 1 + len(signals.PHASE_BUILDING_SIGNALS)
    shunt_kw = 0.0
    for n in range(count):
        shunt_kw += shunt_nominal_kw[n] * (square(positive[n]) + square(negative[n]))
    return shunt_kw
