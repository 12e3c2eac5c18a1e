"""Compiles tests/fmi/strict.c, and packs it as an FMU of either version and interface."""

import re
import subprocess
import zipfile
from pathlib import Path

import fmpy
from fmpy import fmi2, fmi3

SOURCE = (Path(__file__).parents[1] / "fmi" / "strict.c").read_text()
_REFERENCES, FAULTS = (
    {name.lower(): n for n, name in enumerate(re.findall(r"\w+", names))}
    for names in re.findall(r"(?s)enum \{(.*?)\}", SOURCE)[:2]
)
_VARIABLES = {
    "x": 'causality="output" initial="exact" | start="0"',
    "der": 'causality="local" | derivative="{x}"',
    "u": 'causality="input" variability="discrete" | start="0"',
    "tau": 'causality="parameter" variability="fixed" | start="3000"',
    "level": 'causality="parameter" variability="fixed" | start="1e9"',
    "fault": 'causality="parameter" variability="fixed" | start="0"',
    **dict.fromkeys(list(_REFERENCES)[6:-1], 'causality="output" | '),
}


def compile_library(folder):
    text = Path(fmi2.__file__).read_text() + Path(fmi3.__file__).read_text()
    names = {a or b for a, b in re.findall(r"def (fmi[23]\w+)|['\"](fmi[23][A-Z]\w+)", text)}
    expanded = subprocess.check_output(["cc", "-E", "-xc", "-"], input=SOURCE, text=True)
    others = names - set(re.findall(r"fmi[23]\w+", expanded))
    code = SOURCE + "".join(f"UNEXPECTED({name})\n" for name in others)
    line = ["cc", "-w", "-shared", "-fPIC", "-xc", "-", "-lm", "-o", folder / "strict.so"]
    subprocess.run(line, input=code, text=True, check=True)
    return (folder / "strict.so").read_bytes()


def pack(library, path, version=2, interface="CoSimulation", **units):
    """`units` are those of variables; `power` is in kW unless they say otherwise."""
    units, rows = {"power": "kW"} | units, []
    for name, attributes in _VARIABLES.items():
        head = f'name="{name}" valueReference="{_REFERENCES[name]}"'
        outer, inner = attributes.format(x=int(version == 2)).split("|")
        inner += f' unit="{units[name]}"' if name in units else ""
        two = f"<ScalarVariable {head} {outer}><Real {inner}/></ScalarVariable>"
        rows.append(two if version == 2 else f"<Float64 {head} {outer} {inner}/>")
    if version == 2:
        root, platform = 'guid="1" numberOfEventIndicators="1"', fmpy.platform
        flags = 'canGetAndSetFMUstate="true" canSerializeFMUstate="true"'
        structure = '<Derivatives><Unknown index="2"/></Derivatives>'
    else:
        root, platform = 'instantiationToken="1"', fmpy.platform_tuple
        flags = 'canGetAndSetFMUState="true" canSerializeFMUState="true"'
        flags += ' needsCompletedIntegratorStep="true"' * (interface == "ModelExchange")
        structure = '<ContinuousStateDerivative valueReference="1"/>'
        structure += '<EventIndicator valueReference="1"/>'
    flags += ' canHandleVariableCommunicationStepSize="true"' * (interface == "CoSimulation")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(f"binaries/{platform}/strict.so", library)
        archive.writestr(
            "modelDescription.xml",
            f"""<fmiModelDescription fmiVersion="{version}.0" modelName="strict" {root}>
            <{interface} modelIdentifier="strict" {flags}/>
            <ModelVariables>{"".join(rows)}</ModelVariables>
            <ModelStructure>{structure}</ModelStructure></fmiModelDescription>""",
        )
    return str(path)
