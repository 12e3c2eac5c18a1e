"""An unpacked FMU and the variables that it declares."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fmpy
from lxml import etree


@dataclass(frozen=True)
class Variable:
    name: str
    reference: int
    causality: str
    unit: str
    start: float | None
    minimum: float
    maximum: float
    mean: bool  # over the step just made; otherwise a state at its end


@dataclass(frozen=True)
class Archive:
    source: Path
    folder: Path
    description: Any
    variables: dict[str, Variable]

    def having(self, *causalities: str) -> dict[str, Variable]:
        return {n: v for n, v in self.variables.items() if v.causality in causalities}


def unpack(source: Path, folder: Path) -> Archive:
    fmpy.extract(str(source), str(folder))
    description = fmpy.read_model_description(str(folder), validate=False)
    tree = etree.parse(folder / "modelDescription.xml")
    means = set(tree.xpath("//*[Annotations/Tool[@name='cosim']/Mean]/@name"))
    variables = {
        item.name: Variable(
            item.name,
            item.valueReference,
            item.causality,
            item.unit or "",
            None if item.start is None else float(item.start),
            -math.inf if item.min is None else float(item.min),
            math.inf if item.max is None else float(item.max),
            item.name in means,
        )
        for item in description.modelVariables
    }
    return Archive(source, folder, description, variables)
