"""Checks that every input got a value, every meter the right signs, and every simulator a part."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from cosim_fmus import catalogue

from cosim.clock import format_time
from cosim.district.wiring import FmuSpec
from cosim.execution.audit.findings import Finding, not_checked
from cosim.execution.setup import Setup
from cosim.fmi.units import is_rate
from cosim.results.audit import FAILED, PASSED

_NAMED = 5
_ROUNDING = 1e-9


def connection_findings(setup: Setup, silent_wires: Sequence[str] | None) -> Iterator[Finding]:
    """`silent_wires` is None before the run, when only the inputs can be checked."""
    fmus = setup.district.fmus
    wired = {(f.key, v.name) for f in fmus for v, source in f.inputs if source.weights}
    owners: dict[tuple[str, str], list[str]] = {}
    for fmu in fmus:
        for name, value in _without_value(fmu, wired):
            owner = "the district" if fmu.row is None else setup.names[fmu.row]
            owners.setdefault((fmu.key, f"'{name}' stayed at {value:g}"), []).append(owner)
    faults = [f"{key}: {what} in {_few(names, ', ')}" for (key, what), names in owners.items()]
    advice = "connect it under `inputs` or `setpoints`, or give it a value under `parameters`"
    place = next((key for key, _ in owners), "")
    yield _finding("inputs with a value", setup, faults, place, advice)
    yield from _meter_signs(setup)
    assumed = {}
    for fmu in fmus:
        given = {variable.name for variable, _ in (*fmu.parameters, *fmu.inputs)}
        for name, meaning in catalogue.declared(fmu.model).assumed_inputs if fmu.model else ():
            if name not in given:
                assumed[f"{name} ({fmu.key.rpartition('.')[2]})"] = (
                    f"it is not connected, so {meaning}"
                )
    yield from (not_checked(name, reason) for name, reason in assumed.items())
    if setup.district.external and silent_wires is not None:
        yield _finding("attached simulators", setup, silent_wires, "simulators", "")


def _meter_signs(setup: Setup) -> Iterator[Finding]:
    """All meters count together, since a study may move power from one of them to another."""
    signals = setup.district.signals
    meters = [signals.layout.slot("net_kw", row) for row in range(len(setup.names))]
    weights = defaultdict[int, float](float)
    for slot in (*meters, signals.layout.slot("plant_kw", None)):
        for term, weight in signals.derived[slot].expanded(signals.derived).weights.items():
            weights[term] += weight
    metered, faults = False, dict[str, str]()
    for fmu in setup.district.fmus:
        signs = dict(catalogue.declared(fmu.model).electric) if fmu.model else {}
        for output in fmu.outputs if signs else ():
            sign = signs.get(output.variable.name, 0)
            metered |= bool(sign and output.slot in weights)
            if sign * weights.get(output.slot, 0.0) < -_ROUNDING:
                what = "draws, but is subtracted" if sign > 0 else "gives, but is added"
                signal = signals.owner(output.slot)[1]
                faults[f"'{signal}' is power that {fmu.key} {what}"] = fmu.key
    if metered:
        advice = "turn the sign around in grid.building_kw or grid.plant_kw, which count imports"
        place = next(iter(faults.values()), "")
        yield _finding("signs at the meters", setup, list(faults), place, advice)


def _without_value(fmu: FmuSpec, wired: set[tuple[str, str]]) -> Iterator[tuple[str, float]]:
    given = {variable.name for variable, _ in (*fmu.parameters, *fmu.inputs)}
    names = (
        catalogue.declared(fmu.model).needed_inputs if fmu.model else fmu.archive.signals("input")
    )
    for name in names:
        if name not in given:
            yield name, fmu.archive.variables[name].start or 0.0
    # A flow that a building lacks is rightly 0. A temperature that it lacks is not.
    for variable, source in fmu.inputs:
        lacking = not source.weights and (fmu.key, variable.name) in wired
        if lacking and not is_rate(variable.unit, variable.name):
            yield variable.name, source.constant


def _finding(name: str, setup: Setup, faults: Sequence[str], place: str, advice: str) -> Finding:
    if not faults:
        return Finding(name, PASSED, 0.0, "connections")
    first = setup.clock.time(setup.warmup)
    message = f"from {format_time(first)} on, {_few(faults, '; ')}" + f"; {advice}" * bool(advice)
    return Finding(name, FAILED, len(faults), "connections", place, first.isoformat(), message)


def _few(items: Sequence[str], separator: str) -> str:
    more = len(items) - _NAMED
    return separator.join(items[:_NAMED]) + f" and {more} more" * (more > 0)
