"""Connects devices by the names of their signals."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cosim.district.buildings import Buildings
from cosim.district.signals import Row, Setpoint, Signals, setpoint_signal
from cosim.district.totals import derive_totals
from cosim.errors import InputError, Problems, suggest
from cosim.fmi.archive import Archive, Value, Variable
from cosim.fmi.master import Output
from cosim.fmi.signal_sums import Sum
from cosim.fmi.units import Conversion, is_rate, to_signal
from cosim.fmi.unzip import leaves_folder
from cosim.moved import former_outputs
from cosim.study.keys.devices import Device
from cosim.study.load import Case


@dataclass(frozen=True)
class InstalledDevice:
    """A device of the study, and where it stands."""

    key: str
    device: Device
    archive: Archive
    rows: Sequence[Row]

    @property
    def name(self) -> str:
        return self.key.rpartition(".")[2]


@dataclass(frozen=True)
class FmuSpec:
    """What is needed to instantiate one FMU."""

    name: str
    archive: Archive
    parameters: list[tuple[Variable, float]]
    inputs: list[tuple[Variable, Sum]]
    outputs: list[Output]
    texts: list[tuple[Variable, str]] = field(default_factory=list)  # string parameters
    process: str | None = None  # FMUs that name the same one share it
    files: dict[str, Path] = field(default_factory=dict)
    key: str = ""  # of its device in the study
    row: Row = None
    model: str | None = None  # None for a user's own FMU


def wire(
    case: Case, installed: Sequence[InstalledDevice], signals: Signals, problems: Problems
) -> list[FmuSpec]:
    parameters = []
    installed = list(installed)
    step_s = case.settings.time.step_s / case.settings.time.substeps
    for n, item in enumerate(installed):
        with problems.gather(case.place(f"{item.key}.interface")):
            item = installed[n] = replace(item, archive=item.archive.through(item.device.interface))
        with problems.gather(case.place(item.key)):
            _check_process(item)
        if own_s := item.archive.missed_step_s(step_s):
            warning = (
                f"{item.key}: the FMU makes fixed steps of {own_s:g} s, so its outputs are not of "
                f"the end of each {step_s:g} s; make time.coupling_step_s a multiple of its step"
            )
            signals.warnings[warning] = None
        if clocks := item.archive.clocks:
            warning = f"{item.key}: clocks are not supported, so '{clocks[0]}' may never tick"
            signals.warnings[warning] = None
        item = installed[n] = _gained_outputs_apart(item, signals)
        parameters.append(_parameters(case, item, signals.buildings, problems))
        with problems.gather(case.place(item.key)):
            _declare(item, parameters[-1], signals)
    problems.raise_any()
    derive_totals(case, signals, problems)
    fmus = []
    for item, values in zip(installed, parameters, strict=True):
        place = case.place(f"{item.key}.inputs")
        for row in item.rows:
            with problems.gather(place):
                owner = "district" if row is None else signals.buildings.names[row]
                given = [(item.archive.variables[n], v[row or 0]) for n, v in values.items()]
                numbers = [(v, value) for v, value in given if not isinstance(value, str)]
                texts = [(v, value) for v, value in given if isinstance(value, str)]
                inputs = _inputs(item, row, signals)
                outputs = [
                    Output(
                        variable,
                        signals.layout.slot(signal, target),
                        *_conversion(item, variable, signal),
                        mean=signal not in signals.states,
                    )
                    for variable, signal, target in _outputs(item, row, signals.buildings)
                ]
                name, process = f"{owner}.{item.name}", _process(item, owner)
                files = {path: Path(entry.file) for path, entry in item.device.files.items()}
                spec = FmuSpec(name, item.archive, numbers, inputs, outputs, texts, process, files)
                model = None if item.device.file else item.device.model
                fmus.append(replace(spec, key=item.key, row=row, model=model))
    return fmus


def _gained_outputs_apart(item: InstalledDevice, signals: Signals) -> InstalledDevice:
    """An output that a model has gained must not take a name that an older study already uses."""
    device = item.device
    if (former := former_outputs(device.model or "")) is None:
        return item
    renamed = {
        name: f"{item.name}_{name}"
        for name in item.archive.signals("output")
        if name not in former
        and any((row, device.prefix + name) in signals.origins for row in (None, *item.rows))
    }
    return replace(item, device=device.model_copy(update={"outputs": renamed | device.outputs}))


def _needs_own_process(item: InstalledDevice) -> bool:
    return item.archive.single or bool(item.device.files)


def _process(item: InstalledDevice, owner: str) -> str | None:
    if item.device.isolate is False:
        return None
    if item.device.isolate or _needs_own_process(item):
        return f"{item.key}.{owner}"
    return item.key if item.device.file else None


def _check_process(item: InstalledDevice) -> None:
    if item.device.isolate is False and _needs_own_process(item):
        raise InputError(
            "an FMU with `files`, or that allows one instance a process, needs a process of its "
            "own; remove `isolate: false`"
        )
    for name, entry in item.device.files.items():
        if leaves_folder(name):
            raise InputError(f"files: '{name}' lies outside the FMU's working folder")
        if not Path(entry.file).is_file():
            raise InputError(f"files: there is no file {entry.file}")


def _conversion(item: InstalledDevice, variable: Variable, signal: str) -> Conversion:
    """Shipped models work in the signals' units already."""
    if not variable.numeric:
        raise InputError(f"'{variable.name}' is text, so it cannot be a signal")
    return to_signal(variable.name, variable.unit, signal) if item.device.file else Conversion()


