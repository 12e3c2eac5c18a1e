"""The objective's weights, as costs at the meters."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import cosim
from cosim_controllers.auto import linear
from cosim_controllers.auto.assembly import Assembly
from cosim_controllers.auto.linear import Linear, Scope, Variable, as_linear
from cosim_controllers.auto.wiring import Weights
from cosim_controllers.checks import number
from cosim_controllers.numerics import Floats

# Power is priced as the mean over these quantiles of the meter's recent errors.
HEDGE_SHARES = (0.125, 0.375, 0.625, 0.875)
LATER_ERRORS = 1.0
PEAK_SHARE = 0.9  # the quantile of the errors that a peak is planned with
_NO_ERROR_KW = 1e-3
# In prices of a kWh: what any energy costs, so that no objective wastes it, and the least spread.
_THRIFT, _SPREAD = 1e-3, 1e-5
_LEAST_EUR_KWH, _LEAST_KG_KWH = 0.1, 0.2


class Objective(NamedTuple):
    cost: float = 0.0
    co2: float = 0.0
    peak: float = 0.0
    flat: float = 0.0
    ramp: float = 0.0


def read_objective(given: Any) -> Objective:
    names = ", ".join(Objective._fields)
    if not isinstance(given, Mapping) or not given.keys() <= set(Objective._fields):
        raise cosim.InputError(
            f"options.objective must give weights to any of {names}, as in {{cost: 1}}, but is "
            f"{given!r:.80}"
        )
    weights = Objective(**{n: number(f"objective.{n}", w, 0, 1e9) for n, w in given.items()})
    if not any(weights):
        raise cosim.InputError(f"options.objective needs a weight above 0 on one of {names}")
    return weights


class Piece(NamedTuple):
    """The meter moves from `start_kw` on by this variable, in the direction of `sign`."""

    variable: Variable
    start_kw: Any
    sign: float


class Meter(NamedTuple):
    """What passes a meter. Its pieces fill in their order, since its cost is convex."""

    kw: Any
    scope: Scope
    pieces: list[Piece]


def variable_of(expression: Linear) -> Variable:
    return next(iter(expression.terms))[0]


class Costs:
    """Adds the objective to an assembly. `prices` is what a kWh is worth in buildings and plant.

    With `priced`, ADMM will add its prices to the meters' pieces.
    """

    def __init__(
        self, assembly: Assembly, weights: Objective, one_meter: bool, priced: bool
    ) -> None:
        self._priced = priced
        self._assembly, self._weights, self._program = assembly, weights, assembly.program
        wiring = assembly.wiring
        power_kw = assembly.add_up(wiring.power, wiring.buildings)
        plant_kw = assembly.add_up(wiring.plant_power, wiring.plant)
        heat_kw = assembly.add_up(wiring.heat, wiring.buildings)
        self.power = [Meter(power_kw, wiring.buildings, []), Meter(plant_kw, wiring.plant, [])]
        district_kw = linear.total(power_kw, wiring.count) + plant_kw
        now = [self.now(wiring.power, wiring.buildings), self.now(wiring.plant_power, wiring.plant)]
        self.now_kw = now
        district_now_kw = now[0].sum(keepdims=True) + now[1]
        if one_meter:
            price = self._price_meter(Meter(district_kw, wiring.plant, []), district_now_kw)
            self.prices = price, price
        else:
            self.prices = (
                self._price_meter(self.power[0], now[0]),
                self._price_meter(self.power[1], now[1]),
            )
        heat = weights.cost * self._rate("heat_eur_kwh", wiring.buildings)
        heat += weights.co2 * self._rate("heat_co2_kg_kwh", wiring.buildings)
        self._program.add_cost((heat + _THRIFT / 4 * self.prices[0]) * heat_kw)
        for eur_h, kg_h in assembly.spent:
            thrift = _THRIFT * np.max(self.prices[1]) / _LEAST_EUR_KWH * (not weights.cost)
            self._program.add_cost((weights.cost + thrift) * eur_h + weights.co2 * kg_h)
        if isinstance(district_kw, Linear):
            self._price_connection(district_kw, district_now_kw)

    def now(self, weights: Weights, scope: Scope) -> Floats:
        wiring, obs = self._assembly.wiring, self._assembly.obs
        if obs is None:
            return np.zeros((len(scope.present), 1))
        return wiring.add_up(weights, scope, lambda name: wiring.sensor(obs.sensors, name))  # type: ignore[no-any-return]

    def _rate(self, name: str, scope: Scope) -> Any:
        obs = self._assembly.obs
        if obs is None or name not in obs.forecast:
            return np.zeros((1, 1))
        rate = self._assembly.ahead(name)
        return rate.mean(axis=0, keepdims=True) if scope.central else rate

    def _price_meter(self, meter: Meter, now_kw: Floats) -> Floats:
        """Gives the worth of a kWh at this meter."""
        weights, scope, program = self._weights, meter.scope, self._program
        rates = ("import_eur_kwh", "export_eur_kwh", "heat_eur_kwh", "import_co2_kg_kwh")
        buy, sell, heat, co2 = (self._rate(name, scope) for name in rates)
        most_eur = np.maximum(np.maximum(abs(buy), abs(sell)), abs(heat)).max(axis=1, keepdims=True)
        price: Floats = weights.cost * most_eur.clip(_LEAST_EUR_KWH) + 2 * (
            weights.peak + weights.ramp
        )
        price = price + weights.co2 * co2.max(axis=1, keepdims=True).clip(_LEAST_KG_KWH)
        if weights.flat:
            fixed_kw = np.abs(as_linear(meter.kw).constant).max(axis=1, keepdims=True)
            price = price + 2 * weights.flat * (1 + fixed_kw)
        if not isinstance(meter.kw, Linear):
            return price
        buy = weights.cost * buy + weights.co2 * co2 + _THRIFT * price
        # One meter cannot buy and sell at once, which a higher export price would reward.
        sell = np.minimum(weights.cost * sell + _THRIFT * price, buy - _SPREAD * price)
        key = f"meter {scope.central}"
        errors_kw = self._assembly.errors(key, now_kw, meter.kw, scope, HEDGE_SHARES, meter=True)
        corners_kw = [np.zeros((1, 1))]
        if (weights.cost or weights.co2) and np.abs(errors_kw).max() > _NO_ERROR_KW:
            errors_kw[..., 1:] *= LATER_ERRORS
            corners_kw = list(-errors_kw[::-1])
        scope = self._assembly.metered(meter.kw, scope)
        selling = program.variable(scope, 0, np.inf, cost=-sell)
        meter.pieces.append(Piece(variable_of(selling), corners_kw[0], -1))
        metered_kw = corners_kw[0] - selling
        for n, start_kw in enumerate(corners_kw, start=1):
            width_kw = corners_kw[n] - start_kw if n < len(corners_kw) else np.inf
            cost = sell + (buy - sell) * n / len(corners_kw)
            metered_kw += (piece := program.variable(scope, 0, width_kw, cost=cost))
            meter.pieces.append(Piece(variable_of(piece), start_kw, 1))
        program.equation(scope, meter.kw - metered_kw)
        if not (weights.flat or self._priced):  # these need the pieces in their order
            self._switch_wholly(meter, scope)
        for variable, start_kw, sign in meter.pieces if weights.flat else ():
            variable.cost = variable.cost + 2 * weights.flat * sign * start_kw
            variable.square = 2 * weights.flat
        return price

    def _switch_wholly(self, meter: Meter, scope: Scope) -> None:
        """A device that is on for a share of a stage cannot match a small surplus or demand.

        While it runs, what exceeds them passes the meter.
        """
        terms = meter.kw.terms.items()
        switched = [(v, kw) for (v, _), kw in terms if v.whole and v.scope.central == scope.central]
        if not switched or any(v.scope.central != scope.central for (v, _), _ in terms):
            return
        for variable, start_kw, sign in meter.pieces[0], meter.pieces[-1]:
            least_kw = sign * (meter.kw.constant - start_kw) + sum(
                v.scope.masked(np.fmin(sign * kw * v.low, sign * kw * v.high))
                for (v, _), kw in terms
            )
            beyond = {(v, 0): np.maximum(sign * kw + least_kw.clip(max=0), 0) for v, kw in switched}
            if any((sign * np.asarray(kw) > 0).any() for _, kw in switched):
                spare_kw = self._program.variable(scope, 0, np.inf)
                self._program.equation(scope, Linear(beyond | {(variable, 0): -1.0}) + spare_kw)

    def _price_connection(self, district_kw: Linear, now_kw: Floats) -> None:
        """Peak and ramps are those of the district as a whole."""
        assembly, weights, program = self._assembly, self._weights, self._program
        plant, hours, memory = assembly.wiring.plant, program.hours, assembly.memory
        if not (weights.peak or weights.ramp):
            return
        power_kw = program.variable(plant, -np.inf, np.inf)
        program.equation(plant, district_kw - power_kw)
        if weights.peak:
            memory.peak_kw = float(np.fmax(memory.peak_kw, now_kw.item()))
            [error_kw] = assembly.errors("peak", now_kw, power_kw, plant, [PEAK_SHARE])
            peak_kw = program.variable(plant, 0, np.inf)
            rise_kw = program.variable(plant, 0, np.inf, cost=weights.peak / hours)
            earlier_kw = linear.before(peak_kw, memory.peak_kw, len(hours))
            program.equation(plant, peak_kw - earlier_kw - rise_kw)
            spare_kw = program.variable(plant, 0, np.inf)
            program.equation(plant, peak_kw - power_kw - error_kw.clip(0) - spare_kw)
        if weights.ramp:
            up, down = (program.variable(plant, 0, np.inf, cost=weights.ramp / hours) for _ in "ud")
            earlier_kw = linear.before(power_kw, np.nan_to_num(now_kw), len(hours))
            program.equation(plant, power_kw - earlier_kw - up + down)
