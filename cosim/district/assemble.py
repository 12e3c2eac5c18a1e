"""Turns a study's settings into a blueprint of the plant."""

from dataclasses import dataclass
from pathlib import Path

import cosim_fmus

from cosim.district.attached import Attached, attach, declare
from cosim.district.buildings import Buildings
from cosim.district.data_sheet import with_fit
from cosim.district.heat import as_device
from cosim.district.pipes import load_topology
from cosim.district.series import WEATHER_SIGNALS, Inputs
from cosim.district.wiring import Part, Placed, Row, Signals, wire
from cosim.errors import InputError, Problems, suggest
from cosim.fmi.archive import Archive, unpack
from cosim.fmi.linear import Sum
from cosim.grid.signals import DISTRICT_SIGNALS
from cosim.study.keys.devices import Device
from cosim.study.load import Case


@dataclass(frozen=True)
class Blueprint:
    signals: Signals
    parts: list[Part]
    derived: list[tuple[int, Sum]]  # slots filled from other signals after each step
    topology: cosim_fmus.Topology | None
    attached: list[Attached]


def assemble(case: Case, buildings: Buildings, inputs: Inputs | None, work: Path) -> Blueprint:
    """Without `inputs`, which failed to load, the rest is still checked."""
    settings = case.settings
    problems = Problems()
    signals = Signals(buildings)
    everyone = range(len(buildings.names))
    for name in inputs.building if inputs else settings.profiles.generate:
        for row in everyone:
            signals.declare(row, name, "the profiles")
    for name in [*(inputs.district if inputs else WEATHER_SIGNALS), "day_of_year"]:
        signals.declare(None, name, "the inputs")
    for name, formula in settings.district.constants.items():
        with problems.gather(case.place(f"district.constants.{name}")):
            for row, value in enumerate(buildings.values(formula)):
                signals.declare(row, name, "district.constants", value)
    sums: list[tuple[str, str, Row, str | float]] = [
        *((f"district.totals.{n}", n, None, f) for n, f in settings.district.totals.items()),
        *(("grid.building_kw", "net_kw", row, settings.grid.building_kw) for row in everyone),
        ("grid.plant_kw", "plant_kw", None, settings.grid.plant_kw),
    ]
    for key, name, owner, _ in sums:
        with problems.gather(case.place(key)):
            signals.declare(owner, name, key)
    topology = None
    if (network := settings.heat_network) and not network.file:
        with problems.gather(case.place("heat_network")):
            topology = load_topology(network, buildings)
    for name, simulator in settings.simulators.items():
        with problems.gather(case.place(key := f"simulators.{name}")):
            declare(key, simulator, signals)
    placed = _place(case, buildings, topology, work, problems)
    parts = wire(case, placed, signals, problems)
    for name in (*DISTRICT_SIGNALS, "voltage_pu"):
        if signals.knows(name):
            problems.add(f"{case.source}: the signal '{name}' is the grid's; rename yours")
    derived = []
    for key, name, owner, formula in sums:
        with problems.gather(case.place(key)):
            derived.append((signals.layout.slot(name, owner), signals.source(formula, owner)))
    attached = []
    for name, simulator in settings.simulators.items():
        with problems.gather(place := case.place(f"simulators.{name}")):
            attached.append(attach(name, place, simulator, signals))
    problems.raise_any()
    return Blueprint(signals, parts, derived, topology, attached)


def _place(
    case: Case,
    buildings: Buildings,
    topology: cosim_fmus.Topology | None,
    work: Path,
    problems: Problems,
) -> list[Placed]:
    """In stepping order: the buildings' devices, the central plant, the heat network."""
    district, network = case.settings.district, case.settings.heat_network
    archives: dict[Path, Archive] = {}

    def archive(path: Path) -> Archive:
        if path not in archives:
            archives[path] = unpack(path, work / f"fmu-{len(archives)}")
        return archives[path]

    placed = []
    for group, devices in (("devices", district.devices), ("plant", district.plant)):
        for name, device in devices.items():
            key = f"district.{group}.{name}"
            with problems.gather(case.place(key)):
                rows = _rows(device, buildings) if group == "devices" else [None]
                placed.append(Placed(key, with_fit(device), archive(_path(device)), rows))
    with problems.gather(case.place("heat_network")):
        if network and network.file:
            placed.append(Placed("heat_network", network, archive(_path(network)), [None]))
        elif network and topology:
            try:
                path = cosim_fmus.pack_network(topology, work / "heat_network.fmu")
            except ValueError as error:
                raise InputError(str(error)) from None
            placed.append(Placed("heat_network", as_device(network), archive(path), [None]))
    return placed


def _rows(device: Device, buildings: Buildings) -> list[Row]:
    if device.buildings is None:
        return list(range(len(buildings.names)))
    return [buildings.row(name) for name in dict.fromkeys(device.buildings)]


def _path(device: Device) -> Path:
    if device.file:
        return Path(device.file)
    if (model := device.model or "") not in cosim_fmus.models():
        raise InputError(f"there is no model '{model}'; {suggest(model, cosim_fmus.models())}")
    return cosim_fmus.fmu_path(model)