def _converted(item: InstalledDevice, variable: Variable, source: Sum, signals: Signals) -> Sum:
    if not variable.numeric:
        raise InputError(f"'{variable.name}' is text; give it under `parameters`")
    unit = variable.unit
    if not item.device.file:  # their temperatures are in degC, so K is a difference
        unit = unit._replace(relative=unit.name == "K")
    source = signals.converted(source, variable.name, unit, whole=bool(item.device.file))
    return source.expanded(signals.derived)  # whose slots are filled only after a step


def _is_mean(item: InstalledDevice, variable: Variable, signal: str) -> bool:
    if signal in item.device.means or signal in item.device.states:
        return signal in item.device.means
    return is_rate(variable.unit, signal) if variable.mean is None else variable.mean


def _variable(item: InstalledDevice, name: str, *causalities: str) -> Variable:
    variable = item.archive.variables.get(name)
    if variable is None or variable.causality not in causalities:
        hint = suggest(name, item.archive.having(*causalities))
        raise InputError(f"{item.archive.source.name} has no {causalities[0]} '{name}'; {hint}")
    return variable


def _parameters(
    case: Case, item: InstalledDevice, buildings: Buildings, problems: Problems
) -> dict[str, list[Value]]:
    result: dict[str, list[Value]] = {}
    for name, formula in item.device.parameters.items():
        with problems.gather(case.place(f"{item.key}.parameters.{name}")):
            variable = item.archive.settable(name)
            if (literal := variable.literal(formula)) is not None:
                result[name] = [literal] * len(buildings.names)
                continue
            values = buildings.values(formula)
            if None in item.rows and np.ptp(values):
                raise InputError("differs between buildings, but this device needs one number")
            for row in item.rows:
                if not variable.minimum <= values[row or 0] <= variable.maximum:
                    who = f" for {buildings.describe(row or 0)}" * isinstance(formula, str)
                    raise InputError(
                        f"must be between {variable.minimum:g} and {variable.maximum:g}, but "
                        f"is {values[row or 0]:g}{who}"
                    )
                variable.check_whole(values[row or 0])
            result[name] = values.tolist()
    return result


def _ports(pattern: str, row: Row, buildings: Buildings) -> Iterator[tuple[str, Row]]:
    """A name with {n} or {building} stands for one variable a building."""
    if "{n}" not in pattern and "{building}" not in pattern:
        yield pattern, row
        return
    for port, name in enumerate(buildings.names):
        yield pattern.replace("{n}", str(port + 1)).replace("{building}", name), port


def _outputs(
    item: InstalledDevice, row: Row, buildings: Buildings
) -> Iterator[tuple[Variable, str, Row]]:
    renamed = set()
    for pattern, signal in item.device.outputs.items():
        for name, target in _ports(pattern, row, buildings):
            renamed.add(name)
            yield _variable(item, name, "output", "local"), signal, target
    for name, variable in item.archive.signals("output").items():
        if name not in renamed:
            yield variable, item.device.prefix + re.sub(r"\W+", "_", name).strip("_"), row


def _declare(item: InstalledDevice, parameters: dict[str, list[Value]], signals: Signals) -> None:
    own = set()
    for row in item.rows:
        for variable, signal, target in _outputs(item, row, signals.buildings):
            signals.declare(target, signal, item.key)
            own.add(signal)
            if item.device.file:
                signals.units[target, signal] = variable.unit
            _conversion(item, variable, signal)
            if not _is_mean(item, variable, signal):
                signals.states.add(signal)
        for setpoint, pattern in item.device.setpoints.items():
            for name, target in _ports(pattern, row, signals.buildings):
                variable = _variable(item, name, "input")
                start = parameters[name][row or 0] if name in parameters else variable.start
                signal = setpoint_signal(setpoint)
                convert = _conversion(item, variable, signal).apply
                signals.declare(target, signal, item.key, convert(float(start or 0.0)))
                if item.device.file:
                    signals.units[target, signal] = variable.unit
                signals.setpoints.setdefault(target, {})[setpoint] = Setpoint(
                    signal, convert(variable.minimum), convert(variable.maximum)
                )
    for signal in (*item.device.means, *item.device.states):
        if own and signal not in own:
            raise InputError(f"means, states: it gives no '{signal}'; {suggest(signal, own)}")
        if signal in item.device.means and signal in item.device.states:
            raise InputError(f"'{signal}' is under both `means` and `states`; remove one")


def _inputs(item: InstalledDevice, row: Row, signals: Signals) -> list[tuple[Variable, Sum]]:
    """Setpoints and `inputs` first; any other input follows the signal of its own name."""
    device = item.device
    setpoints = {pattern: setpoint_signal(name) for name, pattern in device.setpoints.items()}
    sources = {
        name: (_variable(item, name, "input"), signals.source(formula, target))
        for pattern, formula in (device.inputs | setpoints).items()
        for name, target in _ports(pattern, row, signals.buildings)
    }
    for name, variable in item.archive.signals("input").items():
        if name in sources or name in device.parameters:
            continue
        for signal in (device.prefix + name, name):
            # A user's FMU gets the grid's signals only under `inputs`.
            known = signals.knows(signal) or (signal in signals.from_grid and not device.file)
            if known and (source := signals.source(signal, row)).weights:
                sources[name] = (variable, source)
                break
    return [(v, _converted(item, v, source, signals)) for v, source in sources.values()]
