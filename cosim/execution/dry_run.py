"""`cosim check`: sets every scenario up and tries its first steps, writing nothing."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass

from cosim.errors import Problems, RunError
from cosim.execution.audit.connections import connection_findings
from cosim.execution.setup import Setup, set_up
from cosim.results.audit import audit_warnings
from cosim.simulators.loop import Loop
from cosim.study.load import Case, Study

DRY_STEPS = 4

# For a rate: the unit of its total, and what turns rate times seconds into it.
_TOTALS = {"_kw": ("MWh", 1 / 3.6e6), "_kg_s": ("t", 1e-3), "_w_m2": ("kWh/m2", 1 / 3.6e6)}


@dataclass(frozen=True)
class InputSummary:
    """Total and peak are those of all buildings together, over the run."""

    signal: str
    source: str
    period: str
    step_s: int
    total: float | None
    total_unit: str
    peak: float
    filled: int


@dataclass(frozen=True)
class Findings:
    inputs: list[InputSummary]
    notes: list[str]
    warnings: list[str]


def check_study(study: Study, scenarios: Sequence[str]) -> Findings:
    everything = Problems()
    inputs: dict[InputSummary, None] = {}
    notes, warnings = [], dict[str, list[str]]()
    for scenario in scenarios:
        with everything.gather(), ExitStack() as cleanup:
            problems = Problems()
            case = study._case(scenario, {}, problems)
            setup = set_up(case, cleanup, problems)
            inputs |= dict.fromkeys(_summarise(case, setup))
            steps = min(DRY_STEPS, setup.clock.steps)
            try:
                Loop(setup, lambda tick, rows: None).run(0, steps)
            except RunError as error:
                everything.add(f"{study.path}: the dry run of {scenario} failed: {error}")
            unconnected = [asdict(finding) for finding in connection_findings(setup, None)]
            for text in (*setup.warnings, *setup.plant.warnings(), *audit_warnings(unconnected)):
                warnings.setdefault(text, []).append(scenario)
            notes.append(
                f"{scenario}: {len(setup.names)} buildings, {len(setup.district.fmus)} FMUs; "
                f"{steps} steps ran; grid solver: {setup.flow.route} ({setup.flow.reason})"
            )
            notes += [f"  {note}" for note in setup.controllers.notes()]
    everything.raise_any()
    lines = [f"{', '.join(names)}: {text}" for text, names in warnings.items()]
    return Findings(list(inputs), notes, lines)


def _summarise(case: Case, setup: Setup) -> Iterator[InputSummary]:
    time, inputs = case.settings.time, setup.inputs
    first = inputs.index(setup.clock.time(setup.warmup))
    signals = inputs.building | inputs.district
    for name, origin in inputs.origins.items():
        if origin.row is not None:
            signals[name] = inputs.building[name.partition(".")[2]][origin.row : origin.row + 1]
    for signal, rows in signals.items():
        values = rows[:, first : first + time.steps].sum(axis=0, dtype=float)
        unit, factor = next((t for end, t in _TOTALS.items() if signal.endswith(end)), ("", 0.0))
        origin = inputs.origins[signal]
        yield InputSummary(
            signal,
            origin.source,
            f"{origin.clock.start:%Y-%m-%d %H:%M} to {origin.clock.end:%Y-%m-%d %H:%M}",
            origin.step_s,
            float(values.sum()) * time.step_s * factor if unit else None,
            unit,
            float(values.max()),
            origin.filled,
        )
