"""Tells controllers which devices there are, and how they are wired."""

import copy
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from cosim_fmus import catalogue

from cosim.control.interface import Building, Device, Terms
from cosim.control.planning import PlanningModel
from cosim.errors import InputError, Problems
from cosim.plugins import Plugin, check_options

if TYPE_CHECKING:  # controllers' processes import this module, so it stays light
    from cosim.district.assemble import WiredDistrict
    from cosim.district.signals import Row
    from cosim.district.wiring import FmuSpec
    from cosim.fmi.signal_sums import Sum
    from cosim.study.load import Case

_PORT = re.compile(r"^port_\d+\.")


@dataclass(frozen=True)
class _Planning:
    """Makes a device's planning model: the study's choice, or else that of its shipped model."""

    model: str | None
    plugin: Plugin | None
    options: dict[str, Any]

    def kind(self) -> type | None:
        if self.plugin:
            return self.plugin.load()
        module = catalogue.model_module(self.model or "", "planning")
        return module.Planning if module else None

    def __call__(self) -> PlanningModel | None:
        kind = self.kind()
        return kind(**copy.deepcopy(self.options)) if kind else None


def with_devices(
    case: "Case", district: "WiredDistrict", sites: Mapping["Row", Building]
) -> dict["Row", Building]:
    signals, planning = district.signals, _planning_models(case, district)
    names = _Names(district)
    devices: dict[Row, list[Device]] = {row: [] for row in sites}
    meters: dict[Row, dict[str, Terms]] = {}
    for row in sites:
        totals = {"power": "plant_kw" if row is None else "net_kw"}
        if row is not None and case.settings.grid.balanced_kw is not None:
            totals["balanced"] = "balanced_kw"
        sums = {key: signals.derived[signals.layout.slot(n, row)] for key, n in totals.items()}
        meters[row] = {
            k: names.terms(own.expanded(signals.derived), row) for k, own in sums.items()
        }
    for fmu in district.fmus:
        devices[fmu.row].append(_device(fmu, district, names, planning[fmu.key]))
        for variable, source in fmu.inputs if fmu.key == "heat_network" else ():
            if _PORT.match(variable.name) and variable.name.endswith(".heat_kw"):
                row = int(variable.name[5 : -len(".heat_kw")]) - 1
                meters[row]["heat"] = names.terms(source, row)
    return {
        row: replace(site, devices=tuple(devices[row]), meters=meters[row])
        for row, site in sites.items()
    }


def _planning_models(case: "Case", district: "WiredDistrict") -> dict[str, _Planning]:
    settings, problems, found = case.settings, Problems(), {}
    for key, model in {fmu.key: fmu.model for fmu in district.fmus}.items():
        group, _, name = key.removeprefix("district.").partition(".")
        device = getattr(settings.district, group)[name] if name else settings.heat_network
        assert device is not None
        choice = device.planning
        if key == "heat_network" and not device.file:
            model = key
        with problems.gather(case.place(f"{key}.planning")):
            plugin = Plugin(choice.use, "planning_models", (PlanningModel,)) if choice.use else None
            found[key] = own = _Planning(model, plugin, choice.options)
            if choice.use or choice.options:
                if (kind := own.kind()) is None:
                    raise InputError("this device has no planning model; name one with `use`")
                check_options(kind, choice.options)
                own()
    problems.raise_any()
    return found


class _Names:
    """Writes a sum of slots as the study would."""

    def __init__(self, district: "WiredDistrict") -> None:
        self._signals = district.signals
        self._having = Counter(name for row, name in self._signals.origins if row is not None)

    def terms(self, source: "Sum", row: "Row") -> Terms:
        by_signal: dict[str, dict[Row, float]] = {}
        for slot, weight in source.weights.items():
            owner, name = self._signals.owner(slot)
            by_signal.setdefault(name, {})[owner] = weight
        terms = {"": source.constant} if source.constant else {}
        for name, weights in by_signal.items():
            first = next(iter(weights.values()))
            if weights.keys() <= {None, row}:
                terms[name] = first
            elif len(weights) == self._having[name] and len(set(weights.values())) == 1:
                terms[f"district.{name}"] = first
            else:
                names = self._signals.buildings.names
                terms |= {f"{names[owner or 0]}.{name}": w for owner, w in weights.items()}
        return terms


def _device(
    fmu: "FmuSpec", district: "WiredDistrict", names: _Names, planning: _Planning
) -> Device:
    signals = district.signals
    starts = {name: v.start for name, v in fmu.archive.having("input").items()}
    starts |= {variable.name: value for variable, value in fmu.parameters}
    inputs: dict[str, Terms] = {
        name: {"": float(starts[name] or 0.0)}
        for name, variable in fmu.archive.having("input").items()
        if variable.numeric and not _PORT.match(name)
    }
    offered = {own.signal: name for name, own in signals.setpoints.get(fmu.row, {}).items()}
    setpoints, ports = {}, dict[str, "Sum"]()
    for variable, source in fmu.inputs:
        if _PORT.match(variable.name):
            name = _PORT.sub("port.", variable.name)
            weights = ports.setdefault(name, replace(source, weights={})).weights
            for slot, weight in source.weights.items():
                weights[slot] = weights.get(slot, 0.0) + weight
            continue
        inputs[variable.name] = terms = names.terms(source, fmu.row)
        for signal in terms.keys() & offered.keys():
            if signals.origins[fmu.row, signal] == fmu.key:
                setpoints[variable.name] = offered[signal]
    inputs |= {name: names.terms(source, fmu.row) for name, source in ports.items()}
    owners = ((output.variable.name, *signals.owner(output.slot)) for output in fmu.outputs)
    outputs = {name: signal for name, row, signal in owners if row == fmu.row}
    return Device(fmu.name.partition(".")[2], planning.model, inputs, outputs, setpoints, planning)
