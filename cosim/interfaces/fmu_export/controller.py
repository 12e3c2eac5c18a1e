"""Packs a building's controller as an FMU, and works out the keys that put it into a study."""

import math
import re
import sys
from pathlib import Path
from typing import Any

import yaml

from cosim.control.assignment import Assignment, assign_controllers, describe_sites
from cosim.control.instance import ControllerInstance, Requirements
from cosim.errors import InputError, suggest
from cosim.execution.setup import Setup
from cosim.interfaces.fmu_export.controller_slave import CARRIED, ControllerSlave
from cosim.interfaces.fmu_export.slave import Port, pack
from cosim.plugins import source_file
from cosim.study.load import Case


def pack_controller(
    case: Case, setup: Setup, building: str | None, out: Path
) -> tuple[dict[str, bytes], str]:
    """The FMU's files, and the `controller` block of a study that uses it."""
    assignment = _assignment(case, setup, building or setup.names[0])
    instance = ControllerInstance(assignment)
    instance.controller.close()
    required, signals, site = instance.requirements, setup.district.signals, assignment.site
    plant, grid, _ = setup.layouts
    sensors = [*plant.building, *grid.building, *plant.district, *grid.district]
    length = -(-required.horizon_s // required.period_s)
    forecasts = [*setup.inputs.building, *setup.inputs.district]
    outputs = [*site.setpoints, *required.outputs]
    # FMI has one name space, where a setpoint may be named like the sensor of its effect.
    inputs = {f"sensor.{name}" if name in outputs else name: name for name in sensors}
    taken = {*outputs, *inputs, "start_unix_s"}
    parameters = {f"parameter.{n}" if n in taken else n: n for n in site.parameters}
    ports = [
        *(Port(name, "output") for name in outputs),
        Port("start_unix_s", "parameter", setup.clock.start.timestamp()),
        *(Port(port, "parameter", site.parameters[name]) for port, name in parameters.items()),
        *(Port(port, "input") for port in inputs),
        *(Port(f"forecast.{name}[{k}]", "input") for name in forecasts for k in range(length)),
    ]
    sites = {row: s for row, s in describe_sites(case, setup.district).items() if row is not None}
    use, carried = _carry(assignment.use)
    plan = {
        "use": use,
        "options": assignment.options,
        "period_s": required.period_s,
        "zone": site.zone,
        "building": site.name,
        "buildings": {
            other.name: {
                "seed": other.seed,
                "setpoints": {k: [float(x) for x in span] for k, span in other.setpoints.items()},
                "held": {
                    name: float(signals.initial[row, setpoint.signal])
                    for name, setpoint in signals.setpoints.get(row, {}).items()
                },
            }
            for row, other in sites.items()
        },
        "outputs": outputs,
        "parameters": list(site.parameters),
        "sensors": sensors,
        "forecasts": forecasts,
        "length": length,
    }
    try:
        files = pack(ControllerSlave, "cosim_controller", ports, required.period_s, plan) | carried
    except TypeError as error:
        raise InputError(f"{assignment.place}.options: {error}; put that value in quotes") from None
    mapped = {port: name for port, name in inputs.items() if port != name}
    mapped |= {f"forecast.{name}[{{k}}]": name for name in forecasts if length}
    # A formula can name a parameter only if it is a plain word, and a number in every building.
    shared = {
        port: name
        for port, name in parameters.items()
        if re.fullmatch(r"[A-Za-z_][\w.]*", name)
        and all(math.isfinite(s.parameters.get(name, math.nan)) for s in sites.values())
    }
    block = _block(str(out), required, {"inputs": mapped, "parameters": shared})
    files["documentation/controller.yaml"] = block.encode()
    if fixed := parameters.keys() - shared.keys():
        block += f"# In every building these keep {site.name}'s value: {', '.join(sorted(fixed))}\n"
    return files, f"To use it in a study:\n\n{block}"


def _block(use: str, required: Requirements, options: dict[str, Any]) -> str:
    keys = {"use": use, "period_s": required.period_s, "options": options}
    return yaml.safe_dump({"controller": keys}, sort_keys=False, allow_unicode=True)


def _assignment(case: Case, setup: Setup, building: str) -> Assignment:
    if building not in setup.names:
        raise InputError(f"--building: there is no '{building}'; {suggest(building, setup.names)}")
    for own in assign_controllers(case, setup.district):
        if own.site.name == building and not own.guards:
            if own.use.lower().endswith(".fmu") or own.use.startswith(("http://", "https://")):
                raise InputError(f"{own.place}: {own.use} is no Python class; export its source")
            return own
    raise InputError(
        f"{case.place('controller')}: {building} has no cosim.Controller of its own, and a "
        "district controller cannot be exported; choose another --scenario or --building"
    )


def _carry(use: str) -> tuple[str, dict[str, bytes]]:
    """A user's file, and the modules beside it that have been imported."""
    if not (file := source_file(use)):
        return use, {}
    folder = Path(file).parent
    files = {Path(file).name: Path(file).read_bytes()}
    for name, module in list(sys.modules.items()):
        stem = name.replace(".", "/")
        for beside in (f"{stem}.py", f"{stem}/__init__.py"):
            origin = getattr(module, "__dict__", {}).get("__file__")
            ours = name.partition(".")[0] == "cosim"
            if origin and not ours and Path(origin) == folder / beside:
                files[beside] = Path(origin).read_bytes()
    carried = {f"resources/{CARRIED}/{name}": content for name, content in files.items()}
    return f"{Path(file).name}:{use.rpartition(':')[2]}", carried
