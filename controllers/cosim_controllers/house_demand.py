"""The heat demand that the `house` model will have: the twin of fmus/house/house.c."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

import cosim
from cosim_controllers.numerics import Floats, compiled

_LONGEST_S = 900
_AIR_KW_K = 1.2 * 1.005 / 3600  # of 1 m3/h
_WALL, _FLOOR, _ROOF, _OUTSIDE = 0.13, 0.17, 0.10, 0.04  # surface resistances, m2K/W


class _Temperatures(NamedTuple):
    room_c: Floats
    floor_c: Floats
    inner_wall_c: Floats
    outer_wall_c: Floats


class _Terms(NamedTuple):
    """Of one implicit step: each node's weights on itself and its neighbours, then the room's."""

    outer_keep: Any
    outer_air: Any
    outer_share: Any
    inner_keep: Any
    inner_outer: Any
    inner_share: Any
    floor_keep: Any
    floor_crawl_c: Any
    floor_share: Any
    room_kw_k: Any
    room_inner_kw_k: Any
    room_floor_kw_k: Any
    masses_kw_k: Any
    leaks_kw_k: Any
    air_kw_k: Any  # for each m3/h of ventilation
    rise_k: Any
    most_kw: Any


_TERMS = len(_Terms._fields)


class Houses:
    """Every building's device `house`. `missing` names the signal that feeds its `missing_kw`."""

    SENSORS = ("house_started", *_Temperatures._fields)
    FORECASTS = ("room_set_c", "outdoor_c", "gains_kw", "ventilation_m3_h")

    def __init__(self, district: cosim.District, missing: str = "space_unmet_kw") -> None:
        for building in district.buildings:
            if "house.room_kj_k" not in building.parameters:
                raise cosim.InputError(
                    f"{building.name} has no device 'house' of the model house; add one"
                )

        def of(name: str) -> Floats:
            return district.across(f"house.{name}").astype(float)

        self._missing, self._parts = missing, math.ceil(district.step_s / _LONGEST_S)
        dt_s, rc = district.step_s / self._parts, of("insulation_m2k_w")
        wall_m2, floor_m2 = of("wall_m2"), of("floor_m2")
        # Conductances, and capacities over the step, in kW/K.
        room_floor, floor_crawl = 1e-3 * floor_m2 / _FLOOR, 1e-3 * floor_m2 / (rc + _FLOOR)
        room_inner, inner_outer, outer_air = (1e-3 * wall_m2 / r for r in (_WALL, rc, _OUTSIDE))
        shell_w_k = of("window_m2") * of("window_w_m2k") + of("roof_m2") / (rc + _ROOF + _OUTSIDE)
        room, slab = of("room_kj_k") / dt_s, floor_m2 * of("floor_kj_m2k") / dt_s
        inner, outer = (wall_m2 * of(f"{leaf}_wall_kj_m2k") / dt_s for leaf in ("inner", "outer"))
        outer_sum, floor_sum = outer + outer_air + inner_outer, slab + room_floor + floor_crawl
        inner_sum = inner + room_inner + inner_outer * (1 - inner_outer / outer_sum)
        inner_share, floor_share = room_inner / inner_sum, room_floor / floor_sum
        self._terms = np.array(_Terms(
            outer / outer_sum, outer_air / outer_sum, inner_outer / outer_sum,
            inner / inner_sum, inner_outer / inner_sum, inner_share,
            slab / floor_sum, floor_crawl * of("crawl_c") / floor_sum, floor_share,
            room, room_inner, room_floor,
            room + room_inner * (1 - inner_share) + room_floor * (1 - floor_share),
            1e-3 * shell_w_k + _AIR_KW_K * of("infiltration_m3_h"),
            _AIR_KW_K * (1 - of("recovery")), of("warmup_k_h") * dt_s / 3600, of("max_heat_kw"),
        )).T.copy()  # fmt: skip
        self._room_kw_k, self._mean_c = room, of("mean_room_c")
        self._floor_c = self._mean_c - (self._mean_c - of("crawl_c")) * _FLOOR / (rc + 2 * _FLOOR)
        self._wall_m2k_w = _WALL + rc + _OUTSIDE

    def demand_kw(self, obs: cosim.Observation, shift_k: Floats | float = 0.0) -> Floats:
        """By building and step of the forecast, if all of it is delivered from now on."""
        ahead = obs.forecast
        set_c = ahead["room_set_c"]
        outdoor_c = np.ascontiguousarray(ahead["outdoor_c"], dtype=float).reshape(-1)
        if np.all(obs.sensors["house_started"] > 0.5):
            states = [obs.sensors[name] for name in _Temperatures._fields]
            missing_k = obs.sensors.get(self._missing, 0.0) / self._room_kw_k
        else:
            wall_w_m2 = (self._mean_c - outdoor_c[0]) / self._wall_m2k_w
            states = [
                np.maximum(self._mean_c, set_c[:, 0]),
                self._floor_c,
                self._mean_c - wall_w_m2 * _WALL,
                outdoor_c[0] + wall_w_m2 * _OUTSIDE,
            ]
            missing_k = np.zeros(len(set_c))
        rows = (np.add(set_c, shift_k, dtype=float), ahead["gains_kw"], ahead["ventilation_m3_h"])
        if any(row.shape != (len(self._terms), len(outdoor_c)) for row in rows):
            raise ValueError("the forecasts must have one row a house, all of one length")
        now = _Temperatures(*np.array(states, dtype=float))
        return _demand(
            self._terms, now, missing_k, self._parts, outdoor_c,
            *(np.ascontiguousarray(row, dtype=float) for row in rows),
        )  # fmt: skip


@compiled
def _demand(
    terms: Floats,
    now: _Temperatures,
    missing_k: Floats,
    parts: int,
    outdoor_c: Floats,
    set_c: Floats,
    gains_kw: Floats,
    air_m3_h: Floats,
) -> Floats:
    demand_kw = np.zeros(set_c.shape)
    # Houses innermost: they are independent, so the processor overlaps them.
    for step in range(len(outdoor_c)):
        for _ in range(parts):
            for n in range(len(terms)):
                t = _Terms(*to_fixed_tuple(terms[n], _TERMS))
                room_c = now.room_c[n] - (missing_k[n] if step == 0 else 0.0)
                outer_base = t.outer_keep * now.outer_wall_c[n] + t.outer_air * outdoor_c[step]
                inner_base = t.inner_keep * now.inner_wall_c[n] + t.inner_outer * outer_base
                floor_base = t.floor_keep * now.floor_c[n] + t.floor_crawl_c
                direct = t.leaks_kw_k + t.air_kw_k * air_m3_h[n, step]
                free_kw = t.room_kw_k * room_c + gains_kw[n, step] + direct * outdoor_c[step]
                free_kw += t.room_inner_kw_k * inner_base + t.room_floor_kw_k * floor_base
                target_c = min(set_c[n, step], room_c + t.rise_k)
                heat_kw = min(max((t.masses_kw_k + direct) * target_c - free_kw, 0.0), t.most_kw)
                now.room_c[n] = room_c = (free_kw + heat_kw) / (t.masses_kw_k + direct)
                now.floor_c[n] = floor_base + t.floor_share * room_c
                now.inner_wall_c[n] = inner_base + t.inner_share * room_c
                now.outer_wall_c[n] = outer_base + t.outer_share * now.inner_wall_c[n]
                demand_kw[n, step] += heat_kw
    demand_kw /= parts
    return demand_kw
