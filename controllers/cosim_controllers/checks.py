"""Checks that the shipped controllers make on their options and buildings."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import cosim

MAX_PLAN_STEPS = 25_000
MAX_PLAN_SIZE = 2_000_000


def require_setpoints(building: cosim.Building, names: Iterable[str]) -> None:
    if missing := [name for name in names if name not in building.setpoints]:
        raise cosim.InputError(
            f"this controller needs the setpoints {', '.join(missing)}, but {building.name} has "
            f"{', '.join(building.setpoints) or 'none'}; choose a scenario with those devices"
        )


@contextmanager
def parameters_of(study: str) -> Iterator[None]:
    """Around code that reads devices' parameters by the names that they have in `study`."""
    try:
        yield
    except KeyError as missing:
        raise cosim.InputError(
            f"this controller needs the parameter {missing}; name the devices as the study "
            f"{study} does"
        ) from None


def number(name: str, value: Any, least: float = 0.0, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= most:
        limit = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise cosim.InputError(f"options.{name} must be a number {limit}, but is {value!r}")
    return float(value)


def names(name: str, value: Any) -> list[str]:
    value = [value] if isinstance(value, str) else value
    if not isinstance(value, list | tuple) or not all(isinstance(own, str) for own in value):
        raise cosim.InputError(f"options.{name} must be a list of names, but is {value!r:.80}")
    return list(value)


def at_most(limit: int, count: float, what: str, fix: str) -> None:
    if count > limit:
        raise cosim.InputError(f"it has {count:,.0f} {what}, and the limit is {limit:,}; {fix}")


def plan_fits(steps: int, units: int = 1, fix: str = "lower options.horizon_h") -> None:
    """For a plan that becomes a Pyomo model, with variables for each unit and step."""
    at_most(MAX_PLAN_STEPS, steps, "steps in its plan", f"{fix}, or raise period_s")
    what = f"planned values ({units:,} units x {steps:,} steps)"
    at_most(MAX_PLAN_SIZE, steps * units, what, f"{fix} or district.buildings")


def choice(name: str, value: Any, allowed: tuple[str, ...]) -> str:
    if value not in allowed:
        raise cosim.InputError(f"options.{name} must be {' or '.join(allowed)}, but is {value!r}")
    return str(value)
