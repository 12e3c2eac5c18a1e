"""Decides which controller instance looks after which buildings."""

import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosim.control.api import Building, Controller, District
from cosim.control.seat import Seat, controller_class
from cosim.district.assemble import Blueprint
from cosim.district.wiring import Row
from cosim.errors import InputError, Problems
from cosim.plugins import check_options
from cosim.study.keys.control import Choice, ControllerChoice
from cosim.study.load import Case


def choices(case: Case) -> dict[str, ControllerChoice]:
    """Every controller that the study names, by its key."""
    control = case.settings.controller
    named = {
        "controller": control,
        **{f"controller.buildings.{name}": choice for name, choice in control.buildings.items()},
        "controller.district": control.district,
    }
    return {key: choice for key, choice in named.items() if choice.use}


def check_controllers(case: Case, problems: Problems) -> None:
    control = case.settings.controller
    named: dict[str, Choice] = dict(choices(case))
    if control.on_error == "fallback" and control.fallback.use:
        named["controller.fallback"] = control.fallback
    if control.guard.use:
        named["controller.guard"] = control.guard
    for key, choice in named.items():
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
    rows["controller.district"] = list(range(len(buildings.names)))

    def seats_for(key: str, choice: Choice, own: Sequence[int]) -> list[Seat]:
        common = (
            case.place(key),
            choice.use or "",
            choice.options,
            getattr(choice, "period_s", None),
        )
        if issubclass(controller_class(choice.use or ""), Controller):
            if key == "controller.district":
                raise InputError(f"{case.place(key)}: {choice.use} is no cosim.DistrictController")
            return [Seat(*common, sites[row], (row,)) for row in own]
        district = District(**vars(sites[None]), buildings=[sites[row] for row in own])
        return [Seat(*common, district, tuple(own))] if own else []

    seats = []
    for key, choice in choices(case).items():
        has_fallback = control.on_error == "fallback" and control.fallback.use
        for seat in seats_for(key, choice, rows[key]):
            # The buildings under controller.district still have their own controllers.
            if has_fallback and key != "controller.district":
                spares = seats_for("controller.fallback", control.fallback, seat.rows)
                seat = replace(seat, fallbacks=tuple(spares))
            seats.append(seat)
    if control.guard.use:
        guards = seats_for("controller.guard", control.guard, rows["controller.district"])
        seats += [replace(seat, period_s=seat.site.step_s, guards=True) for seat in guards]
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
