"""Checks the balances and limits that the shipped models declare, at every coupling step."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import Any

import numpy as np
from cosim_fmus import catalogue
from cosim_fmus.declaration import Check

from cosim.arrays import Floats, Ints
from cosim.execution.audit.findings import Finding, Tally, not_checked
from cosim.execution.audit.variables import Reading, Variables
from cosim.execution.setup import Setup
from cosim.formula import evaluate
from cosim.simulators.valves import all_throttle

# The models' iterations end at 1e-9 of a flow, and a stored energy has 16 digits.
_TOLERANCE = 1e-6
_ROUNDING = 1e-12
_BUFFER_VALUES = 400_000
_COLDEST = "below absolute zero"
_ABSOLUTE_ZERO_C = -273.15


class _Device:
    """The FMUs of one device of the study. Its values have a row a place and a column a step."""

    def __init__(self, setup: Setup, variables: Variables, numbers: Sequence[int]) -> None:
        fmus = [setup.district.fmus[n] for n in numbers]
        self._variables, self._numbers, self._buildings = variables, numbers, setup.names
        self.key, self.name = fmus[0].key, fmus[0].key.rpartition(".")[2]
        self._places = ["the district" if f.row is None else setup.names[f.row] for f in fmus]
        self._readings: dict[str, Reading] = {}
        self._sharing: dict[str, list[tuple[_Device, Ints, Ints]]] = {}
        self.checks = catalogue.declared(fmus[0].model or "").checks
        self.begin(np.ones((setup.plant.layout.size, 2)))
        self.checks = tuple(check for check in self.checks if self._applies(check))

    def share(self, other: "_Device") -> None:
        """Where one device feeds both, such as a tank and a tap, a balance counts both."""
        for check in self.checks:
            feeders = [device._readings.get(str(check.in_kw)) for device in (self, other)]
            slots = [own.slots for own in feeders if own and own.slots is not None]
            if len(slots) == 2 and check.name in (own.name for own in other.checks):
                common, own, theirs = np.intersect1d(slots[0], slots[1], return_indices=True)
                entry = other, own[common >= 0], theirs[common >= 0]
                self._sharing.setdefault(check.name, []).append(entry)

    def taken_kw(self, name: str) -> Any:
        return self._evaluate(next(own.out_kw for own in self.checks if own.name == name))

    def begin(self, signals: Floats) -> None:
        self._signals, self._values = signals, dict[tuple[str, bool], Floats]()

    def residuals(self, check: Check, step_h: float) -> tuple[Floats, Any, Sequence[str]]:
        """With their tolerance and their places."""
        self._known: Any = 1.0
        tolerance: Any = _TOLERANCE
        if check.excess:
            residuals = self._evaluate(check.excess)
        else:
            in_kw, out_kw = self._evaluate(check.in_kw), self._evaluate(check.out_kw)
            for other, own, theirs in self._sharing.get(check.name, ()):
                out_kw = np.array(out_kw)
                out_kw[own] += other.taken_kw(check.name)[theirs]
            residuals = in_kw - out_kw
            if check.stored_kwh:
                stored_kwh = self._evaluate(check.stored_kwh)
                residuals -= (stored_kwh - self._evaluate(check.stored_kwh, True)) / step_h
            residuals = np.abs(residuals, out=residuals)
            if not residuals.max() <= tolerance:
                tolerance = _TOLERANCE * (1 + abs(in_kw) + abs(out_kw))
                tolerance = tolerance + _ROUNDING * abs(self._evaluate(check.stored_kwh)) / step_h
        if not np.all(applies := self._evaluate(check.when) * self._known):
            residuals = np.where(applies, residuals, 0.0)
        shape = len(residuals), self._signals.shape[1] - 1
        by_port = len(self._places) == 1 and shape[0] > 1
        return (
            np.broadcast_to(residuals, shape),
            tolerance,
            self._buildings if by_port else self._places,
        )

    def _applies(self, check: Check) -> bool:
        self.residuals(check, 1.0)
        return bool(np.any(self._known))

    def _evaluate(self, formula: str | float, earlier: bool = False) -> Any:
        def lookup(name: str) -> Floats:
            if name not in self._readings:
                self._readings[name] = self._variables.reading(self._numbers, name)
            reading = self._readings[name]
            if reading.slots is not None:
                self._known = self._known * (reading.slots >= 0)[:, np.newaxis]
            if (name, earlier) not in self._values:
                self._values[name, earlier] = reading.values(self._signals, earlier)
            return self._values[name, earlier]

        functions = {"total": lambda values: values.sum(axis=0, keepdims=True)}
        return evaluate(formula, lookup, functions, {"before": lambda x: self._evaluate(x, True)})


class DeviceAudit:
    """Keeps the signals of many coupling steps, and checks them together."""

    def __init__(self, setup: Setup, step_s: float) -> None:
        self._setup, self._step_s = setup, step_s
        variables, fmus = Variables(setup.district), setup.district.fmus
        numbers: dict[str, list[int]] = {}
        for number, fmu in enumerate(fmus):
            numbers.setdefault(fmu.key, []).append(number)
        self._devices = [_Device(setup, variables, n) for n in numbers.values() if fmus[n[0]].model]
        for device, other in permutations(self._devices, 2):
            device.share(other)
        self._foreign = [fmus[n[0]] for n in numbers.values() if not fmus[n[0]].model]
        self.tallies = {f"{d.key}: {c.name}": Tally() for d in self._devices for c in d.checks}
        self.tallies[_COLDEST] = Tally()
        self._temperatures = self._outside_temperatures()
        size = setup.plant.layout.size
        self._buffer = np.empty((max(8, _BUFFER_VALUES // size), size))
        self._filled, self._start_s = 0, 0.0

    def _outside_temperatures(self) -> dict[str, int]:
        """The slots of the temperatures that users' FMUs and simulators give."""
        signals, names = self._setup.district.signals, self._setup.names
        keys = {fmu.key for fmu in self._foreign}
        return {
            f"{'district' if row is None else names[row]}.{name}": signals.layout.slot(name, row)
            for (row, name), origin in signals.origins.items()
            if name.endswith("_c") and (origin in keys or origin.startswith("simulators."))
        }

    def start(self, time_s: float, values: Floats) -> None:
        self._buffer[0], self._filled, self._start_s = values, 1, time_s

    def add(self, values: Floats) -> None:
        self._buffer[self._filled] = values
        self._filled += 1
        if self._filled == len(self._buffer):
            self.flush()

    def flush(self) -> None:
        if (steps := self._filled - 1) < 1:
            return
        signals = np.ascontiguousarray(self._buffer[: self._filled].T)
        when = self._start_s, self._step_s
        with np.errstate(all="ignore"):
            for device in self._devices:
                device.begin(signals)
            for device in self._devices:
                for check in device.checks:
                    found = device.residuals(check, self._step_s / 3600)
                    self.tallies[f"{device.key}: {check.name}"].add(*found, *when)
        if self._temperatures:
            below_k = _ABSOLUTE_ZERO_C - signals[list(self._temperatures.values()), 1:]
            self.tallies[_COLDEST].add(np.fmax(below_k, 0), 0.0, list(self._temperatures), *when)
        self.start(self._start_s + steps * self._step_s, self._buffer[steps])

    def findings(self) -> Iterator[Finding]:
        clock = self._setup.clock
        for device in self._devices:
            for check in device.checks:
                tally = self.tallies[f"{device.key}: {check.name}"]
                name = f"{check.name} ({device.name})"
                lags = check.excess == "head_missing_bar" and tally.failed_s
                if lags and all_throttle(self._setup.district.fmus):
                    reason = f"all valves throttle, but lag by up to {tally.largest:.3g} bar"
                    yield not_checked(name, reason)
                else:
                    yield tally.finding(name, check.unit, clock, check.advice)
        if self._temperatures:
            advice = "check the unit of that output"
            yield self.tallies[_COLDEST].finding(_COLDEST, "K", clock, advice)
        for fmu in self._foreign:
            reason = f"{fmu.archive.source.name} declares no balance or limit of its own"
            yield not_checked(f"inside of {fmu.key.rpartition('.')[2]}", reason)
        for simulator in self._setup.district.external:
            yield not_checked(f"inside of {simulator.name}", "it is an attached simulator")
