"""What is generated from a declaration: modelDescription.xml and the C header."""

import hashlib
import json
import math
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from cosim_fmus.declaration import Model, Variable

# Each unit in SI base units. A unit that is missing here is declared by its name alone.
_BASE_UNITS: dict[str, dict[str, float]] = {
    "K": {"K": 1},
    "Pa.s": {"kg": 1, "m": -1, "s": -1},
    "W/(m.K)": {"kg": 1, "m": 1, "s": -3, "K": -1},
    "bar": {"kg": 1, "m": -1, "s": -2, "factor": 1e5},
    "d": {"s": 1, "factor": 86400},
    "degC": {"K": 1, "offset": 273.15},
    "kW": {"kg": 1, "m": 2, "s": -3, "factor": 1e3},
    "kg/s": {"kg": 1, "s": -1},
    "m": {"m": 1},
    "m2/s": {"m": 2, "s": -1},
    "m3": {"m": 3},
    "mm": {"m": 1, "factor": 1e-3},
}


def model_description(model: Model, guid: str) -> bytes:
    variables = model.variables()
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=model.name,
        guid=guid,
        description=model.description,
        generationTool="district-cosim",
        variableNamingConvention="structured",
    )
    SubElement(
        root,
        "CoSimulation",
        modelIdentifier=model.name,
        canHandleVariableCommunicationStepSize="true",
        canNotUseMemoryManagementFunctions="true",
        canGetAndSetFMUstate="true",
        canSerializeFMUstate="true",
    )
    units = SubElement(root, "UnitDefinitions")
    for unit in sorted({variable.unit for variable in variables}):
        element = SubElement(units, "Unit", name=unit)
        if unit in _BASE_UNITS:
            SubElement(element, "BaseUnit", {k: str(v) for k, v in _BASE_UNITS[unit].items()})
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    SubElement(root, "DefaultExperiment", startTime="0", stopTime="86400", stepSize="300")
    SubElement(root, "ModelVariables").extend(map(_scalar, range(len(variables)), variables))
    structure = SubElement(root, "ModelStructure")
    outputs, initial = SubElement(structure, "Outputs"), SubElement(structure, "InitialUnknowns")
    for index, variable in enumerate(variables, start=1):
        if variable.causality == "output":
            # Outputs change only in a step, so none depends directly on an input.
            SubElement(outputs, "Unknown", index=str(index), dependencies="")
            SubElement(initial, "Unknown", index=str(index))
    indent(root)
    return bytes(tostring(root, encoding="UTF-8", xml_declaration=True))


def _scalar(reference: int, variable: Variable) -> Element:
    element = Element(
        "ScalarVariable",
        name=variable.name,
        valueReference=str(reference),
        description=variable.description,
        causality=variable.causality,
        variability="fixed" if variable.causality == "parameter" else "continuous",
    )
    real = SubElement(element, "Real", unit=variable.unit)
    numbers = {"start": variable.start, "min": variable.minimum, "max": variable.maximum}
    for key, number in numbers.items():
        if number is not None and math.isfinite(number):
            real.set(key, repr(number))
    if variable.mean:
        SubElement(SubElement(SubElement(element, "Annotations"), "Tool", name="cosim"), "Mean")
    return element


def c_header(model: Model, guid: str) -> str:
    """A struct of doubles for the scalars and one for each group, and the tables of bounds."""
    structs = [_struct("Values", model.scalars)]
    structs += [_struct(f"{group.name.title()}Values", group.members) for group in model.groups]
    rows = [_row(variable, "{name}") for variable in model.scalars]
    rows += [_row(member, group.pattern) for group in model.groups for member in group.members]
    groups = [f"{{{len(model.scalars)}, 0, 1}}"]
    groups += [f"{{{len(group.members)}, {group.first}, {group.count}}}" for group in model.groups]
    names = ["GROUP_SCALARS", *(f"GROUP_{group.name.upper()}" for group in model.groups), "GROUPS"]
    lines = [
        "/* Generated from model.toml. */",
        "#pragma once",
        f'#define MODEL_GUID "{guid}"',
        f'#define MODEL_LAYOUT "{_layout(model)}"',
        f"#define MODEL_UPGRADES {int(model.upgrades)}",
        f"#define MODEL_HAS_RESOURCE {int(bool(model.resource))}",
        f"enum {{ {', '.join(names)} }};",
        *structs,
        f"#define MODEL_GROUPS {', '.join(groups)}",
        "#define MODEL_VARIABLES " + ", \\\n    ".join(rows),
    ]
    return "\n".join(lines) + "\n"


def _layout(model: Model) -> str:
    """Marks saved states. Unlike the GUID, it survives a change to the physics' code."""
    members = [*model.scalars, *(member for group in model.groups for member in group.members)]
    names = " ".join([model.name, *(member.name for member in members)])
    names += f" {model.state_version}" * (model.state_version > 1)
    return hashlib.sha256(names.encode()).hexdigest()[:32]


def _struct(name: str, members: tuple[Variable, ...]) -> str:
    return f"typedef struct {{ double {', '.join(item.name for item in members)}; }} {name};"


def _row(variable: Variable, pattern: str) -> str:
    before, _, after = pattern.format(n="#", name=variable.name).partition("#")
    numbers = (variable.start or 0.0, variable.minimum, variable.maximum)
    fields = [json.dumps(before), json.dumps(after), variable.causality.upper()]
    fields += [str(int(variable.mean)), *(repr(n).replace("inf", "DBL_MAX") for n in numbers)]
    return f"{{{', '.join(fields)}}}"
