"""Keeps the district within its limits: by ADMM, or as equations of one central problem."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import cosim
from cosim_controllers import admm
from cosim_controllers.auto import linear
from cosim_controllers.auto.assembly import Assembly
from cosim_controllers.auto.linear import Linear, as_linear
from cosim_controllers.auto.objective import Costs, Meter, Piece, variable_of
from cosim_controllers.auto.program import Numbers, Solution
from cosim_controllers.auto.solving import Start
from cosim_controllers.auto.stages import Stages
from cosim_controllers.checks import number
from cosim_controllers.numerics import Floats

POWER, HEAT, BALANCED = _SOURCES = range(3)  # the last is the part of the power on all phases
# In prices of a kWh: that of the first kWh beyond a limit, what it has risen by at an excess of all
# the flexible power, and the change that moves a party's plan by all of its own in one iteration.
LIMIT_PRICE, EXCESS_PRICE, PROXIMAL_PRICE = 2.0, 10.0, 0.3
_MOST_PRICE = 12.0  # many limits together must not outbid comfort
TOLERANCE = 0.02
OVER_MEAN = "import_over_mean"
# While the first stage is beyond a limit by this share, the rounds are repeated up to this often.
_BEYOND, _REPEATS = 0.02, 10


class _Kind(NamedTuple):
    """`sensor` measures the worst of the limit's rows, and `sign` is -1 for a lower limit."""

    rows: str
    sensor: str
    sign: int = 1


KINDS = {
    "import_kw": _Kind("power", "import_kw"),
    "export_kw": _Kind("power", "import_kw", -1),
    "heat_kw": _Kind("heat", "heat_supply_kw"),
    "transformer_pct": _Kind("transformer", "trafo_loading_pct"),
    "line_pct": _Kind("line", "line_loading_pct"),
    "voltage_min_pu": _Kind("voltage", "voltage_min_pu", -1),
    "voltage_max_pu": _Kind("voltage", "voltage_max_pu"),
}


def read_limits(given: Any) -> dict[str, float]:
    by_unit = {"pu": (0.5, 1.5), "pct": (2, 1e9), "kw": (0, 1e9)}  # 0.8 % is meant as 80
    ranges = {name: by_unit[name.rpartition("_")[2]] for name in KINDS}
    ranges[OVER_MEAN] = 1, 1000
    if not isinstance(given, Mapping) or not given.keys() <= ranges.keys():
        raise cosim.InputError(
            f"options.limits must give numbers for any of {', '.join(ranges)}, but is {given!r:.80}"
        )
    return {n: number(f"limits.{n}", v, *ranges[n]) for n, v in given.items() if v is not None}


class _Rows(NamedTuple):
    """One limit: `idle + weights . plans` stays at or below `most`, in the limit's own unit."""

    kind: _Kind
    weights: Floats  # (row, party, source); the plant is the last party
    idle: Floats
    most: float


def _rows(name: str, limit: float, district: cosim.District, grid: Any) -> _Rows:
    kind, parties = KINDS[name], len(district.buildings) + 1
    weights, idle = np.zeros((1, parties, len(_SOURCES))), np.zeros(1)
    weights[..., HEAT if kind.rows == "heat" else POWER] = 1
    if kind.rows not in ("power", "heat"):
        own = np.array(grid.kinds) == kind.rows
        own &= grid.per_kw.any(axis=1)
        weights, idle = weights * grid.per_kw[own, :, np.newaxis], grid.idle[own]
        if grid.per_balanced_kw is not None:
            weights[:, :-1, BALANCED] = (grid.per_balanced_kw - grid.per_kw)[own, :-1]
        if not own.any():
            raise cosim.InputError(f"options.limits.{name}: no {kind.rows} supplies the buildings")
    if name.endswith("_pct"):  # in either direction
        weights, idle = np.vstack([weights, -weights]), np.hstack([idle, -idle])
    return _Rows(
        kind, kind.sign * weights, kind.sign * idle, -limit if name == "voltage_min_pu" else limit
    )


@dataclass
class State:
    """The last plans and multipliers, the last day's import, and the highest mean of a day."""

    stages: Stages | None = None
    plans_kw: Floats = field(default_factory=lambda: np.zeros(0))
    multipliers: Floats = field(default_factory=lambda: np.zeros(0))
    imports_kw: list[float] = field(default_factory=list)
    highest_mean_kw: float = 0.0
    planned_mean_kw: float = 0.0
    used_mean_kw: float = 0.0


