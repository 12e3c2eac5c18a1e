"""The curves of air_heat_pump.c. Parameters and temperatures broadcast against each other."""

from collections.abc import Mapping

import numpy as np

from cosim.arrays import Floats

Values = float | Floats
Parameters = Mapping[str, Values]

_RATED_OUTDOOR_C, _RATED_OUTLET_C = -7.0, 35.0
_MILD_C = 7.0
_DESIGN_ROOM_C = 20.0
_LEAST_LIFT_K = 12.0


def capacity_kw(parameters: Parameters, outdoor_c: Values, outlet_c: Values) -> Floats:
    """The compressor's full heat, without the rod."""
    warmer_k = np.minimum(outdoor_c, _MILD_C) - _RATED_OUTDOOR_C
    air = 1 + parameters["capacity_outdoor_1_k"] * warmer_k
    water = 1 - parameters["capacity_outlet_1_k"] * (outlet_c - _RATED_OUTLET_C)
    return np.asarray(parameters["nominal_kw"] * np.maximum(air, 0) * np.maximum(water, 0))


def cop(parameters: Parameters, outdoor_c: Values, outlet_c: Values) -> Floats:
    lift_k = np.maximum(outlet_c - outdoor_c, _LEAST_LIFT_K) + parameters["approach_k"]
    cold_k = np.maximum(_MILD_C - outdoor_c, 0)
    share = parameters["carnot_share"] * (1 - parameters["cold_loss_1_k"] * cold_k)
    return np.asarray(np.maximum(share * (outlet_c + 273.15) / lift_k, 1))


def space_outlet_c(parameters: Parameters, sink_c: Values, heat_kw: Values) -> Floats:
    load = np.maximum(heat_kw, 0) / parameters["design_heat_kw"]
    design_k = parameters["design_supply_c"] - _DESIGN_ROOM_C
    return np.asarray(sink_c + design_k * load ** (1 / parameters["emitter_exponent"]))


def water_outlet_c(parameters: Parameters, sink_c: Values) -> Floats:
    return np.asarray(sink_c + parameters["water_step_k"], dtype=np.float64)
