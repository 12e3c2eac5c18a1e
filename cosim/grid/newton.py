"""The reference route: pandapower's runpp on a private copy of the net."""

import copy
import logging
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import ControllerNotConverged, ppException
from pandapower.create import create_bus, create_loads, create_switch
from pandapower.pypower.idx_bus import BUS_TYPE, REF
from pandapower.run import runpp

from cosim.arrays import Floats, Ints
from cosim.errors import InputError, Problems
from cosim.grid import signals
from cosim.grid.connection import LOW_VOLTAGE_MAX_KV
from cosim.grid.generator import PowerGrid

# Options saved in a net that would make a step depend on the last one, skip its results, or make
# them coarse. A saved tolerance wins over an argument that equals runpp's default.
_IGNORED_OPTIONS = (
    *("init", "init_vm_pu", "init_va_degree", "recycle"),
    *("only_v_results", "ac", "tolerance_mva"),
)
_FIRST_TRY = {"tolerance_mva": 1e-9}
_SECOND_TRY = {"tolerance_mva": 1e-8, "max_iteration": 50}
_LINK_OHM_PER_KV2 = 1e-5  # on 1 MVA, a drop of 1e-5 pu
_LINK_MVA = 10.0  # a larger load gets a stronger link
_LOSSY = ("line", "trafo", "trafo3w", "impedance", "dcline", "tcsc", "line_dc")
# What else takes power from a bus (1), or gives power to it (-1).
_OWN = {
    **dict.fromkeys(("load", "asymmetric_load", "motor", "storage", "shunt", "ward", "xward"), 1),
    **dict.fromkeys(("sgen", "asymmetric_sgen", "gen"), -1),
}

Settings = dict[str, dict[str, list[float]]]


class _Hunting(Exception):
    """The net's controllers never settle, or came back to a setting that they had left."""


@contextmanager
def quiet() -> Iterator[None]:
    """Failures are reported in the results, so pandapower's own remarks are only noise."""
    logger = logging.getLogger("pandapower")
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [logging.NullHandler()], False
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        logger.handlers, logger.propagate = before


class Newton:
    """Adds a load for each building and the plant, and solves once with those at zero."""

    def __init__(self, grid: PowerGrid, var_per_watt: float) -> None:
        self.net = net = copy.deepcopy(grid.net)
        self.buses: Ints = np.array([*grid.buses, grid.plant_bus], dtype=np.int64)
        self.var_per_watt = var_per_watt
        self._check_buses(net.bus.index, "is not in the net; choose an index of its bus table")
        for option in _IGNORED_OPTIONS:
            net.user_pf_options.pop(option, None)
        self.controlled = bool(net.controller.in_service.any())
        self._controllers = list(net.controller["object"])
        # Otherwise a controller that has converged would leave the last step's results in place.
        net.controller["initial_run"] = True
        with quiet():
            self._loads = create_loads(net, self.buses, p_mw=0.0, name="cosim")
            _keep_apart(net)
        self._initial = self._read_settings()

        try:
            converged = self._run(_FIRST_TRY, False) or self._run(_SECOND_TRY, False)
        except Exception as error:  # pandapower raises many types for a malformed net
            raise InputError(f"grid: pandapower cannot solve this net: {error}") from error
        if not converged:
            raise InputError(
                "grid: the power flow does not converge even without the buildings; "
                "check the net with pandapower.diagnostic"
            )
        live = np.intersect1d(net.res_bus.index[net.res_bus.vm_pu.notna()], grid.net.bus.index)
        self._check_buses(
            live, "has no supply; put it in service and connect it to an external grid"
        )
        free = live[net._ppc["bus"][net._pd2ppc_lookups["bus"][live], BUS_TYPE] != REF]
        low = free[net.bus.vn_kv.loc[free].to_numpy() <= LOW_VOLTAGE_MAX_KV]
        self.watched: Ints = next(buses for buses in (low, free, live) if len(buses))

    def solve(self, power_kw: Floats, kvar: Floats, row: Floats) -> bool:
        """Fill `row` for the buildings' powers followed by the plant's; False if it diverged."""
        before = self.get_settings()
        for options in (_FIRST_TRY, _SECOND_TRY):
            self._set_loads(power_kw, kvar)
            try:
                solved = self._run(options, self.controlled)
            except _Hunting:
                row[signals.RETRIED] = 1.0
                self.set_settings(before)
                self._set_loads(power_kw, kvar)  # the settings include the load table
                solved = self._run(options, False)
            if solved:
                self.read(row)
                self._set_loads(*np.zeros((2, len(power_kw))))
                return True
            row[signals.RETRIED] = 1.0
            self.set_settings({})
        self.set_settings(before)
        return False

    def read(self, row: Floats) -> None:
        """Copy the results of the last runpp into `row`."""
        net = self.net
        slack_gens = net.res_gen.p_mw[net.gen.slack.astype(bool)]
        row[signals.IMPORT] = 1e3 * (net.res_ext_grid.p_mw.sum() + slack_gens.sum())
        watched_pu = net.res_bus.vm_pu.loc[self.watched]
        row[signals.VOLTAGE_MIN], row[signals.VOLTAGE_MAX] = watched_pu.min(), watched_pu.max()
        row[signals.TRAFO_LOADING] = max(_highest(net.res_trafo), _highest(net.res_trafo3w))
        row[signals.LINE_LOADING] = _highest(net.res_line)
        loss_mw = sum(net[f"res_{kind}"].pl_mw.sum() for kind in _LOSSY if len(net.get(kind, ())))
        if len(net.switch) and "p_from_mw" in net.res_switch:
            resistive = net.res_switch[(net.switch.et == "b") & (net.switch.z_ohm > 0)]
            loss_mw += resistive.p_from_mw.sum() + resistive.p_to_mw.sum()
        if len(net.get("ssc", ())):
            loss_mw += _compensator_loss_mw(net)
        row[signals.LOSS] = 1e3 * loss_mw
        row[signals.FIRST_BUILDING :] = net.res_bus.vm_pu.loc[self.buses[:-1]]

    def own_kw(self) -> float:
        """What the net's own elements took in the last runpp. NaN if it has a DC part."""
        net = self.net
        if len(net.get("bus_dc", ())):
            return np.nan
        others = {"load": self._loads, "gen": net.gen.index[net.gen.slack.astype(bool)]}
        return 1e3 * sum(
            sign * float(net[f"res_{kind}"].p_mw.drop(others.get(kind, [])).sum())
            for kind, sign in _OWN.items()
            if len(net[kind])
        )

    def get_settings(self) -> Settings:
        """The columns that the net's controllers have changed, such as tap positions."""
        changed: Settings = {}
        for (table, column), values in self._read_settings().items():
            initial = self._initial.get((table, column))
            if initial is not None and not np.array_equal(values, initial, equal_nan=True):
                changed.setdefault(table, {})[column] = values.tolist()
        return changed

    def set_settings(self, settings: Settings) -> None:
        for (table, column), values in self._read_settings().items():
            initial = self._initial.get((table, column), values)
            wanted = np.asarray(settings.get(table, {}).get(column, initial))
            if not np.array_equal(values, wanted, equal_nan=True):
                self.net[table][column] = wanted.copy()

    def _read_settings(self) -> dict[tuple[str, str], Any]:
        if not self.controlled:
            return {}
        return {
            (name, column): table[column].to_numpy(copy=True)
            for name, table in self.net.items()
            if isinstance(table, pd.DataFrame) and len(table) and not name.startswith(("res_", "_"))
            for column, dtype in table.dtypes.items()
            if isinstance(dtype, np.dtype) and dtype.kind in "biuf"
        }

    def _set_loads(self, power_kw: Floats, kvar: Floats) -> None:
        kvar = power_kw.clip(min=0) * self.var_per_watt + kvar
        self.net.load.loc[self._loads, "p_mw"] = power_kw / 1e3
        self.net.load.loc[self._loads, "q_mvar"] = kvar / 1e3

    def _run(self, options: dict[str, Any], control: bool) -> bool:
        if control:
            # Fresh copies keep all state in the net's tables, where a checkpoint finds it.
            self.net.controller["object"] = copy.deepcopy(self._controllers)
        # A controller with a hunting limit returns to a setting on purpose, and then stops.
        watch = control and not any(getattr(c, "hunting_limit", None) for c in self._controllers)
        visited: list[Settings] = []

        def run(net: Any, **_: Any) -> None:
            if watch and [settings := self.get_settings()] != visited[-1:]:
                if settings in visited:
                    raise _Hunting
                visited.append(settings)
            runpp(net, numba=False, lightsim2grid=False, **options)

        try:
            with quiet():
                if control:
                    from pandapower.control import run_control  # imports all of pandapower

                    run_control(self.net, run=run)
                else:
                    run(self.net)
        except ControllerNotConverged:
            raise _Hunting from None
        except (ppException, np.linalg.LinAlgError):
            return False
        return bool(self.net.converged)

    def _check_buses(self, allowed: Any, complaint: str) -> None:
        problems = Problems()
        for index in np.flatnonzero(~np.isin(self.buses, allowed)):
            owner = "the plant" if index == len(self.buses) - 1 else f"building {index + 1}"
            problems.add(f"grid: bus {self.buses[index]} of {owner} {complaint}")
        problems.raise_any()


