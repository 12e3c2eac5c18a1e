"""Decides which controller instance commands which buildings."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.clock import DAY_S
from cosim.control.interface import Building, Controller, District, DistrictController
from cosim.errors import InputError, Problems
from cosim.plugins import Plugin, check_options, registered

if TYPE_CHECKING:  # controllers' processes import this module, so it stays light
    from cosim.district.assemble import WiredDistrict
    from cosim.district.signals import Row
    from cosim.study.keys.control import Choice, ControllerChoice
    from cosim.study.load import Case

_REMOTE = ("http://", "https://")


@dataclass(frozen=True)
class Assignment:
    """All that a process needs to start one controller. `rows` are its buildings."""

    place: str
    use: str
    options: dict[str, Any]
    period_s: int | None
    site: Building
    rows: tuple[int, ...]
    fallbacks: tuple[Assignment, ...] = ()
    guards: bool = False
    plugin: Plugin | None = None  # the code as it was at set-up


def controller_class(use: str, plugin: Plugin | None = None) -> type:
    if plugin := plugin or _plugin(use):
        return plugin.load()
    if use.startswith(_REMOTE):
        from cosim.control.adapters.http import client

        return client.controller_class(use)
    from cosim.control.adapters import fmu

    return fmu.controller_class(use)


def wants_day_ahead_prices(assignments: Sequence[Assignment]) -> bool:
    kinds = {item.plugin.load() for item in assignments if item.plugin}
    return any(getattr(kind, "day_ahead_prices", False) for kind in kinds)


def _plugin(use: str) -> Plugin | None:
    if use.startswith(_REMOTE) or use.lower().endswith(".fmu"):
        return None
    return Plugin(use, "controllers", (Controller, DistrictController))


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


def outputs_on_offer(case: Case) -> set[str]:
    """The outputs of the installed controllers, and of those in any scenario of the study file."""
    from cosim.study.load import Study

    uses, outputs = set(registered("controllers")), set[str]()
    with suppress(InputError):  # a campaign's worker may not see the file
        study = Study(Path(case.source), {})
        for scenario in study.scenarios:
            named = choices(study._case(scenario, {}, Problems())).values()
            uses |= {choice.use for choice in named if choice.use and "://" not in choice.use}
    for use in sorted(uses):
        with suppress(InputError, TypeError):  # `outputs` may be a property
            outputs.update(getattr(controller_class(use), "outputs", ()))
    return outputs


def assign_controllers(
    case: Case, district: WiredDistrict, grid_model: Callable[[Sequence[int]], Any] | None = None
) -> list[Assignment]:
    control, buildings = case.settings.controller, district.signals.buildings
    from cosim.control.devices import with_devices

    sites = with_devices(case, district, describe_sites(case, district))
    problems = Problems()
    rows: dict[str, list[int]] = {}
    for name in control.buildings:
        with problems.gather(case.place(f"controller.buildings.{name}")):
            rows[f"controller.buildings.{name}"] = [buildings.row(name)]
    problems.raise_any()
    taken = {row for own in rows.values() for row in own}
    rows["controller"] = [row for row in range(len(buildings.names)) if row not in taken]
    rows["controller.district"] = list(range(len(buildings.names)))
    plugin = cache(_plugin)

    def assign(key: str, choice: Choice, own: Sequence[int]) -> list[Assignment]:
        use, period_s = choice.use or "", getattr(choice, "period_s", None)
        make = partial(
            Assignment, case.place(key), use, choice.options, period_s, plugin=plugin(use)
        )
        if issubclass(kind := controller_class(use, plugin(use)), Controller):
            if key == "controller.district":
                raise InputError(f"{case.place(key)}: {use} is no cosim.DistrictController")
            return [make(sites[row], (row,)) for row in own]
        site = District(**vars(sites[None]), buildings=[sites[row] for row in own])
        if getattr(kind, "uses_grid_model", False):
            site = replace(site, grid_model=grid_model and partial(grid_model, own))
        return [make(site, tuple(own))] if own else []

    assignments = []
    for key, choice in choices(case).items():
        has_fallback = control.on_error == "fallback" and control.fallback.use
        for item in assign(key, choice, rows[key]):
            # The buildings under controller.district still have their own controllers.
            if has_fallback and key != "controller.district":
                fallbacks = assign("controller.fallback", control.fallback, item.rows)
                item = replace(item, fallbacks=tuple(fallbacks))
            assignments.append(item)
    if control.guard.use:
        guards = assign("controller.guard", control.guard, rows["controller.district"])
        assignments += [replace(g, period_s=g.site.step_s, guards=True) for g in guards]
    return assignments


def describe_sites(case: Case, district: WiredDistrict) -> dict[Row, Building]:
    settings, signals = case.settings, district.signals
    time, units = settings.time, signals.unnamed_units()
    owners: dict[Row, str] = {None: "district"}
    owners.update(enumerate(signals.buildings.names))
    parameters: dict[str, dict[str, float]] = {name: {} for name in owners.values()}
    for column, values in signals.buildings.numbers().items():
        for name, value in zip(signals.buildings.names, values.tolist(), strict=True):
            parameters[name][column] = value
    for fmu in district.fmus:
        owner, _, device = fmu.name.partition(".")
        defaults = [(item, item.start) for item in fmu.archive.having("parameter").values()]
        for variable, start in [*defaults, *fmu.parameters]:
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
            duration_s=time.steps * time.step_s + time.warmup_days * DAY_S,
            units=units[None] | units[row],
        )
        for row, name in owners.items()
    }


def seed_for(seed: int, purpose: str) -> int:
    return int(np.random.SeedSequence([seed, zlib.crc32(purpose.encode())]).generate_state(1)[0])