class Coordination:
    """All rows are scaled to kW at the party that weighs most."""

    def __init__(self, district: cosim.District, limits: Mapping[str, float]) -> None:
        limits, grid = dict(limits), None
        if over_mean := limits.pop(OVER_MEAN, 0.0):  # it raises the first row's limit
            limits = {"import_kw": 0.0} | limits
        self._over_mean, self._day = over_mean, max(86400 // district.step_s, 1)
        if any(KINDS[name].rows not in ("power", "heat") for name in limits):
            if district.grid_model is None:
                raise cosim.InputError("options.limits: the grid's model is not available here")
            grid = district.grid_model()
        self._limits = [_rows(name, limit, district, grid) for name, limit in limits.items()]
        weights = np.concatenate([limit.weights for limit in self._limits])
        self._per_kw = np.abs(weights).max(axis=(1, 2))
        self._weights = weights / self._per_kw[:, np.newaxis, np.newaxis]
        most = np.concatenate([limit.most - limit.idle for limit in self._limits])
        self._most_kw = (most / self._per_kw)[:, np.newaxis]
        self.sensors = [limit.kind.sensor for limit in self._limits]
        self.state = State()

    def add_to(self, assembly: Assembly, costs: Costs, central: bool) -> None:
        program, wiring = assembly.program, assembly.wiring
        buildings, plant = slice(wiring.count), slice(wiring.count, None)
        self._meters = [(costs.power[0], buildings, POWER), (costs.power[1], plant, POWER)]
        for source, weights in (HEAT, wiring.heat), (BALANCED, wiring.balanced):
            if not self._weights[..., source].any():
                continue
            meter = Meter(assembly.add_up(weights, wiring.buildings), wiring.buildings, [])
            self._meters.append((meter, buildings, source))
            if isinstance(meter.kw, Linear) and not central:
                scope = assembly.metered(meter.kw, meter.scope)
                program.equation(
                    scope, meter.kw - (own := program.variable(scope, -np.inf, np.inf))
                )
                meter.pieces.append(Piece(variable_of(own), 0.0, 1))
        self._assembly, self._price = assembly, float(np.mean(costs.prices[0]))
        self._fixed_kw = np.zeros((wiring.count + 1, len(_SOURCES), len(program.hours)))
        for meter, parties, source in self._meters:
            self._fixed_kw[parties, source] = as_linear(meter.kw).constant
        spans_kw = (linear.span(meter.kw).max(axis=1).sum() for meter in costs.power)
        heat_kw = (linear.span(m.kw).max(axis=1).sum() for m, _, s in self._meters if s == HEAT)
        self._span_kw = max(sum(spans_kw) + sum(heat_kw), 1e-3)
        # The reserve is the worst recent surprise, which includes the losses.
        [errors_kw] = assembly.errors("limits", self._measured_kw(costs), None, wiring.plant, [1])
        self._room_kw = self._most_kw - errors_kw.clip(0)
        if self._over_mean:
            self._room_kw[0] += max(self._over_mean * self._mean_kw() - self._most_kw[0, 0], 0)
        for weights, room_kw in zip(self._weights, self._room_kw, strict=True) if central else ():
            total_kw = sum(
                linear.total(
                    meter.kw * weights[parties, source, np.newaxis], len(meter.scope.present)
                )
                for meter, parties, source in self._meters
            )
            cost, square = LIMIT_PRICE * self._price, EXCESS_PRICE * self._price / self._span_kw
            beyond_kw = program.variable(wiring.plant, 0, np.inf, cost=cost, square=square)
            within_kw = program.variable(wiring.plant, -np.inf, room_kw)
            program.equation(wiring.plant, total_kw - within_kw - beyond_kw)

    def exceeded(self, obs: cosim.Observation) -> bool:
        """Whether a sensor was beyond its limit in the period just ended."""
        most = [limit.most for limit in self._limits]
        if self._over_mean:
            most[0] = max(most[0], self._over_mean * self.state.used_mean_kw)
        measured = (limit.kind.sign * obs.sensors[limit.kind.sensor] for limit in self._limits)
        beyond = (
            value - own > 1e-4 * max(abs(own), 1) for value, own in zip(measured, most, strict=True)
        )
        return self.state.stages is not None and any(beyond)

    def _mean_kw(self) -> float:
        """The highest mean import of a day so far, or that of the next day if it is higher."""
        state, obs = self.state, self._assembly.obs
        if obs and state.stages and np.isfinite(import_kw := obs.sensors["import_kw"]):
            state.imports_kw = [*state.imports_kw, import_kw][-self._day :]
        if len(state.imports_kw) == self._day:
            state.highest_mean_kw = max(state.highest_mean_kw, sum(state.imports_kw) / self._day)
        state.used_mean_kw = max(state.highest_mean_kw, state.planned_mean_kw)
        return state.used_mean_kw

    def _measured_kw(self, costs: Costs) -> Floats:
        """Each row from the meters, moved so that the worst of a limit is what its sensor gave."""
        wiring, obs = self._assembly.wiring, self._assembly.obs
        assert obs is not None
        now_kw, rows = np.zeros((wiring.count + 1, len(_SOURCES))), []
        now_kw[:, POWER] = np.concatenate(costs.now_kw)[:, 0]
        now_kw[:-1, HEAT] = costs.now(wiring.heat, wiring.buildings)[:, 0]
        now_kw[:-1, BALANCED] = costs.now(wiring.balanced, wiring.buildings)[:, 0]
        for kind, weights, idle, _ in self._limits:
            values = np.tensordot(weights, now_kw)
            rows.append(values + kind.sign * obs.sensors[kind.sensor] - (values + idle).max())
        return np.concatenate(rows) / self._per_kw  # type: ignore[no-any-return]

    def solve(
        self, numbers: Numbers, start: Start, central: bool, rounds: int
    ) -> tuple[Solution, int]:
        """The plan, and the number of ADMM iterations."""
        assembly, done = self._assembly, 0
        proximal = PROXIMAL_PRICE * self._price * assembly.wiring.count / self._span_kw
        penalty = np.full(len(self._weights), EXCESS_PRICE / 2 * self._price / self._span_kw)
        sharing = admm.Sharing(self._weights, proximal, penalty, LIMIT_PRICE * self._price)
        most_kw = self._room_kw - sharing.totals(self._fixed_kw)
        kept, multipliers = self.state, np.zeros(most_kw.shape)
        if kept.stages:
            plans_kw = assembly.stages.shifted(kept.plans_kw, kept.stages)
            multipliers = assembly.stages.shifted(kept.multipliers, kept.stages)
        if not multipliers.any():  # no limit has a price, and perhaps none needs one
            solution = numbers.solve(numbers.cost, numbers.square, start)
            start = solution.x, solution.y
            plans_kw = self._plans_kw(solution)
        if not central and (multipliers.any() or (sharing.totals(plans_kw) > most_kw).any()):
            asked: list[Any] = []

            def local_plans(prices: Floats, last_kw: Floats) -> Floats:
                costs = self._priced(numbers, prices, last_kw, sharing.proximal_weight)
                last = (asked[1].x, asked[1].y) if asked else start
                asked[:] = costs, numbers.solve(*costs, last, whole=False)
                return self._plans_kw(asked[1])

            state = admm.AdmmState(plans_kw, plans_kw.copy(), np.zeros(plans_kw.shape), multipliers)
            delivered = admm.Delivered(*np.ones((2, rounds, len(plans_kw)), dtype=bool))
            limits = admm.Limits(np.full(most_kw.shape, -np.inf), most_kw)
            for _ in range(_REPEATS):
                before_kw = plans_kw[..., 0].copy()
                done += admm.iterate(local_plans, sharing, limits, state, delivered, TOLERANCE)
                slack_kw = _BEYOND * abs(self._room_kw[:, 0])
                if ((sharing.totals(plans_kw) - most_kw)[:, 0] <= slack_kw).all():
                    break
                moved_kw = abs(plans_kw[..., 0] - before_kw).sum()
                if moved_kw < slack_kw.min() and multipliers[:, 0].max() > sharing.first_price:
                    break  # the excess cannot be avoided
                # Prices move faster with a higher weight.
                sharing = sharing._replace(proximal_weight=2 * sharing.proximal_weight)
            (cost, square), solution = asked
            if any(variable.whole for variable in assembly.program.variables):
                # Like devices would all round the same way, and together break the limit.
                most = _MOST_PRICE * self._price * numbers.hours[0] * self._span_kw / len(plans_kw)
                solution = numbers.solve(cost, square, (solution.x, solution.y), most_shift=most)
        kept.stages, kept.plans_kw, kept.multipliers = assembly.stages, plans_kw, multipliers
        all_kw = self._plans_kw(solution) + self._fixed_kw
        day_h = np.diff(assembly.stages.hours.cumsum().clip(max=24), prepend=0)
        kept.planned_mean_kw = float(all_kw[:, POWER].sum(axis=0) @ day_h / 24)
        planned_kw = sharing.totals(all_kw)[:, 0]
        assembly.memory.errors["limits"].expect(planned_kw, assembly.hours_of_day[0])
        return solution, done

    def _plans_kw(self, solution: Solution) -> Floats:
        """The flexible part, by party, source and stage. A party without a plan has none."""
        plans_kw = np.zeros(self._fixed_kw.shape)
        for meter, parties, source in self._meters:
            plans_kw[parties, source] = solution.value(meter.kw, meter.scope)
        return np.nan_to_num(plans_kw - self._fixed_kw)

    def _priced(
        self, numbers: Numbers, prices: Floats, last_kw: Floats, proximal: float
    ) -> tuple[Floats, Floats]:
        """The costs, with the prices and the cost of leaving the last plan."""
        cost, square, part = numbers.cost.copy(), numbers.square.copy(), numbers.layout.columns.part
        # All stages are scaled alike, so the worst stays the dearest.
        highest = abs(prices).max(axis=(1, 2), keepdims=True)
        prices = prices / np.maximum(highest / (_MOST_PRICE * self._price), 1)
        for meter, parties, source in self._meters:
            aim_kw = last_kw[parties, source] + self._fixed_kw[parties, source]
            for variable, start_kw, sign in meter.pieces:
                slope = prices[parties, source] + proximal * (start_kw - aim_kw)
                part(cost, variable.index)[:] += sign * slope * numbers.hours
                part(square, variable.index)[:] += proximal * numbers.hours
        return cost, square
