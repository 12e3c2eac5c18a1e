"""Inspects a pandapower net by loading and solving it as a run would."""

import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.grid.connection import LOW_VOLTAGE_MAX_KV, connect, spread_buses, station_bus
from cosim.grid.netfile import read_net
from cosim.inspection.findings import Inspection
from cosim.results.comparison import format_value

_HEAD_BYTES = 100_000
_PHASES = ["p_a_mw", "p_b_mw", "p_c_mw"]


def is_net(path: Path) -> bool:
    if path.suffix.lower() in (".p", ".pkl", ".pickle"):
        return True
    with suppress(OSError, KeyError, zipfile.BadZipFile, RuntimeError):
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as book:
                head = book.read(_HEAD_BYTES)
            return b'name="bus"' in head and b'name="dtypes"' in head
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(_HEAD_BYTES).replace(b"\0", b"")
            return b"{" in head[:100] and (b"pandapower" in head or b'"bus":' in head)
    return False


def inspect_net(path: Path) -> Inspection:
    from cosim.grid.power_flow import PowerFlow
    from cosim.grid.signals import DISTRICT_SIGNALS

    net = read_net(path)
    counts = {name: len(net[name]) for name in ("bus", "line", "trafo", "trafo3w", "ext_grid")}
    found = Inspection("a pandapower net", table=_levels(net))
    found.facts["size"] = ", ".join(f"{n:,} {name}" for name, n in counts.items() if n)
    found.study = {"grid": {"file": str(path), "building_kw": "load_kw", "own_loads": "replace"}}
    if net.bus.vn_kv.min() > LOW_VOLTAGE_MAX_KV:
        found.doubts.append("it has no low-voltage bus, so buildings connect at a higher voltage")
    if net.asymmetric_load.in_service.any():
        found.doubts.append("asymmetric loads act by their sum, unless grid.phases is 3")
    try:
        buses = spread_buses(net, 1)
        flow = PowerFlow(connect(net, buses, station_bus(net, buses[0]), "keep"), "fast", 1.0)
    except InputError as error:
        found.doubts += [f"a run refuses it: {problem}" for problem in error.problems]
        return found
    state = dict(zip(DISTRICT_SIGNALS, flow.solve(np.zeros(1), 0.0).tolist(), strict=False))
    low_pu, high_pu = state["voltage_min_pu"], state["voltage_max_pu"]
    loading_pct = max(state["trafo_loading_pct"], state["line_loading_pct"])
    found.facts["solver"] = f"{flow.route}, as {flow.reason}"
    found.facts["as saved"] = f"{low_pu:.4f} to {high_pu:.4f} pu, loaded up to {loading_pct:.0f} %"
    if not (low_pu >= 0.9 and high_pu <= 1.1 and loading_pct <= 100):
        found.doubts.append(
            "it is overloaded or outside 0.9 to 1.1 pu before any building is added"
        )
    found.doubts.append("buildings are spread over the loads' buses, unless `buses` places them")
    return found


def _levels(net: Any) -> list[list[str]]:
    rows = [["voltage", "buses", "loads", "load", "generators", "generation"]]
    for kv in sorted(net.bus.vn_kv.unique(), reverse=True):
        buses = net.bus.index[net.bus.vn_kv == kv]
        rows.append([f"{kv:g} kV", f"{len(buses):,}"])
        for elements in (("load", "asymmetric_load"), ("sgen", "asymmetric_sgen", "gen")):
            count, total_mw = 0, 0.0
            for table in (net[name] for name in elements):
                own = table[table.in_service.astype(bool) & table.bus.isin(buses)]
                power_mw = own[_PHASES].sum(axis=1) if _PHASES[0] in own else own.p_mw
                count, total_mw = count + len(own), total_mw + (power_mw * own.scaling).sum()
            rows[-1] += [f"{count:,}", f"{format_value(1e3 * total_mw)} kW"]
    return rows
