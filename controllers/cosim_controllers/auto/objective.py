"""The objective's weights, as costs at the meters."""

from collections.abc import Collection, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

import cosim
from cosim_controllers.auto import linear
from cosim_controllers.auto.assembly import Assembly
from cosim_controllers.auto.linear import Linear, Scope, Variable, as_linear
from cosim_controllers.auto.wiring import Weights
from cosim_controllers.checks import choice, number
from cosim_controllers.numerics import Floats

# Power is priced as the mean over these quantiles of the meter's recent errors.
HEDGE_SHARES = (0.125, 0.375, 0.625, 0.875)
METERED = ("cost", "co2", "flat")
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


def read_meter(given: Any) -> list[str]:
    """The terms that are taken at the district's connection, and not at each meter."""
    places = ("building", "district")
    if not isinstance(given, Mapping):
        return list(METERED) * (choice("meter", given, ("auto", *places)) == "district")
    if not given.keys() <= set(METERED):
        raise cosim.InputError(
            f"options.meter takes only {', '.join(METERED)}, but is {given!r:.80}"
        )
    return [n for n, place in given.items() if choice(f"meter.{n}", place, places) == "district"]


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
        self, assembly: Assembly, weights: Objective, at_district: Collection[str], priced: bool
    ) -> None:
        self._assembly, self._weights, self._program = assembly, weights, assembly.program
        self._priced, wiring = priced, assembly.wiring
        sides = (wiring.power, wiring.buildings), (wiring.plant_power, wiring.plant)
        self.power = [Meter(assembly.add_up(*side), side[1], []) for side in sides]
        self.now_kw = [self.now(*side) for side in sides]
        district_kw = linear.total(self.power[0].kw, wiring.count) + self.power[1].kw
        district = Meter(district_kw, wiring.plant, [])
        district_now_kw = self.now_kw[0].sum(keepdims=True) + self.now_kw[1]
        own, shared = (
            Objective(**{n: getattr(weights, n) for n in METERED if (n in at_district) == where})
            for where in (False, True)
        )
        price = self._worth(district, shared) + 2 * (weights.peak + weights.ramp)
        self.prices = tuple(price + self._worth(meter, own) for meter in self.power)
        if any(shared):
            self._price_meter("district", district, shared, price, district_now_kw)
        for name, meter, price, now_kw in zip(
            ("building", "plant"), self.power, self.prices, self.now_kw, strict=True
        ):
            if any(own) or not any(shared):
                self._price_meter(name, meter, own, price, now_kw)
        heat_kw = assembly.add_up(wiring.heat, wiring.buildings)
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
        now_kw: Floats = wiring.add_up(weights, scope, partial(wiring.sensor, obs.sensors))
        return now_kw

    def _rate(self, name: str, scope: Scope) -> Any:
        obs = self._assembly.obs
        if obs is None or name not in obs.forecast:
            return np.zeros((1, 1))
        rate = self._assembly.ahead(name)
        return rate.mean(axis=0, keepdims=True) if scope.central else rate

    def _worth(self, meter: Meter, weights: Objective) -> Floats:
        """The most that a kWh at this meter adds to these terms."""
        rates = (abs(self._rate(f"{n}_eur_kwh", meter.scope)) for n in ("import", "export", "heat"))
        most_eur = reduce(np.maximum, (rate.max(axis=1, keepdims=True) for rate in rates))
        most_kg = self._rate("import_co2_kg_kwh", meter.scope).max(axis=1, keepdims=True)
        worth = weights.cost * np.maximum(most_eur, _LEAST_EUR_KWH)
        worth = worth + weights.co2 * np.maximum(most_kg, _LEAST_KG_KWH)
        if weights.flat:
            fixed_kw = np.abs(as_linear(meter.kw).constant).max(axis=1, keepdims=True)
            worth = worth + 2 * weights.flat * (1 + fixed_kw)
        return np.asarray(worth)

    def _price_meter(
        self, name: str, meter: Meter, weights: Objective, price: Floats, now_kw: Floats
    ) -> None:
        if not isinstance(meter.kw, Linear):
            return
        rates = ("import_eur_kwh", "export_eur_kwh", "import_co2_kg_kwh")
        buy, sell, co2 = (self._rate(rate, meter.scope) for rate in rates)
        buy = weights.cost * buy + weights.co2 * co2 + _THRIFT * price
        # One meter cannot buy and sell at once, which a higher export price would reward.
        sell = np.minimum(weights.cost * sell + _THRIFT * price, buy - _SPREAD * price)
        errors_kw = np.zeros(1)
        if weights.cost or weights.co2:
            errors_kw = self._errors_kw(name, now_kw, meter.kw, meter.scope)
        scope = self._assembly.metered(meter.kw, meter.scope)
        meter.pieces.extend(self._hedged(meter.kw, scope, errors_kw, sell, buy))
        if not (weights.flat or self._priced):  # these need the pieces in their order
            self._switch_wholly(meter, scope)
        for variable, start_kw, sign in meter.pieces if weights.flat else ():
            variable.cost = variable.cost + 2 * weights.flat * sign * start_kw
            variable.square = 2 * weights.flat

    def _errors_kw(self, name: str, now_kw: Floats, kw: Linear, scope: Scope) -> Floats:
        return self._assembly.errors(f"meter {name}", now_kw, kw, scope, HEDGE_SHARES, meter=True)

    def _hedged(
        self, kw: Linear, scope: Scope, errors_kw: Floats, below: Any, above: Any
    ) -> list[Piece]:
        """Prices `kw` by one rate below 0 and another above, as the mean over its errors."""
        corners_kw = list(-errors_kw[::-1]) if np.abs(errors_kw).max() > _NO_ERROR_KW else [0.0]
        falling = self._program.variable(scope, 0, np.inf, cost=-below)
        pieces, pieces_kw = (
            [Piece(variable_of(falling), corners_kw[0], -1)],
            corners_kw[0] - falling,
        )
        for n, start_kw in enumerate(corners_kw, start=1):
            width_kw = corners_kw[n] - start_kw if n < len(corners_kw) else np.inf
            cost = below + (above - below) * n / len(corners_kw)
            pieces_kw += (piece := self._program.variable(scope, 0, width_kw, cost=cost))
            pieces.append(Piece(variable_of(piece), start_kw, 1))
        self._program.equation(scope, kw - pieces_kw)
        return pieces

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
            errors_kw = self._errors_kw("ramp", now_kw, district_kw, plant)
            change_kw = power_kw - linear.before(power_kw, np.nan_to_num(now_kw), len(hours))
            self._hedged(change_kw, plant, errors_kw, -weights.ramp / hours, weights.ramp / hours)
