"""An unpacked FMU and the variables that it declares."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import fmpy
from lxml import etree

from cosim.errors import InputError, suggest
from cosim.fmi.units import BASES, UNITS, Declared, Unit
from cosim.fmi.unzip import DESCRIPTION, extract

MAX_VARIABLES = 500_000
TOLERANCE = 1e-6
REALS = ("Real", "Float64", "Float32")

Value = float | str


@dataclass(frozen=True)
class Variable:
    name: str
    reference: int
    causality: str
    unit: Declared
    start: float | None
    minimum: float
    maximum: float
    mean: bool | None  # over the step just made, or a state at its end; None if not declared
    kind: str = "Real"
    element: int = 0  # an FMI 3 array is one variable an element, all with one reference
    size: int = 1
    items: dict[str, int] = field(default_factory=dict, compare=False)
    note: str = ""
    settable: bool = False  # it takes a start value: a parameter, an input, or an exact or a guess

    @property
    def numeric(self) -> bool:
        return self.kind != "String"

    def literal(self, given: object) -> Value | None:
        """Text for a string, or an enumeration's item. None for what is a formula."""
        if self.numeric:
            return self.items.get(given) if isinstance(given, str) else None
        if not isinstance(given, str):
            raise InputError(f"'{self.name}' takes text; put the value in quotes")
        return given

    def check_whole(self, value: float) -> None:
        if self.kind not in REALS and not float(value).is_integer():
            raise InputError(f"must be a whole number ({self.kind}), but is {value:g}")


@dataclass(frozen=True)
class Archive:
    source: Path
    folder: Path
    description: Any
    variables: dict[str, Variable]
    exchange: bool = False  # model exchange, not co-simulation

    def having(self, *causalities: str) -> dict[str, Variable]:
        return {n: v for n, v in self.variables.items() if v.causality in causalities}

    def signals(self, causality: str) -> dict[str, Variable]:
        return {n: v for n, v in self.having(causality).items() if v.numeric}

    def settable(self, name: str) -> Variable:
        """A variable that can be given a value for the start."""
        known = {n: variable for n, variable in self.variables.items() if variable.settable}
        if name in known:
            return known[name]
        hint = suggest(name, known)
        if name in self.variables:
            hint = f"that variable is calculated, constant or structural; {hint}"
        raise InputError(f"{self.source.name} has no parameter '{name}'; {hint}")

    @property
    def clocks(self) -> list[str]:
        return [item.name for item in self.description.modelVariables if item.type == "Clock"]

    def check_time_unit(self) -> None:
        """Every time in a call is in the unit of the independent variable, and we give seconds."""
        for variable in self.having("independent").values():
            name, unit, _ = variable.unit
            if name == "ms" or (unit and unit.factor != 1):
                raise InputError(
                    f"{self.source.name} counts '{variable.name}' in {name}; export it with time "
                    "in seconds"
                )

    def missed_step_s(self, step_s: float) -> float | None:
        """The FMU's fixed internal step, if a whole number of them does not make `step_s`."""
        own_s = float(getattr(self.interface, "fixedInternalStepSize", None) or 0)
        fits = not own_s > 0 or abs(math.remainder(step_s, own_s)) <= 1e-9 * step_s
        return None if fits else own_s

    @property
    def ours(self) -> bool:
        return bool(self.description.generationTool == "district-cosim")

    @property
    def tolerance(self) -> float | None:
        given = getattr(self.description.defaultExperiment, "tolerance", None)
        own = float(given) if given and float(given) > 0 else None
        # Our solver starts afresh at every coupling step, and each start adds to its error.
        return min(own or TOLERANCE, TOLERANCE) if self.exchange else own

    @property
    def fmi3(self) -> bool:
        return bool(self.description.fmiVersion.startswith("3."))

    @property
    def interface(self) -> Any:
        return self.description.modelExchange if self.exchange else self.description.coSimulation

    @property
    def single(self) -> bool:
        return bool(self.interface.canBeInstantiatedOnlyOncePerProcess)

    @property
    def saveable(self) -> bool:
        return bool(self.interface.canGetAndSetFMUstate and self.interface.canSerializeFMUstate)

    @property
    def platforms(self) -> list[str]:
        return sorted({file.parent.name for file in self.folder.glob("binaries/*/*")})

    def through(self, interface: str | None) -> "Archive":
        if interface is None:
            return self
        chosen = replace(self, exchange=interface == "model-exchange")
        if chosen.interface is None:
            raise InputError(f"{self.source} does not offer {interface}; remove `interface`")
        chosen.library()
        return chosen

    def library(self) -> Path:
        platform = fmpy.platform_tuple if self.fmi3 else fmpy.platform
        name = f"{self.interface.modelIdentifier}{fmpy.sharedLibraryExtension}"
        if platform not in self.platforms:
            raise InputError(
                f"{self.source} has binaries for {', '.join(self.platforms) or 'no platform'}, "
                f"but this machine needs {platform}; export it for that platform"
            )
        path = self.folder / "binaries" / str(platform) / name
        if path.name != name or not path.is_file():
            raise InputError(f"{self.source} lacks binaries/{platform}/{name}; export it again")
        return path


