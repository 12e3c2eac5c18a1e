"""What the terraced houses' controllers know of the plant, and how a plan becomes setpoints."""

import re
from typing import Any, NamedTuple

import numpy as np

import cosim
from cosim_controllers.checks import parameters_of, require_setpoints
from cosim_controllers.numerics import WATER_KJ_KGK, Floats
from cosim_controllers.terraced.pump import Pump, operate, read_pump

LEVELS_C = np.arange(28.0, 43.0, 2.0)  # the return setpoint for each eighth of the store's charge
BOOST_C, IDLE_C = 60.0, 45.0
END_SHARE = 0.8  # of what stored energy would spare: less than all, or a plan hoards at its end
PLANNING_SENSORS = (
    "store_mean_c", "store_loss_kw", "tank_mean_c", "tank_loss_kw", "battery_level_kwh",
)  # fmt: skip
PLANNING_FORECASTS = (
    "space_heat_kw", "hot_water_kg_s", "load_kw", "pv_kw", "import_eur_kwh", "export_eur_kwh",
)  # fmt: skip
_WATER_KWH_M3K = WATER_KJ_KGK / 3.6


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
    with parameters_of("terraced"):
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
        return plant, tuple(read_pump(known, name) for name in names)


def planning_inputs(plant: PlantParameters, obs: cosim.Observation) -> PlanningInputs:
    """Standing losses are scaled from those just measured."""
    now, ahead = obs.sensors, obs.forecast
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


def end_values(
    plant: PlantParameters, pump: Pump, ahead: PlanningInputs, own: OwnPrices
) -> EndValues:
    heat_kw, power_kw = operate(pump, LEVELS_C[0], pump.min_speed)
    price = float(ahead.import_eur_kwh.mean())
    store = END_SHARE * price * power_kw / heat_kw
    tanks = END_SHARE * price / plant.booster_cop + store * (1 - 1 / plant.booster_cop)
    return EndValues(store, tanks, END_SHARE * (price - own.battery_eur_kwh) * plant.efficiency)


class PlantController(cosim.DistrictController):
    def setup(self, district: cosim.District) -> None:
        self._plant, self._pumps = read_plant(district)
        self._names = pump_names(district)

    def _setpoints(self, level: int, running: Any, boosting: Any) -> dict[str, Any]:
        """`running` says for each pump, and `boosting` for each house, whether it is to be on."""
        pumps = {f"{n}_c": LEVELS_C[level] * on for n, on in zip(self._names, running, strict=True)}
        return pumps | {"tank_c": np.where(boosting, BOOST_C, IDLE_C)}

    def _charge_pct(self, store_c: Any) -> Any:
        return 100 * (store_c - self._plant.empty_c) / (self._plant.full_c - self._plant.empty_c)
