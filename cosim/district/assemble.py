"""Turns a study's settings into the district's FMUs and the signals between them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cosim_fmus
from cosim_fmus import catalogue

from cosim.district.buildings import Buildings
from cosim.district.external_simulators import ExternalSimulator, attach, declare
from cosim.district.heat_network.device import as_device
from cosim.district.heat_network.soil import with_soil
from cosim.district.heat_network.topology import MappedTopology, load_topology
from cosim.district.inputs import WEATHER_SIGNALS, Inputs
from cosim.district.signals import Row, Signals
from cosim.district.totals import declare_totals
from cosim.district.wiring import FmuSpec, InstalledDevice, wire
from cosim.errors import InputError, Problems, suggest
from cosim.fmi.archive import Archive, unpack
from cosim.fmi.signal_sums import Sum
from cosim.grid.signals import grid_layout
from cosim.inputs.tables.table import read_table
from cosim.study.keys.devices import Device
from cosim.study.keys.heat import HeatNetwork
from cosim.study.load import Case


@dataclass(frozen=True)
class WiredDistrict:
    signals: Signals
    fmus: list[FmuSpec]
    derived: list[tuple[int, Sum]]  # slots filled from other signals after each step
    topology: MappedTopology | None
    external: list[ExternalSimulator]


def assemble(case: Case, buildings: Buildings, inputs: Inputs | None, work: Path) -> WiredDistrict:
    """Without `inputs`, which failed to load, the rest is still checked."""
    settings = case.settings
    problems = Problems()
    signals = Signals(buildings)
    if inputs is None:
        named = {name for own in settings.profiles.signals.values() for name in own}
        named |= {name for name, rate in settings.tariff if rate}
        signals.unread = lambda name: name in named or bool(settings.profiles.file)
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
    declare_totals(case, signals, problems)
    topology = None
    if (network := settings.heat_network) and not network.file:
        with problems.gather(case.place("heat_network")):
            topology = load_topology(network, buildings)
    for name, simulator in settings.simulators.items():
        with problems.gather(case.place(key := f"simulators.{name}")):
            declare(key, simulator, signals)
    if network and topology and inputs:
        network = with_soil(network, inputs, settings.weather.reference_year, signals)
    installed = _install(case, buildings, network, topology, work, problems)
    of_grid = grid_layout(settings.grid.phases == 3, len(buildings.names))
    with problems.gather(case.place("district")):
        _declare_from_grid(of_grid.building, installed, signals)
    fmus = wire(case, installed, signals, problems)
    reactive = (f for f in fmus if f.model and any("kvar" in o.variable.name for o in f.outputs))
    if settings.grid.building_kvar is None and (fmu := next(reactive, None)):
        warning = f"{fmu.key}: its reactive power does not reach the grid; set grid.building_kvar"
        signals.warnings[warning] = None
    for name in of_grid.district + of_grid.building:
        if signals.knows(name):
            problems.add(f"{case.source}: the signal '{name}' is the grid's; rename yours")
    external = []
    for name, simulator in settings.simulators.items():
        with problems.gather(place := case.place(f"simulators.{name}")):
            external.append(attach(name, place, simulator, signals))
    problems.raise_any()
    return WiredDistrict(signals, fmus, list(signals.derived.items()), topology, external)


def _declare_from_grid(
    names: Sequence[str], installed: Sequence[InstalledDevice], signals: Signals
) -> None:
    """The plant gets a copy of those of the grid's signals that a device reads."""
    read = set()
    for item in installed:
        device = item.device
        read |= set(re.findall(r"\w+", " ".join(map(str, device.inputs.values()))))
        if not device.file:
            given = {*device.inputs, *device.parameters, *device.setpoints.values()}
            read |= item.archive.signals("input").keys() - given
    for name in (name for name in names if name in read):
        signals.from_grid[name] = f"device_{name}"
        for row in range(len(signals.buildings.names)):
            signals.declare(row, f"device_{name}", "the grid", 1.0)


def _install(
    case: Case,
    buildings: Buildings,
    network: HeatNetwork | None,
    topology: cosim_fmus.Topology | None,
    work: Path,
    problems: Problems,
) -> list[InstalledDevice]:
    """In stepping order: the buildings' devices, the central plant, the heat network."""
    district = case.settings.district
    archives: dict[Path, Archive] = {}
    installed = []

    def install(key: str, device: Device, path: Path, rows: Sequence[Row]) -> None:
        if path not in archives:
            archives[path] = unpack(path, work / f"fmu-{len(archives)}")
        installed.append(InstalledDevice(key, device, archives[path], rows))

    for group, devices in (("devices", district.devices), ("plant", district.plant)):
        for name, device in devices.items():
            with problems.gather(case.place(key := f"district.{group}.{name}")):
                rows = _rows(device, buildings) if group == "devices" else [None]
                install(key, with_data_sheet(device), _path(device), rows)
    with problems.gather(case.place("heat_network")):
        if network and network.file:
            install("heat_network", network, _path(network), [None])
        elif network and topology:
            try:
                path = cosim_fmus.pack_network(topology, work / "heat_network.fmu")
            except ValueError as error:
                raise InputError(str(error)) from None
            install("heat_network", as_device(network), path, [None])
    return installed


def with_data_sheet(device: Device) -> Device:
    """The device with the parameters that its model fits to `table`, unless it gives them."""
    if device.table is None:
        return device
    if (sheet := catalogue.model_module(device.model or "", "data_sheet")) is None:
        able = [name for name in cosim_fmus.models() if catalogue.model_module(name, "data_sheet")]
        raise InputError(f"only the model {', '.join(able)} takes a `table`; remove it")
    fitted = sheet.fit(read_table(Path(device.table), sheet.COLUMNS))
    return device.model_copy(update={"parameters": fitted | device.parameters})


def _rows(device: Device, buildings: Buildings) -> list[Row]:
    if device.buildings is None:
        return list(range(len(buildings.names)))
    if isinstance(device.buildings, str):
        if device.buildings.lower() in buildings.names:
            raise InputError(f"buildings: write names as a list, such as [{device.buildings}]")
        return [row for row, value in enumerate(buildings.values(device.buildings)) if value > 0]
    return [buildings.row(name) for name in dict.fromkeys(device.buildings)]


def _path(device: Device) -> Path:
    if device.file:
        return Path(device.file)
    if (model := device.model or "") not in cosim_fmus.models():
        raise InputError(f"there is no model '{model}'; {suggest(model, cosim_fmus.models())}")
    return cosim_fmus.fmu_path(model)
