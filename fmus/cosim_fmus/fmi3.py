"""Repacks one of our FMI 2.0 FMUs as FMI 3.0. Its library already holds both interfaces."""

import platform
from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement, fromstring, indent, tostring

from cosim_fmus import archive

TIME_REFERENCE = 0x7FFFFFFF  # shared/fmi3.c holds the same number
_SYSTEMS = {"linux64": "linux", "darwin64": "darwin", "win64": "windows"}


def repack(files: Mapping[str, bytes]) -> dict[str, bytes]:
    repacked = {_renamed(name): content for name, content in files.items()}
    return repacked | {archive.DESCRIPTION: _description(fromstring(files[archive.DESCRIPTION]))}


def _renamed(name: str) -> str:
    if not name.startswith("binaries/"):
        return name
    _, system, file = name.split("/")
    machine = platform.machine().lower()
    machine = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
    return f"binaries/{machine}-{_SYSTEMS[system]}/{file}"


def _description(old: Element) -> bytes:
    root = Element(old.tag, old.attrib, fmiVersion="3.0")
    root.set("instantiationToken", root.attrib.pop("guid"))
    SubElement(
        root,
        "CoSimulation",
        modelIdentifier=old.attrib["modelName"],
        canHandleVariableCommunicationStepSize="true",
        canGetAndSetFMUState="true",
        canSerializeFMUState="true",
    )
    for tag in ("UnitDefinitions", "LogCategories", "DefaultExperiment"):
        root.extend(old.findall(tag))
    variables, structure = SubElement(root, "ModelVariables"), SubElement(root, "ModelStructure")
    for scalar in old.iter("ScalarVariable"):
        variable = SubElement(variables, "Float64", scalar.attrib | scalar[0].attrib)
        if scalar.find(".//Mean") is not None:
            notes = SubElement(variable, "Annotations")
            SubElement(SubElement(notes, "Annotation", type="cosim"), "Mean")
    outputs = [v.attrib["valueReference"] for v in variables if v.get("causality") == "output"]
    time = {"name": "time", "valueReference": str(TIME_REFERENCE), "causality": "independent"}
    SubElement(variables, "Float64", time, variability="continuous", description="Time in seconds")
    structure.extend([Element("Output", valueReference=vr, dependencies="") for vr in outputs])
    structure.extend([Element("InitialUnknown", valueReference=vr) for vr in outputs])
    indent(root)
    return bytes(tostring(root, encoding="UTF-8", xml_declaration=True))
