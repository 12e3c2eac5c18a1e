"""What the terraced houses' controllers know of the plant, and how a plan becomes setpoints."""

import re
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

import cosim
from cosim_controllers.checks import require_setpoints
from cosim_controllers.numerics import WATER_KJ_KGK, Floats

LEVELS_C = np.arange(28.0, 43.0, 2.0)  # the return setpoint for each eighth of the store's charge
BOOST_C, IDLE_C = 60.0, 45.0
END_SHARE = 0.8  # of what stored energy would spare: less than all, or a plan hoards at its end
_WATER_KWH_M3K = WATER_KJ_KGK / 3.6


class Pump(NamedTuple):
    heat: Floats  # the eight coefficients, in the order of `_on_outlet`
    power: Floats
    source_c: float
    min_speed: float
    water_kw_k: float
    band_k: float
    hysteresis_k: float


class PlantParameters(NamedTuple):
    """Arrays have a value for each house."""

    store_kwh_k: float
    layers: int
    empty_c: float
    full_c: float
    spread_k: float
    room_c: float
    tank_kwh_k: Floats
    tank_room_c: Floats
    draw_kj_kg: Floats
    booster_kw: Floats
    booster_cop: Floats
    booster_hysteresis_k: Floats
    battery_kwh: float
    battery_kw: float
    efficiency: float


class PlanningInputs(NamedTuple):
    """The plant now, and a value for each step ahead."""

    store_c: float
    store_loss_kw_k: float
    tank_c: Floats
    tank_loss_kw_k: Floats
    level_kwh: float
    heat_kw: Floats
    water_kw: Floats  # by house and step
    load_kw: Floats
    pv_kw: Floats
    import_eur_kwh: Floats
    export_eur_kwh: Floats


class OperatingPoint(NamedTuple):
    heat_kw: Any
    power_kw: Any


class OwnPrices(NamedTuple):
    """What the houses' own electricity costs them."""

    pv_eur_kwh: float
    battery_eur_kwh: float


class EndValues(NamedTuple):
    """What a kWh is worth that is left in the store, in each tank and in the battery."""

    store_eur_kwh: float
    tank_eur_kwh: Floats
    level_eur_kwh: float


def pump_names(district: cosim.District) -> list[str]:
    """The devices pump_1, pump_2, ..., whose setpoints are pump_1_c, pump_2_c, ..."""
    require_setpoints(district, ["pump_1_c"])
    return [name[:-2] for name in district.setpoints if re.fullmatch(r"pump_\d+_c", name)]


def read_plant(district: cosim.District) -> tuple[PlantParameters, tuple[Pump, ...]]:
    names, known, each = pump_names(district), district.parameters, district.across
    for building in district.buildings:
        require_setpoints(building, ["tank_c"])
    try:
        plant = PlantParameters(
            known["store.volume_m3"] * _WATER_KWH_M3K,
            int(known["store.nodes"]),
            known["store.supply_set_c"],
            known["store.full_c"],
            known["store.spread_k"],
            known["store.room_c"],
            each("tank.volume_m3") * _WATER_KWH_M3K,
            each("tank.room_c"),
            WATER_KJ_KGK * (each("tank.tap_set_c") - each("tank.cold_c")),
            each("booster.nominal_kw"),
            each("booster.cop"),
            each("booster.hysteresis_k"),
            known["battery.capacity_kwh"],
            known["battery.nominal_kw"],
            known["battery.efficiency"],
        )
        return plant, tuple(_read_pump(known, name) for name in names)
    except KeyError as missing:
        raise cosim.InputError(
            f"this controller needs the parameter {missing}; name the devices as the study "
            "terraced does"
        ) from None


def _read_pump(known: Any, name: str) -> Pump:
    return Pump(
        np.array([known[f"{name}.heat_{n}"] for n in range(8)]),
        np.array([known[f"{name}.power_{n}"] for n in range(8)]),
        known[f"{name}.source_c"],
        known[f"{name}.min_speed"],
        known[f"{name}.sink_kg_s"] * WATER_KJ_KGK,
        known[f"{name}.band_k"],
        known[f"{name}.hysteresis_k"],
    )


def planning_inputs(plant: PlantParameters, obs: cosim.Observation) -> PlanningInputs:
    """Standing losses are scaled from those just measured."""
    now, ahead = obs.sensors, obs.forecast
    if not {"import_eur_kwh", "export_eur_kwh"} <= ahead.keys():
        raise cosim.InputError("it needs tariff.import_eur_kwh and tariff.export_eur_kwh; add them")
    return PlanningInputs(
        now["store_mean_c"],
        max(now["store_loss_kw"], 0) / max(now["store_mean_c"] - plant.room_c, 1),
        now["tank_mean_c"],
        now["tank_loss_kw"].clip(0) / (now["tank_mean_c"] - plant.tank_room_c).clip(1),
        min(max(now["battery_level_kwh"], 0.0), plant.battery_kwh),
        ahead["space_heat_kw"].sum(axis=0),
        ahead["hot_water_kg_s"] * plant.draw_kj_kg[:, np.newaxis],
        ahead["load_kw"].sum(axis=0),
        ahead["pv_kw"].sum(axis=0),
        np.array(ahead["import_eur_kwh"]),
        np.array(ahead["export_eur_kwh"]),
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


def end_values(
    plant: PlantParameters, pump: Pump, ahead: PlanningInputs, own: OwnPrices
) -> EndValues:
    heat_kw, power_kw = operate(pump, LEVELS_C[0], pump.min_speed)
    price = float(ahead.import_eur_kwh.mean())
    store = END_SHARE * price * power_kw / heat_kw
    tanks = END_SHARE * price / plant.booster_cop + store * (1 - 1 / plant.booster_cop)
    return EndValues(store, tanks, END_SHARE * (price - own.battery_eur_kwh) * plant.efficiency)


def charge_pct(plant: PlantParameters, store_c: Any) -> Any:
    return 100 * (store_c - plant.empty_c) / (plant.full_c - plant.empty_c)


def level_of(charge_pct: float) -> int:
    return int(np.clip(charge_pct / 100 * len(LEVELS_C), 0, len(LEVELS_C) - 1))


def setpoints(names: list[str], level: int, running: Any, boosting: Any) -> dict[str, Any]:
    """`running` says for each pump, and `boosting` for each house, whether it is to be on."""
    pumps = {f"{name}_c": LEVELS_C[level] * on for name, on in zip(names, running, strict=True)}
    return pumps | {"tank_c": np.where(boosting, BOOST_C, IDLE_C)}
