"""What the FMUs that run Python have in common: their files, their variables and their state."""

import atexit
import ctypes
import json
import os
import pickle
import sys
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.metadata import distribution
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import cloudpickle
from cosim_fmus import archive
from pythonfmu import Fmi2Slave

from cosim.errors import InputError

FORMAT = 1
_PLAN = "cosim.json"
_LIBRARIES = {"linux64": ".so", "win64": ".dll", "darwin64": ".dylib"}
_SCRIPT = """\
import {module} as _source

# pythonfmu runs this file for each instance, and each time drops a reference to its globals.
_source.Slave.kept.append(globals())


class Exported(_source.{name}):
    pass
"""


_loaded: set[Path] = set()


@atexit.register
def _release_libraries() -> None:
    """pythonfmu 0.7 frees its state twice if a library is still loaded at exit, as the first is.

    That corrupts the heap and may abort the process. Releasing the state before prevents it.
    """
    if sys.platform == "linux":
        for library in _loaded:
            with suppress(OSError):  # it has been unloaded
                ctypes.CDLL(str(library), os.RTLD_NOLOAD).finalizePythonInterpreter()


class Port(NamedTuple):
    name: str
    causality: str
    start: float = 0.0
    mean: bool = False  # over the step just made, which the importer reads from an annotation


class Slave(Fmi2Slave):  # type: ignore[misc]
    """`values` holds all variables, by value reference."""

    kept: list[Any] = []  # noqa: RUF012

    def __init__(self, **given: Any) -> None:
        super().__init__(**given)
        _loaded.update(Path(self.resources).parent.glob("binaries/linux64/*.so"))
        self.plan = json.loads(Path(self.resources, _PLAN).read_bytes())
        if self.plan["format"] > FORMAT:
            raise InputError("this FMU was exported by a newer cosim; upgrade cosim")
        self.values: list[float] = list(self.plan["starts"])

    def get_real(self, references: list[int]) -> list[float]:
        return [self.values[reference] for reference in references]

    def set_real(self, references: list[int], values: list[float]) -> None:
        for reference, value in zip(references, values, strict=True):
            self.values[reference] = value

    def get_state(self) -> Any:
        raise NotImplementedError

    def set_state(self, state: Any) -> None:
        raise NotImplementedError

    def _get_fmu_state(self) -> bytes:
        return bytes(cloudpickle.dumps((self.values, self.get_state())))

    def _set_fmu_state(self, state: bytes) -> None:
        self.values, own = pickle.loads(state)
        self.set_state(own)

    @staticmethod
    def _fmu_state_to_bytes(state: bytes) -> bytes:
        return bytes(bytearray(state))

    @staticmethod
    def _fmu_state_from_bytes(state: bytes) -> bytes:
        return bytes(bytearray(state))


def pack(
    kind: type[Slave], name: str, ports: Sequence[Port], step_s: int, plan: Mapping[str, Any]
) -> dict[str, bytes]:
    """The files of an FMU. pythonfmu's own builder would leave its imports in this process."""
    text = json.dumps({"format": FORMAT, "starts": [float(p.start) for p in ports], **plan})
    script = _SCRIPT.format(module=kind.__module__, name=kind.__name__)
    files = {
        archive.DESCRIPTION: _description(
            name, uuid.uuid5(uuid.NAMESPACE_OID, text), ports, step_s
        ),
        f"resources/{_PLAN}": text.encode(),
        "resources/slavemodule.txt": f"{name}_fmu".encode(),
        f"resources/{name}_fmu.py": script.encode(),
    }
    # Not by import: another FMU in this process may have brought its own copy, without binaries.
    binaries = Path(str(distribution("pythonfmu").locate_file("pythonfmu/resources/binaries")))
    for system, suffix in _LIBRARIES.items():
        for library in binaries.glob(f"{system}/*{suffix}"):
            files[f"binaries/{system}/{name}{suffix}"] = library.read_bytes()
    return files


def _description(name: str, guid: uuid.UUID, ports: Sequence[Port], step_s: int) -> bytes:
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=name,
        guid=str(guid),
        description="Requirements Python with district-cosim",
        generationTool="district-cosim",
    )
    SubElement(
        root,
        "CoSimulation",
        modelIdentifier=name,
        needsExecutionTool="true",
        canHandleVariableCommunicationStepSize="true",
        canNotUseMemoryManagementFunctions="true",
        canGetAndSetFMUstate="true",
        canSerializeFMUstate="true",
    )
    SubElement(root, "DefaultExperiment", startTime="0", stopTime="86400", stepSize=str(step_s))
    variables, structure = SubElement(root, "ModelVariables"), SubElement(root, "ModelStructure")
    outputs, initial = SubElement(structure, "Outputs"), SubElement(structure, "InitialUnknowns")
    for reference, port in enumerate(ports):
        variable = SubElement(
            variables,
            "ScalarVariable",
            name=port.name,
            valueReference=str(reference),
            causality=port.causality,
            variability="fixed" if port.causality == "parameter" else "continuous",
        )
        real = SubElement(variable, "Real")
        if port.mean:
            notes = SubElement(variable, "Annotations")
            SubElement(SubElement(notes, "Tool", name="cosim"), "Mean")
        if port.causality == "output":
            SubElement(outputs, "Unknown", index=str(reference + 1), dependencies="")
            SubElement(initial, "Unknown", index=str(reference + 1))
        else:
            real.set("start", repr(float(port.start)).replace("inf", "INF").replace("nan", "NaN"))
    indent(root)
    return bytes(tostring(root, encoding="UTF-8", xml_declaration=True))