def voltage_dependent_buses(net: Any) -> Any:
    loads = net.load[net.load.in_service]
    return loads.bus[loads.filter(regex="^const_[zi]_").any(axis=1)]


def _keep_apart(net: Any) -> None:
    """Moves each voltage-dependent load that shares a bus to its own, behind a short link.

    runpp averages the dependence over the loads of a bus and applies it to all power there, or
    at a slack bus to none, while its result tables give each element its own behaviour.
    """
    dependent = voltage_dependent_buses(net)
    if dependent.empty:
        return
    couplers = net.switch[net.switch.et == "b"]
    taken = Counter(bus for kind in (*_OWN, "ext_grid") for bus in net[kind].bus)
    taken.update([*couplers.bus, *couplers.element])
    for load, bus in dependent.items():
        if taken[bus] > 1:
            kv, size = net.bus.vn_kv[bus], net.load.loc[load]
            strength = max(1.0, np.hypot(size.p_mw, size.q_mvar) * abs(size.scaling) / _LINK_MVA)
            own = create_bus(net, kv, in_service=bool(net.bus.in_service[bus]))
            create_switch(net, bus, own, "b", z_ohm=_LINK_OHM_PER_KV2 * kv**2 / strength)
            net.load.loc[load, "bus"] = own


def _compensator_loss_mw(net: Any) -> float:
    """In the resistance of static synchronous compensators, which no result table holds."""
    given, result = net.ssc, net.res_ssc
    outer = result.vm_pu * np.exp(1j * np.radians(result.va_degree))
    inner = result.vm_internal_pu * np.exp(1j * np.radians(result.va_internal_degree))
    drop_kv = abs(outer - inner) * net.bus.vn_kv[given.bus].to_numpy()
    return float((drop_kv**2 * given.r_ohm / (given.r_ohm**2 + given.x_ohm**2)).sum())


def _highest(results: Any) -> float:
    """The highest loading among the branches that are live and have a rating."""
    loading_pct = results.loading_percent.to_numpy(dtype=np.float64)
    return float(loading_pct[np.isfinite(loading_pct)].max(initial=0.0))
