"""The zero-sequence network: the path on which the current of single-phase loads returns."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError

# A neutral like the phase conductors carries three times the current: Z0 = Z1 + 3 Zn.
LINE_RATIO = 4.0
# In an earthed star without a delta or a second earthed star opposite, only the magnetising
# flux through the tank opposes zero-sequence current.
_STAR_RATIO = 10.0
_STARS = (("y", "yn"), ("yn", "y"))
_WINDINGS = re.compile(r"(yn|y|d|zn|z)(yn|y|d|zn|z)\d*")


def complete(net: Any) -> list[str]:
    """Fills in typical values where `net` has no zero-sequence data, and says which."""
    line, trafo, assumed = net.line, net.trafo, []
    lacking = _fill(line, "r0_ohm_per_km", LINE_RATIO * line.r_ohm_per_km)
    lacking |= _fill(line, "x0_ohm_per_km", LINE_RATIO * line.x_ohm_per_km)
    if lacking.any():
        assumed.append(
            f"{lacking.sum()} lines get {LINE_RATIO:g} times their impedance as r0_ohm_per_km and "
            "x0_ohm_per_km"
        )
    types = net.std_types["trafo"]
    groups = [
        own if isinstance(own, str) and own.strip() else types.get(kind, {}).get("vector_group")
        for own, kind in zip(
            trafo.get("vector_group", [None] * len(trafo)), trafo.std_type, strict=True
        )
    ]
    if count := sum(not group for group in groups):
        assumed.append(f"{count} transformers get the vector_group Dyn")
    trafo["vector_group"] = [group or "Dyn" for group in groups]
    stars = np.array([pair in _STARS for pair in _windings(trafo)], dtype=bool)
    lacking = _fill(trafo, "vk0_percent", trafo.vk_percent)
    lacking |= _fill(trafo, "vkr0_percent", trafo.vkr_percent)
    if lacking.any():
        assumed.append(f"{lacking.sum()} transformers get their vk_percent as vk0_percent")
    if count := (_fill(trafo, "mag0_percent", 100 * (_STAR_RATIO - 1)) & stars).sum():
        assumed.append(f"{count} star-star transformers get {_STAR_RATIO:g} times that impedance")
    return assumed


def _fill(table: Any, column: str, typical: Any) -> NDArray[np.bool_]:
    """pandapower writes 0 as well as NaN for a value that was not given."""
    given = _numbers(table, column)
    table[column] = np.where(given > 0, given, typical)
    return np.asarray(given != table[column].to_numpy())


def _numbers(table: Any, column: str) -> NDArray[np.float64]:
    if column not in table:
        return np.zeros(len(table))
    try:
        return np.asarray(table[column].astype(float).fillna(0.0))
    except (TypeError, ValueError):
        raise InputError(f"the net's column {column} holds text; give numbers") from None


def _windings(trafo: Any) -> list[tuple[str, str]]:
    found = []
    for index, group in trafo.vector_group.items():
        if not (match := _WINDINGS.fullmatch(group.strip().lower())):
            raise InputError(
                f"transformer {index} has the vector_group '{group}'; give one like Dyn5 or YNyn0"
            )
        found.append((match[1], match[2]))
    return found


def branch_admittances(net: Any) -> NDArray[np.complex128]:
    """(end, end, branch) in pu, over the live branches of a solved and completed net.

    Capacitances are left out, and three-winding transformers neither pass nor earth the sequence.
    """
    from pandapower.pypower.idx_brch import BR_R, BR_X, TAP

    case, spans = net._ppc["internal"], net._pd2ppc_lookups["branch"]
    live, base_mva = case["branch_is"], case["baseMVA"]
    branches = np.ones((len(live), case["branch"].shape[1]))
    branches[live] = case["branch"].real
    series = np.zeros(len(live), dtype=np.complex128)
    to_earth = np.zeros((2, len(live)), dtype=np.complex128)
    for kind in {"impedance", "switch"} & set(spans):
        own = slice(*spans[kind])
        series[own] = 1 / (branches[own, BR_R] + 1j * branches[own, BR_X])
    if "line" in spans:
        line = net.line
        ohm = (line.r0_ohm_per_km + 1j * line.x0_ohm_per_km) * line.length_km / line.parallel
        base_ohm = net.bus.vn_kv[line.from_bus].to_numpy() ** 2 / base_mva
        series[slice(*spans["line"])] = base_ohm / ohm
    if "trafo" in spans:
        trafo = net.trafo
        vk, vkr = trafo.vk0_percent.to_numpy(), trafo.vkr0_percent.to_numpy()
        if (vkr > vk).any():
            index = trafo.index[vkr > vk][0]
            raise InputError(f"transformer {index} has vkr0_percent above vk0_percent; lower it")
        leakage = (vkr + 1j * np.sqrt(vk**2 - vkr**2)) / 100
        angle = np.arctan2(1, _numbers(trafo, "mag0_rx"))
        magnetising = vk * trafo.mag0_percent.to_numpy() / 1e4 * np.exp(1j * angle)
        neutral_ohm = _numbers(trafo, "rn_ohm") + 1j * _numbers(trafo, "xn_ohm")
        for n, (pair, unit) in enumerate(zip(_windings(trafo), trafo.itertuples(), strict=True)):
            own_pu = leakage[n] + magnetising[n] * (pair in _STARS)
            branch = spans["trafo"][0] + n
            for end, (kv, bus) in enumerate(
                ((unit.vn_hv_kv, unit.hv_bus), (unit.vn_lv_kv, unit.lv_bus))
            ):
                ohm = own_pu * kv**2 / (unit.sn_mva * unit.parallel) + 3 * neutral_ohm[n]
                if pair[end].endswith("n"):
                    to_earth[end, branch] = net.bus.vn_kv[bus] ** 2 / base_mva / ohm
            if pair == ("yn", "yn"):
                series[branch], to_earth[:, branch] = to_earth[1, branch], 0
    ratio = np.where(branches[:, TAP] == 0, 1, branches[:, TAP])
    across = -series / ratio
    whole = np.array([[series / ratio**2 + to_earth[0], across], [across, series + to_earth[1]]])
    return np.asarray(whole[:, :, live])
