"""Decides which controller instance looks after which buildings."""

import inspect
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.control.api import Building, Controller, District, DistrictController
from cosim.district.assemble import Blueprint
from cosim.district.wiring import Row
from cosim.errors import InputError, Problems, suggest
from cosim.plugins import load_class
from cosim.study.load import Case
from cosim.study.schema import ControllerChoice


@dataclass(frozen=True)
class Seat:
    """All that a process needs to start one controller."""

    place: str
    use: str
    options: dict[str, Any]
    period_s: int | None
    site: Building
    rows: tuple[int, ...]


def controller_class(use: str) -> type:
    return load_class(use, "controllers", (Controller, DistrictController))


def check_options(kind: type, options: dict[str, Any]) -> None:
    parameters = inspect.signature(kind).parameters
    if any(item.kind is item.VAR_KEYWORD for item in parameters.values()):
        return
    missing = [
        n for n, item in parameters.items() if item.default is item.empty and n not in options
    ]
    problems = [
        *(
            f"{kind.__name__} has no option '{name}'; {suggest(name, parameters)}"
            for name in options
            if name not in parameters
        ),
        *(f"{kind.__name__} needs the option '{name}'; add it to options" for name in missing),
    ]
    if problems:
        raise InputError(*problems)


def choices(case: Case) -> dict[str, ControllerChoice]:
    """Every controller that the study names, by its key."""
    control = case.settings.controller
    own = {f"controller.buildings.{name}": choice for name, choice in control.buildings.items()}
    return {key: choice for key, choice in {"controller": control, **own}.items() if choice.use}


def check_controllers(case: Case, problems: Problems) -> None:
    for key, choice in choices(case).items():
        with problems.gather(case.place(f"{key}.use")):
            kind = controller_class(choice.use or "")
            with problems.gather(case.place(f"{key}.options")):
                check_options(kind, choice.options)


def assign_seats(case: Case, blueprint: Blueprint) -> list[Seat]:
    control, buildings = case.settings.controller, blueprint.signals.buildings
    sites = describe_sites(case, blueprint)
    problems = Problems()
    rows: dict[str, list[int]] = {}
    for name in control.buildings:
        with problems.gather(case.place(f"controller.buildings.{name}")):
            rows[f"controller.buildings.{name}"] = [buildings.row(name)]
    problems.raise_any()
    taken = {row for own in rows.values() for row in own}
    rows["controller"] = [row for row in range(len(buildings.names)) if row not in taken]
    seats = []
    for key, choice in choices(case).items():
        common = (case.place(key), choice.use or "", choice.options, choice.period_s)
        if issubclass(controller_class(choice.use or ""), Controller):
            seats += [Seat(*common, sites[row], (row,)) for row in rows[key]]
        elif rows[key]:
            district = District(**vars(sites[None]), buildings=[sites[row] for row in rows[key]])
            seats.append(Seat(*common, district, tuple(rows[key])))
    return seats


def describe_sites(case: Case, blueprint: Blueprint) -> dict[Row, Building]:
    settings, signals = case.settings, blueprint.signals
    owners: dict[Row, str] = {None: "district"}
    owners.update(enumerate(signals.buildings.names))
    parameters: dict[str, dict[str, float]] = {name: {} for name in owners.values()}
    for column, values in signals.buildings.numbers().items():
        for name, value in zip(signals.buildings.names, values.tolist(), strict=True):
            parameters[name][column] = value
    for part in blueprint.parts:
        owner, _, device = part.name.partition(".")
        defaults = [(item, item.start) for item in part.archive.having("parameter").values()]
        for variable, start in [*defaults, *part.parameters]:
            if start is not None:
                parameters[owner][f"{device}.{variable.name}"] = float(start)
    return {
        row: Building(
            name,
            parameters[name],
            {key: (s.minimum, s.maximum) for key, s in signals.setpoints.get(row, {}).items()},
            settings.time.step_s,
            settings.time.zone,
            seed_for(settings.seed, name),
        )
        for row, name in owners.items()
    }


def seed_for(seed: int, purpose: str) -> int:
    return int(np.random.SeedSequence([seed, zlib.crc32(purpose.encode())]).generate_state(1)[0])
