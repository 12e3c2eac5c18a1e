"""A model's model.toml: the one place where its variables are declared."""

import math
import tomllib
from dataclasses import dataclass, replace
from typing import Any

CAUSALITIES = ("parameter", "input", "output", "local")
_VARIABLE_KEYS = {"unit", "start", "min", "max", "description", "mean"}


@dataclass(frozen=True)
class Variable:
    name: str
    unit: str
    causality: str
    start: float | None  # None for what the model calculates
    minimum: float
    maximum: float
    description: str
    mean: bool  # over the last step; otherwise a state at its end


@dataclass(frozen=True)
class Group:
    """Variables that repeat, such as those of each port."""

    name: str
    pattern: str  # of a full name, with {n} and {name}
    first: int
    count: int
    members: tuple[Variable, ...]


@dataclass(frozen=True)
class Check:
    """What a run's audit checks at every coupling step, as formulas of the model's variables.

    It is either a balance, or a limit that is broken while `excess` is above 0.
    """

    name: str
    in_kw: str | float = 0.0
    out_kw: str | float = 0.0
    stored_kwh: str | float = 0.0
    excess: str | None = None
    unit: str = "kW"
    when: str | float = 1.0
    advice: str = ""


@dataclass(frozen=True)
class Model:
    name: str
    description: str
    scalars: tuple[Variable, ...]
    groups: tuple[Group, ...]
    resource: tuple[float, ...]
    state_version: int  # raised when the model's own state changes its layout or its meaning
    needed_inputs: tuple[str, ...]  # whose start values describe no real device
    assumed_inputs: tuple[tuple[str, str], ...]  # with what their start values assume
    checks: tuple[Check, ...]
    upgrades: bool = False  # its C reads the states of earlier versions
    electric: tuple[tuple[str, int], ...] = ()  # outputs, with their sign at a meter

    def variables(self) -> list[Variable]:
        return list(self.scalars) + [
            replace(member, name=group.pattern.format(n=n, name=member.name))
            for group in self.groups
            for n in range(group.first, group.first + group.count)
            for member in group.members
        ]

    def resized(self, **counts: int) -> "Model":
        groups = (replace(group, count=counts[group.name]) for group in self.groups)
        return replace(self, groups=tuple(groups))


def parse(name: str, text: str) -> Model:
    document = tomllib.loads(text)
    groups = tuple(
        Group(key, table["pattern"], table.get("first", 1), table["count"], _variables(name, table))
        for key, table in document.get("group", {}).items()
    )
    resource = tuple(document.get("resource", ()))
    scalars, version = _variables(name, document), document.get("state_version", 1)
    needed = tuple(document.get("needed_inputs", ()))
    assumed = tuple(document.get("assumed_inputs", {}).items())
    checks = tuple(Check(key, **table) for key, table in document.get("audit", {}).items())
    model = Model(
        name, document["description"], scalars, groups, resource, version, needed, assumed, checks
    )
    signs = {"power_drawn": 1, "power_given": -1}
    electric = tuple((own, sign) for key, sign in signs.items() for own in document.get(key, ()))
    if unknown := dict(electric).keys() - document.get("output", {}).keys():
        raise ValueError(f"{name}/model.toml: {sorted(unknown)} are no outputs")
    return replace(model, upgrades=document.get("upgrades", False), electric=electric)


def _variables(model: str, table: dict[str, Any]) -> tuple[Variable, ...]:
    return tuple(
        _variable(model, name, causality, entry)
        for causality in CAUSALITIES
        for name, entry in table.get(causality, {}).items()
    )


def _variable(model: str, name: str, causality: str, entry: dict[str, Any]) -> Variable:
    place = f"{model}/model.toml, {name}"
    if unknown := entry.keys() - _VARIABLE_KEYS:
        raise ValueError(f"{place}: unknown keys {sorted(unknown)}")
    low, high = float(entry.get("min", -math.inf)), float(entry.get("max", math.inf))
    start = float(entry["start"]) if "start" in entry else None
    if (start is None) == (causality in ("parameter", "input")):
        raise ValueError(f"{place}: parameters and inputs need a start, and only they")
    if start is not None and not low <= start <= high:
        raise ValueError(f"{place}: the start lies outside min and max")
    mean = entry.get("mean", False)
    return Variable(name, entry["unit"], causality, start, low, high, entry["description"], mean)
