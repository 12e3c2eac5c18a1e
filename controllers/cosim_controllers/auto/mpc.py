"""`auto-mpc`: an MPC that is assembled from the planning models of a district's devices."""

from collections.abc import Mapping, Sequence
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

import cosim
from cosim_controllers.auto.assembly import Assembly, Memory
from cosim_controllers.auto.coordination import Coordination, read_limits
from cosim_controllers.auto.objective import Costs, read_meter, read_objective
from cosim_controllers.auto.program import Layout, Numbers, Solution
from cosim_controllers.auto.rules import apply_rules
from cosim_controllers.auto.solving import Start
from cosim_controllers.auto.stages import Stages, stages
from cosim_controllers.auto.wiring import Installed, LeftAlone, Setpoints, Wiring
from cosim_controllers.checks import choice, names, number
from cosim_controllers.numerics import Floats

_MISSED_KWH = 0.01  # less is the solver's tolerance


class AutoMpc(cosim.DistrictController):
    """Plans whichever setpoints the study's devices offer, for the weights of `objective`."""

    outputs: Sequence[str] = (
        "plan_fallbacks",
        "plan_shortfalls",
        "plan_plain_solves",
        "plan_misses",
    )
    day_ahead_prices = uses_grid_model = True

    def __init__(
        self,
        objective: Mapping[str, float] | None = None,
        meter: str | Mapping[str, str] = "auto",
        limits: Mapping[str, float] | None = None,
        solver: str = "prices",
        rounds: int = 4,
        horizon_h: float = 36,
        leave: Sequence[str] = (),
    ) -> None:
        self._objective = read_objective({"cost": 1} if objective is None else objective)
        self._at_district, self._finds_meter = read_meter(meter), meter == "auto"
        self._limits = read_limits({} if limits is None else limits)
        self._central = choice("solver", solver, ("prices", "central")) == "central"
        self._rounds = int(number("rounds", rounds, 1, 10_000))
        self.horizon_s = round(number("horizon_h", horizon_h, 1, 168) * 3600)
        self._leave = names("leave", leave)
        if self._limits:
            self.outputs = (*self.outputs, "admm_iterations", "plan_limits_exceeded")

    def setup(self, district: cosim.District) -> None:
        self._wiring, self._zone = Wiring(district, self._leave), ZoneInfo(district.zone)
        self._steps = -(-self.horizon_s // district.step_s)
        self._memory, self._setpoints = Memory(), Setpoints()
        self._last: tuple[Stages, Floats, Floats] | None = None
        self._layouts: dict[Any, Layout] = {}
        self._coordination = Coordination(district, self._limits) if self._limits else None
        with np.errstate(all="ignore"):
            covering = apply_rules(self._wiring, None, Setpoints()).measured_kw
        evens_out = self._wiring.plant_follows_meters() or any(d.scope.central for d in covering)
        if shared := self._finds_meter and evens_out:
            self._at_district = read_meter("district")
        assembly = self._find_structure()
        commanded: dict[Installed, list[str]] = {device: [] for device in assembly.plans}
        for command in assembly.commands:
            commanded[command.device].append(command.name)
        self._central = self._central or assembly.program.linked
        self.notes = self._wiring.notes(commanded, "planned")
        self.notes += [f"warning: {text}" for text in assembly.unmetered()]
        if shared:
            self.notes.append("there is one bill, since the plant evens out the buildings' meters")
        if self._central:
            self.notes.append("all buildings and the plant are planned as one problem")
        rates = {"import_eur_kwh": self._objective.cost, "import_co2_kg_kwh": self._objective.co2}
        self.required_forecasts = [name for name, weight in rates.items() if weight]
        limited = self._coordination.sensors if self._coordination else []
        self.required_sensors = self._wiring.read | dict.fromkeys(limited, "options.limits")

    def _find_structure(self) -> Assembly:
        """A device that is left alone may leave others without a purpose, so this starts again."""
        plan = stages(self.district.step_s, self._steps, 0)
        while True:
            assembly = Assembly(self._wiring, plan, np.zeros(len(plan.hours), int), None, Memory())
            try:
                with np.errstate(all="ignore"):
                    assembly.plan_devices()
                    Costs(assembly, self._objective, self._at_district, False)
                return assembly
            except LeftAlone as left:
                reason, device = left.args
                device.left_alone = reason

    def step(self, obs: cosim.Observation) -> dict[str, Any]:
        # Buildings that lack a device, and lost sensors, may give NaN. No setpoint takes it.
        with np.errstate(all="ignore"):
            exceeded = self._coordination is not None and self._coordination.exceeded(obs)
            assembly = self._assemble(obs)
            solution, iterations = self._solve(assembly)
            self._command(assembly, solution, obs)
            shortfalls = sum(
                (solution.value(kwh, scope, counted).sum(axis=1) > _MISSED_KWH)[scope.present].sum()
                for kwh, scope, counted in assembly.shortfalls_kwh
            )
        misses = sum(np.count_nonzero(plan.missing) for plan in assembly.plans.values())
        counts = solution.failures, shortfalls, solution.plain_solves, misses
        outputs = dict(zip(AutoMpc.outputs, counts, strict=True))
        if self._coordination:
            outputs |= {"admm_iterations": iterations, "plan_limits_exceeded": exceeded}
        return self._setpoints.values | outputs

    def _assemble(self, obs: cosim.Observation) -> Assembly:
        local, step_s = obs.time.astimezone(self._zone), self.district.step_s
        if local.month != self._memory.month:
            self._memory.month, self._memory.peak_kw = local.month, 0.0
        past_hour_s = 60 * local.minute + local.second
        plan = stages(step_s, self._steps, past_hour_s // step_s)
        hours_of_day = (local.hour + (past_hour_s + plan.edges * step_s) // 3600) % 24
        assembly = Assembly(self._wiring, plan, hours_of_day, obs, self._memory)
        assembly.plan_devices()
        return assembly

    def _solve(self, assembly: Assembly) -> tuple[Solution, int]:
        coordination, program = self._coordination, assembly.program
        priced = coordination is not None and not self._central
        costs = Costs(assembly, self._objective, self._at_district, priced)
        if coordination:
            coordination.add_to(assembly, costs, self._central)
        if (structure := program.structure()) not in self._layouts:
            self._layouts[structure] = Layout(program, self._wiring.count)
        numbers = Numbers(
            program, self._layouts[structure], costs.prices, assembly.stages.counted_h
        )
        start = self._start(assembly.stages, numbers.layout)
        if coordination:
            solution, done = coordination.solve(numbers, start, self._central, self._rounds)
        else:
            solution, done = numbers.solve(numbers.cost, numbers.square, start), 0
        self._last = assembly.stages, solution.x, solution.y
        return solution, done

    def _start(self, plan: Stages, layout: Layout) -> Start:
        """The last plan, a step on."""
        if self._last is None:
            return None
        earlier, x, y = self._last
        if (len(x), len(y)) != (layout.columns.size, layout.rows.size):
            return None
        if len(stage := plan.earlier(earlier)) != len(earlier.hours):
            return None
        x, y = (own.reshape(-1, len(stage)).take(stage, axis=1) for own in (x, y))
        y *= plan.hours / earlier.hours[stage]  # each equation is one of power
        return x.ravel(), y.ravel()

    def _command(self, assembly: Assembly, solution: Solution, obs: cosim.Observation) -> None:
        if solution.failures:
            apply_rules(self._wiring, obs.sensors, fallback := Setpoints())
            commanded = {c.device.offered[c.name] for c in assembly.commands}
            self._setpoints.values |= {n: v for n, v in fallback.values.items() if n in commanded}
        for device, name, expression, convert in assembly.commands:
            first = solution.value(expression, device.scope, 1)
            values = np.where(np.isnan(first), np.nan, convert(first)) if convert else first
            self._setpoints.set(self._wiring, device, name, values)
        for misses, expression, scope in assembly.expected:
            misses.planned = solution.value(expression, scope, 1)
        for errors, expression, scope in assembly.watched:
            errors.expect(solution.value(expression, scope, 1), assembly.hours_of_day[0])

    def get_state(self) -> Any:
        admm = self._coordination.state if self._coordination else None
        return self._memory, self._setpoints.values, self._last, admm

    def set_state(self, state: Any) -> None:
        self._memory, self._setpoints.values, self._last, admm = state
        if self._coordination:
            self._coordination.state = admm
