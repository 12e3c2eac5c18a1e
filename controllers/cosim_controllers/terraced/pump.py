"""The heat and power of a modulating heat pump (Betzold et al.)."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from cosim_controllers.numerics import WATER_KJ_KGK, Floats


class Pump(NamedTuple):
    heat: Floats  # the eight coefficients, in the order of `_on_outlet`
    power: Floats
    source_c: float
    min_speed: float
    water_kw_k: float
    band_k: float
    hysteresis_k: float


class OperatingPoint(NamedTuple):
    heat_kw: Any
    power_kw: Any


def read_pump(known: Any, name: str) -> Pump:
    return Pump(
        np.array([known[f"{name}.heat_{n}"] for n in range(8)]),
        np.array([known[f"{name}.power_{n}"] for n in range(8)]),
        known[f"{name}.source_c"],
        known[f"{name}.min_speed"],
        known[f"{name}.sink_kg_s"] * WATER_KJ_KGK,
        known[f"{name}.band_k"],
        known[f"{name}.hysteresis_k"],
    )


@register_jitable  # type: ignore[untyped-decorator]
def _on_outlet(coefficients: Floats, source_c: float, speed: float) -> tuple[float, float]:
    """A polynomial in source, outlet and speed, as a line over the outlet: offset and slope."""
    one, source, outlet, source_outlet, v, v_source, v_outlet, v_source_outlet = coefficients
    offset = one + source * source_c + (v + v_source * source_c) * speed
    return offset, outlet + source_outlet * source_c + (
        v_outlet + v_source_outlet * source_c
    ) * speed


def operate(pump: Pump, inlet_c: float, speed: float) -> OperatingPoint:
    """Equations 4 and 5, at the outlet temperature that they give."""
    heat_kw, heat_kw_k = _on_outlet(pump.heat, pump.source_c, speed)
    power_kw, power_kw_k = _on_outlet(pump.power, pump.source_c, speed)
    outlet_c = (heat_kw + pump.water_kw_k * inlet_c) / (pump.water_kw_k - heat_kw_k)
    return OperatingPoint(heat_kw + heat_kw_k * outlet_c, power_kw + power_kw_k * outlet_c)