def unpack(source: Path, folder: Path) -> Archive:
    """An FMU that can run on this machine. The caller removes `folder`."""
    extract(source, folder)
    archive = describe(source, folder)
    archive.library()
    archive.check_time_unit()
    return archive


def describe(source: Path, folder: Path) -> Archive:
    try:
        parser = etree.XMLParser(resolve_entities=False, no_network=True, load_dtd=False)
        tree = etree.parse(folder / DESCRIPTION, parser)
        if tree.docinfo.doctype:  # refused before FMPy's parser could expand an entity
            raise ValueError("it has a DOCTYPE, which may define entities")
        version = tree.getroot().get("fmiVersion", "")
        if not version.startswith(("2.", "3.")):
            raise ValueError(f"its FMI version is '{version}', not 2.0 or 3.0")
        description = fmpy.read_model_description(str(folder), validate=False)
        variables = {variable.name: variable for variable in _variables(description, tree)}
    except Exception as error:  # FMPy raises plain ones
        raise InputError(f"{source}: cannot use {DESCRIPTION}: {error}; export it again") from None
    if description.coSimulation is None and description.modelExchange is None:
        raise InputError(f"{source} offers neither co-simulation nor model exchange")
    return Archive(source, folder.absolute(), description, variables, not description.coSimulation)


def _units(description: Any) -> dict[str, Unit]:
    units = dict(UNITS)
    for unit in description.unitDefinitions:
        if (base := unit.baseUnit) is None:
            continue
        own = Unit(tuple(int(getattr(base, n)) for n in BASES), base.factor, base.offset)
        if not (0 < own.factor < math.inf and math.isfinite(own.offset)):
            raise ValueError(f"the unit '{unit.name}' needs a positive factor")
        # Some tools write only the exponents, even for degC or bar.
        if unit.name not in UNITS or (own.factor, own.offset) != (1, 0):
            units[unit.name] = own
    return units


def _variables(description: Any, tree: Any) -> Iterator[Variable]:
    units = _units(description)
    means = set(tree.xpath("//*[Annotations/Tool[@name='cosim']/Mean]/@name"))
    means |= set(tree.xpath("//*[Annotations/Annotation[@type='cosim']/Mean]/@name"))  # FMI 3
    marked = bool(means) or description.generationTool == "district-cosim"
    # FMPy drops this attribute of a variable.
    flag = "[@relativeQuantity='true' or @relativeQuantity='1']"
    relative = set(tree.xpath(f"/*/ModelVariables/*{flag}/@name"))
    relative |= set(tree.xpath(f"/*/ModelVariables/*[*{flag}]/@name"))
    if sum(math.prod(item.shape or ()) for item in description.modelVariables) > MAX_VARIABLES:
        raise ValueError(f"it has more than {MAX_VARIABLES} variables and array elements")
    for item in description.modelVariables:
        shape = item.shape or ()
        size = math.prod(shape)
        if item.type in ("Binary", "Clock") or size < 1 or (shape and item.type == "String"):
            continue
        unit = _inherited(item, "unit") or ""
        difference = item.name in relative or bool(_inherited(item, "relativeQuantity"))
        items = {i.name: int(i.value) for i in getattr(item.declaredType, "items", ())}
        low, high = _bounds(item, items)
        words = [] if item.type == "String" else (item.start or "").split()
        starts = [float({"true": "1", "false": "0"}.get(word, word)) for word in words]
        settable = item.causality in ("parameter", "input") or (
            item.causality in ("output", "local")
            and item.initial in ("exact", "approx")
            and item.variability != "constant"
        )
        for n, index in enumerate(itertools.product(*(range(1, k + 1) for k in shape))):
            yield Variable(
                item.name + (f"[{','.join(map(str, index))}]" if shape else ""),
                item.valueReference,
                item.causality,
                Declared(unit, units.get(unit), difference),
                starts[n % len(starts)] if starts else None,
                low,
                high,
                item.name in means if marked else None,
                item.type,
                n,
                size,
                items,
                item.description or "",
                settable,
            )


def _inherited(item: Any, attribute: str) -> Any:
    return getattr(item, attribute, None) or getattr(item.declaredType, attribute, None)


def _bounds(item: Any, items: dict[str, int]) -> tuple[float, float]:
    low, high = -math.inf, math.inf
    if item.type == "Boolean":
        low, high = 0, 1
    elif items:
        low, high = min(items.values()), max(items.values())
    elif "Int" in item.type:
        bits = int(item.type.partition("Int")[2].replace("eger", "32"))
        low = 0 if item.type.startswith("U") else -(2 ** (bits - 1))
        high = low + 2**bits - 1
    return float(_inherited(item, "min") or low), float(_inherited(item, "max") or high)
