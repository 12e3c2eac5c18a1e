"""What the planning models of several shipped models have in common."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import cosim
from cosim.arrays import Floats

WATER_KJ_KGK = 4.186
WATER_KWH_M3K = WATER_KJ_KGK / 3.6
_LIMIT_LASTS_H = 1.0
_LEAST_KG_S = 1e-4  # without a draw, preheating would be undefined, yet a forecast may be wrong


def start_h(device: cosim.DevicePlan) -> Floats:
    """When each stage starts, from now."""
    starts_h: Floats = device.hours.cumsum() - device.hours
    return starts_h


def require_command(device: cosim.DeviceView, setpoint: str, heat: str) -> None:
    """A heater is planned only with what it heats, or the plan would just turn it off."""
    if not device.offers(setpoint):
        device.leave(f"its input {setpoint} is not offered under `setpoints`")
    if not device.feeds(heat):
        device.leave(f"its {heat} feeds no store that is planned")


def power_limit_kw(device: cosim.DevicePlan) -> Floats:
    """A grid operator's limit is expected to last for an hour, and any other to stay."""
    if not device.offers("power_limit_kw"):
        return device.ahead("power_limit_kw")
    return np.where(start_h(device) < _LIMIT_LASTS_H, device.now("power_limit_kw"), np.inf)


def draw_kw_k(device: cosim.DevicePlan) -> Floats:
    """The hot water drawn. A substation and the tank that it feeds must agree on it."""
    return WATER_KJ_KGK * np.maximum(device.ahead("hot_water_kg_s"), _LEAST_KG_S)


def layers_loss_kw_k(device: cosim.DeviceView) -> Floats:
    """Through the side and both lids of a stratified store, as in shared/layers.c."""
    names = ("volume_m3", "height_m", "insulation_m", "insulation_w_mk")
    volume_m3, height_m, thickness_m, conductivity_w_mk = map(device.parameter, names)
    lid_m2 = volume_m3 / height_m
    side_m = 2 * np.pi * height_m / np.log1p(thickness_m / np.sqrt(lid_m2 / np.pi))
    return 1e-3 * conductivity_w_mk * (side_m + 2 * lid_m2 / thickness_m)


class Mass(NamedTuple):
    """A node of a house. It gains `free_kw - outside_kw_k * its temperature` from outside.

    Each node but the first, which is the room, touches the earlier one numbered `inner`.
    """

    now_c: Any
    kwh_k: Any
    outside_kw_k: Any = 0.0
    free_kw: Any = 0.0
    inner: int = 0
    inner_kw_k: Any = 0.0


def plan_masses(
    device: cosim.DevicePlan, masses: Sequence[Mass], room_c: Any, heat_kw: Any
) -> None:
    """The heat balance of each node, by backward Euler."""
    nodes_c = [room_c, *(device.variable() for _ in masses[1:])]
    gains_kw = [
        m.free_kw - m.outside_kw_k * own_c for m, own_c in zip(masses, nodes_c, strict=True)
    ]
    gains_kw[0] += heat_kw
    for n, mass in enumerate(masses[1:], start=1):
        flow_kw = mass.inner_kw_k * (nodes_c[mass.inner] - nodes_c[n])
        gains_kw[n], gains_kw[mass.inner] = gains_kw[n] + flow_kw, gains_kw[mass.inner] - flow_kw
    for mass, own_c, gain_kw in zip(masses, nodes_c, gains_kw, strict=True):
        device.balance(mass.kwh_k * own_c, mass.kwh_k * mass.now_c, gain_kw)


def thermostat_kw(
    hours: Floats, masses: Sequence[Mass], set_c: Floats, rise_k_h: Any, most_kw: Any
) -> Floats:
    """The heat that holds the room at its setpoint, from the same balances."""

    def by_stage(values: Any) -> Floats:
        return np.ascontiguousarray((values + np.zeros(set_c.shape)).T)

    own_kw_k = [by_stage(mass.kwh_k / hours) for mass in masses]
    sums_kw_k = [by_stage(m.kwh_k / hours + m.outside_kw_k + m.inner_kw_k) for m in masses]
    shares = [np.zeros(0)] * len(masses)  # of a rise of the inner node, which a node follows
    for n in range(len(masses) - 1, 0, -1):
        link_kw_k = by_stage(masses[n].inner_kw_k)
        shares[n] = link_kw_k / sums_kw_k[n]
        sums_kw_k[masses[n].inner] += link_kw_k * (1 - shares[n])
    free_kw, nodes_c = [by_stage(m.free_kw) for m in masses], [m.now_c.ravel() for m in masses]
    heat_kw, rise_k, most_kw = by_stage(0.0), by_stage(rise_k_h * hours), by_stage(most_kw)
    for k, wanted_c in enumerate(set_c.T):
        given_kw = [own[k] * c + f[k] for own, c, f in zip(own_kw_k, nodes_c, free_kw, strict=True)]
        for n in range(len(masses) - 1, 0, -1):
            given_kw[masses[n].inner] += shares[n][k] * given_kw[n]
        target_c = np.minimum(wanted_c, nodes_c[0] + rise_k[k])
        heat_kw[k] = (sums_kw_k[0][k] * target_c - given_kw[0]).clip(0, most_kw[k])
        given_kw[0] += heat_kw[k]
        for n, mass in enumerate(masses):
            followed_k = shares[n][k] * nodes_c[mass.inner] if n else 0.0
            nodes_c[n] = given_kw[n] / sums_kw_k[n][k] + followed_k
    return heat_kw.T
