"""Third-party FMUs in a study: against FMPy alone, against closed forms, and when they fail."""

import importlib.util
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

import cosim_fmus
import fmpy
import numpy as np
import psutil
import pytest
from fmpy import fmi3

import cosim
from cosim.errors import Unsaveable
from cosim.fmi.archive import unpack
from cosim.fmi.instance import Instance
from cosim.fmi.isolated import FmuProcess, IsolatedInstance

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the FMUs are for Linux")

STEPS = 12
SHORT = {"time.days": STEPS / 96, "time.coupling_step_s": 900}

# Co-simulation: r[10 + n] echoes r[n]. Model exchange: a sawtooth r[20] that rises at r[1] a
# second and drops at 1 (state event), and a counter r[21] of time events, one each 1000 s.
SOURCE = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
typedef void Log(void*, const char*, int, const char*, const char*, ...);
typedef struct { double r[32], t; int i[4]; Log* log; } M;
#define EACH for (size_t k = 0; k < n; k++)
#define ACCESS(name, type, to) \
  int fmi2Set##name(M* m, unsigned* v, size_t n, type* x) { EACH m->to[v[k]] = x[k]; return 0; } \
  int fmi2Get##name(M* m, unsigned* v, size_t n, type* x) { EACH x[k] = m->to[v[k]]; return 0; }
ACCESS(Real, double, r) ACCESS(Integer, int, i) ACCESS(Boolean, int, i)
static int alive;
int fmi2SetString(M* m, unsigned* v, size_t n, char** x) {
  FILE* f = fopen(x[0], "r");
  return !f || fscanf(f, "%lf", m->r + 22) != 1 ? 3 : fclose(f);
}
M* fmi2Instantiate(char* a, int b, char* c, char* d, Log** calls) {
  M* m = calloc(1, sizeof(M)); m->log = calls[0]; m->r[23] = ++alive; return m;
}
void fmi2FreeInstance(M* m) { free(m); }
int fmi2ExitInitializationMode(M* m) { memcpy(m->r + 10, m->r, 80); return 0; }
int fmi2DoStep(M* m, double t, double h) {
  if (m->i[0] && t >= 1800) {
    m->log(0, "box", 3, "error", "boiled dry at %g s", t);
    if (m->i[0] == 2) abort();
    return 3;
  }
  m->i[2] = !m->i[1];
  return fmi2ExitInitializationMode(m);
}
int fmi2SetTime(M* m, double t) { m->t = t; return 0; }
int fmi2SetContinuousStates(M* m, double* x) { m->r[20] = *x; return 0; }
int fmi2GetContinuousStates(M* m, double* x) { *x = m->r[20]; return 0; }
int fmi2GetDerivatives(M* m, double* x) { *x = m->r[1]; return 0; }
int fmi2GetEventIndicators(M* m, double* z) { *z = m->r[20] - 1; return 0; }
int fmi2GetNominalsOfContinuousStates(M* m, double* x) { *x = 1; return 0; }
int fmi2CompletedIntegratorStep(M* m, int a, int* b, int* c) { return *b = *c = 0; }
int fmi2NewDiscreteStates(M* m, struct { int flags[5]; double next; }* e) {
  if (m->r[20] >= 1) m->r[20] -= 1;
  if (m->t >= 1000 * (m->r[21] + 1)) m->r[21]++;
  memset(e, 0, sizeof *e); e->flags[4] = 1; e->next = 1000 * (m->r[21] + 1);
  return 0;
}
"""
IDLE = """SetupExperiment EnterInitializationMode EnterEventMode EnterContinuousTimeMode CancelStep
GetTypesPlatform GetVersion SetDebugLogging Terminate Reset GetString GetFMUstate SetFMUstate
FreeFMUstate SerializedFMUstateSize SerializeFMUstate DeSerializeFMUstate GetDirectionalDerivative
SetRealInputDerivatives GetRealOutputDerivatives GetStatus GetRealStatus GetIntegerStatus
GetBooleanStatus GetStringStatus"""
SOURCE += "".join(f"int fmi2{name}() {{ return 0; }}" for name in IDLE.split())


def variable(name, reference, causality, attributes="", kind="Real"):
    variability = {"parameter": "fixed"}.get(causality, "discrete")
    return (
        f'<ScalarVariable name="{name}" valueReference="{reference}" causality="{causality}" '
        f'variability="{variability}"><{kind} {attributes}/></ScalarVariable>'
    )


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("box") / "box.so"
    line = ["cc", "-w", "-shared", "-fPIC", "-xc", "-", "-o", path]
    subprocess.run(line, input=SOURCE, text=True, check=True)
    return path.read_bytes()


@pytest.fixture
def box(library, tmp_path):
    def build(*variables, interface="CoSimulation", flags=""):
        with zipfile.ZipFile(tmp_path / "box.fmu", "w") as archive:
            archive.writestr("binaries/linux64/box.so", library)
            archive.writestr(
                "modelDescription.xml",
                f"""<fmiModelDescription fmiVersion="2.0" modelName="box" guid="1"
                numberOfEventIndicators="1"><{interface} modelIdentifier="box" {flags}/>
                <UnitDefinitions><Unit name="hp"><BaseUnit kg="1" m="2" s="-3" factor="745.7"/>
                </Unit></UnitDefinitions><TypeDefinitions><SimpleType name="T">
                <Real unit="K" min="283.15" max="353.15"/></SimpleType></TypeDefinitions>
                <ModelVariables>{"".join(variables)}</ModelVariables><ModelStructure>
                <Derivatives><Unknown index="1"/></Derivatives></ModelStructure>
                </fmiModelDescription>""",
            )
        return str(tmp_path / "box.fmu")

    return build


@pytest.fixture(scope="module")
def gemseo():
    spec = importlib.util.find_spec("gemseo_fmu")
    if spec is None:
        pytest.skip("pip install --no-deps gemseo-fmu, for its FMUs")
    return Path(spec.origin).parent / "problems" / "fmu_files" / "linux"


def run(small, **devices):
    keys = {f"district.devices.{name}": device for name, device in devices.items()}
    return small.run("simple", SHORT | keys).timeseries


def alone(path, output, inputs=None, **options):
    """FMPy's own simulation, with each input held over its step."""
    table = None
    if inputs:
        times = np.repeat(np.arange(STEPS + 1) * 900.0, 2)[1:-1]
        held = [np.repeat(values.to_numpy()[:STEPS], 2) for values in inputs.values()]
        table = np.rec.fromarrays([times, *held], names=["time", *inputs])
    options |= {"stop_time": 900 * STEPS, "output_interval": 900, "record_events": False}
    result = fmpy.simulate_fmu(str(path), input=table, validate=False, **options)
    return result[output][:STEPS]


def test_gemseos_fmus_equal_fmpy_alone(small, gemseo):
    load = small.profiles["b02.load_kw"]
    ramp = {"ramp.startTime": 1000, "ramp.duration": 5000, "ramp.height": 3}
    mass = {"mass.m": 1e6, "spring.c": 1, "damper.d": 300}
    exchange = {"interface": "model-exchange"}
    three = {"increment": 2, "int32": 3, "boolean": False, "string": "a", "enumeration": "BLUE"}
    devices = {
        "add": ("add", {"parameters": {"add.k1": 2}, "inputs": {"u1": "load_kw"}}),
        "ramp": ("ramp", {"parameters": ramp}),
        "ramp_me": ("ramp", {"parameters": ramp, **exchange}),
        "mass": ("Mass_Damper", {"parameters": mass}),
        "mass_me": ("Mass_Damper", {"parameters": mass, **exchange}),
        "three": ("FMU3Model", {"parameters": three, "inputs": {"input": "load_kw"}}),
    }
    series = run(
        small,
        **{
            name: {"file": str(gemseo / f"{file}.fmu"), "prefix": f"{name}_", **keys}
            for name, (file, keys) in devices.items()
        },
    )

    def same(signal, expected, tolerance=0):
        assert np.ptp(expected) > 0
        assert np.abs(series[f"b02.{signal}"].to_numpy() - expected).max() <= tolerance, signal

    same("add_y", alone(gemseo / "add.fmu", "y", {"u1": load}, start_values={"add.k1": 2}))
    same("ramp_out", alone(gemseo / "ramp.fmu", "out", start_values=ramp))
    same("mass_y", alone(gemseo / "Mass_Damper.fmu", "y", start_values=mass))
    solved = {"fmi_type": "ModelExchange", "relative_tolerance": 1e-9}
    same("ramp_me_out", alone(gemseo / "ramp.fmu", "out", start_values=ramp, **solved), 1e-12)
    # A swing of about 1 m at CVode's local tolerance of 1e-6, over some hundred solver steps.
    same("mass_me_y", alone(gemseo / "Mass_Damper.fmu", "y", start_values=mass, **solved), 2e-4)
    # PythonFMU3 embeds Python and is kept out of the test's process.
    code = (
        "import fmpy, os, sys; r = fmpy.simulate_fmu(sys.argv[1], validate=False, "
        f"stop_time={900 * STEPS}, output_interval=900, "
        f"start_values=dict(increment=2, input={load.iloc[0]})); "
        "[print(row['output'], *row['vector']) for row in r]; sys.stdout.flush(); os._exit(0)"
    )
    text = subprocess.check_output([sys.executable, "-c", code, gemseo / "FMU3Model.fmu"])
    table = np.loadtxt(text.decode().splitlines())[:STEPS]
    for column, name in enumerate(["output", *(f"vector_{n}" for n in range(1, 6))]):
        same(f"three_{name}", table[:, column])


def test_units_kinds_and_means(small, box):
    file = box(
        variable("P", 0, "input", 'unit="W" start="0"'),
        variable("T", 1, "input", 'declaredType="T" start="293.15"'),
        variable("dT", 2, "input", 'unit="K" start="0"'),
        variable("raw", 10, "output"),
        variable("shaft", 10, "output", 'unit="hp"'),
        variable("late", 10, "output", 'unit="W"'),
        variable("kelvin", 11, "output"),
        variable("gap", 12, "output"),
        variable("on", 1, "input", 'start="false"', "Boolean"),
        variable("off", 2, "output", "", "Boolean"),
    )
    series = run(
        small,
        box={
            "file": file,
            "inputs": {"P": "load_kw - pv_kw", "dT": "room_set_c - top_set_c", "on": "load_kw / 6"},
            "setpoints": {"room_c": "T"},
            "outputs": {"shaft": "shaft_kw", "late": "late_kw"},
            "states": ["late_kw"],
        },
    ).rename(columns=lambda name: name.removeprefix("b01."))
    load, pv = (small.profiles[f"b01.{name}_kw"].to_numpy()[:STEPS] for name in ("load", "pv"))
    assert series["raw"].to_numpy()[1:] == pytest.approx(1000 * (load - pv)[:-1])
    assert series["shaft_kw"].to_numpy() == pytest.approx(745.7 * (load - pv))
    assert series["late_kw"].to_numpy()[1:] == pytest.approx((load - pv)[:-1])
    assert series["room_set_c"].to_numpy() == pytest.approx(20)
    assert series["kelvin"].to_numpy() == pytest.approx(293.15)
    assert series["gap"].to_numpy()[1:] == pytest.approx(20 - series["top_set_c"].to_numpy()[:-1])
    assert list(series["off"][1:]) == list(load[:-1] <= 3)


def test_a_bad_mapping_is_named(small, box):
    file = box(variable("p", 10, "output", 'unit="Pa"'), variable("n", 0, "input", "", "Integer"))
    with pytest.raises(cosim.InputError) as error:
        run(small, box={"file": file, "outputs": {"p": "p_kw"}, "parameters": {"n": 1.5}})
    assert "'p' in Pa and 'p_kw' in kW" in str(error.value)
    assert "whole number" in str(error.value)


def test_model_exchange_meets_its_events(small, box):
    file = box(
        variable("rate", 1, "input", 'start="0"'),
        variable("tooth", 20, "output"),
        variable("ticks", 21, "output"),
        interface="ModelExchange",
    )
    series = run(small, box={"file": file, "inputs": {"rate": "load_kw / 1000"}})
    risen = np.cumsum([0, *small.profiles["b01.load_kw"][: STEPS - 1]]) * 0.9
    # A straight line is exact in any step; only the root finder's error is left.
    assert series["b01.tooth"].to_numpy() == pytest.approx(risen % 1, abs=1e-8)
    assert list(series["b01.ticks"]) == list(np.arange(STEPS) * 900 // 1000)


@pytest.mark.parametrize("reason", ["files", "single"])
def test_an_own_process_and_working_folder(small, box, tmp_path, reason):
    (tmp_path / "mine.txt").write_text("4.5")
    device = {
        "file": box(
            variable("path", 0, "parameter", 'start=""', "String"),
            variable("read", 22, "output"),
            variable("alive", 23, "output"),
            flags='canBeInstantiatedOnlyOncePerProcess="true"' * (reason == "single"),
        ),
        "parameters": {"path": "data/a.txt" if reason == "files" else str(tmp_path / "mine.txt")},
        "files": {"data/a.txt": {"file": str(tmp_path / "mine.txt")}} if reason == "files" else {},
    }
    assert list(run(small, box=device).iloc[-1][["b02.read", "b02.alive"]]) == [4.5, 1]


@pytest.mark.parametrize(("mode", "cause"), [(1, "fmi2DoStep failed"), (2, "crashed.*signal 6")])
def test_a_failure_names_device_time_and_log(small, box, tmp_path, monkeypatch, mode, cause):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    file = box(variable("mode", 0, "parameter", 'start="0"', "Integer"))
    with pytest.raises(cosim.RunError, match=rf"(?s)00:30.*b01\.box.*{cause}.*dry at 1800 s"):
        run(small, box={"file": file, "parameters": {"mode": mode}})
    assert not list(temporary.iterdir())
    assert not [p for p in psutil.Process().children() if "cosim.fmi.isolated" in p.cmdline()]


def test_no_serialisation_is_unsaveable(box, tmp_path):
    archive = unpack(Path(box(variable("y", 10, "output"))), tmp_path / "out")
    with closing(Instance(archive, "box")) as instance, pytest.raises(Unsaveable, match="box"):
        instance.get_state()


def test_an_fmu_in_other_units_as_the_heat_network(small, tmp_path, monkeypatch):
    """The shipped network from a file, with ports that claim W, gives the same run."""
    pack, copy = cosim_fmus.pack_network, tmp_path / "packed.fmu"
    monkeypatch.setattr(cosim_fmus, "pack_network", lambda *a: Path(shutil.copy(pack(*a), copy)))
    native = run(small)
    with zipfile.ZipFile(copy) as old, zipfile.ZipFile(tmp_path / "own.fmu", "w") as new:
        for name in old.namelist():
            data = old.read(name)
            if name == "modelDescription.xml":
                data, count = re.subn(rb'(?s)("port_\d\.heat_kw".*?unit=")kW', rb"\1W", data)
                assert count == 2
            new.writestr(name, data)
    keys = {
        "file": str(tmp_path / "own.fmu"),
        "parameters.initial_supply_c": 50,
        "inputs": {"port_{n}.flow_kg_s": "flow_kg_s", "port_{n}.heat_kw": "heat_kw / 1000"},
        "outputs": {"port_{n}.supply_c": "supply_c", "port_{n}.pressure_bar": "pressure_bar"},
    }
    keys = {f"heat_network.{key}": value for key, value in keys.items()}
    own = small.run("simple", SHORT | keys).timeseries
    heat = [name for name in native if re.search("supply|heat|return|_bar", name)]
    assert own[heat].to_numpy() == pytest.approx(native[heat].to_numpy(), rel=1e-9, abs=1e-9)


def test_a_state_returns_through_a_process(tmp_path):
    archive = unpack(cosim_fmus.fmu_path("tank"), tmp_path)
    rod, outputs = [archive.variables["rod_set_kw"]], list(archive.having("output").values())
    with closing(FmuProcess(archive, {})) as process, closing(Instance(archive, "here")) as here:
        there = IsolatedInstance(process, "there")
        for instance in (here, there):
            instance.initialise([], [])
        first = here.advance(rod, [3.0], 0.0, 900.0, outputs)
        there.set_state(here.get_state())
        second = there.advance(rod, [3.0], 900.0, 900.0, outputs)
        assert first != second == here.advance(rod, [3.0], 900.0, 900.0, outputs)
        here.set_state(there.get_state())
        assert here.get(outputs) == second


SOURCE_3 = r"""
#include <string.h>
static double u[2], x[2];
void* fmi3InstantiateModelExchange() { return u; }
int fmi3SetFloat64(void* m, unsigned* v, size_t k, double* p, size_t n) {
  memcpy(u, p, 16); return n == 2 ? 0 : 3;
}
int fmi3GetFloat64(void* m, unsigned* v, size_t k, double* p) { memcpy(p, x, 16); return 0; }
int fmi3SetContinuousStates(void* m, double* p) { memcpy(x, p, 16); return 0; }
int fmi3GetContinuousStates(void* m, double* p) { memcpy(p, x, 16); return 0; }
int fmi3GetNominalsOfContinuousStates(void* m, double* p) { p[0] = p[1] = 1; return 0; }
int fmi3GetContinuousStateDerivatives(void* m, double* p) {
  p[0] = u[0] - x[0]; p[1] = u[1] - x[1]; return 0;
}
"""


def test_fmi_3_model_exchange_with_arrays(tmp_path):
    """Two lags, x' = u - x. Only u[2] is fed, so u[1] keeps its start value."""
    names = set(re.findall(r"def (fmi3\w+)|['\"](fmi3[A-Z]\w+)", Path(fmi3.__file__).read_text()))
    idle = {a or b for a, b in names} - set(re.findall(r"fmi3\w+", SOURCE_3))
    code = SOURCE_3 + "".join(f"int {name}() {{ return 0; }}" for name in idle)
    line = ["cc", "-w", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "lag.so"]
    subprocess.run(line, input=code, text=True, check=True)
    pair = '<Float64 name="{}" valueReference="{}" {}><Dimension start="2"/></Float64>'.format
    with zipfile.ZipFile(tmp_path / "lag.fmu", "w") as packed:
        packed.write(tmp_path / "lag.so", f"binaries/{fmpy.platform_tuple}/lag.so")
        packed.writestr(
            "modelDescription.xml",
            '<fmiModelDescription fmiVersion="3.0" modelName="lag" instantiationToken="1">'
            '<ModelExchange modelIdentifier="lag"/><ModelVariables>'
            + pair("u", 0, 'causality="input" start="5 7"')
            + pair("x", 1, 'causality="output"')
            + pair("dx", 2, 'derivative="1"')
            + '</ModelVariables><ModelStructure><ContinuousStateDerivative valueReference="2"/>'
            "</ModelStructure></fmiModelDescription>",
        )
    archive = unpack(tmp_path / "lag.fmu", tmp_path / "out")
    fed, *read = (archive.variables[name] for name in ("u[2]", "x[1]", "x[2]"))
    with closing(Instance(archive, "lag")) as lag:
        lag.initialise([], [])
        result = lag.advance([fed], [2.0], 0.0, 1.0, read)
    # CVode's local tolerance of 1e-6, over some tens of steps.
    assert result == pytest.approx(np.array([5, 2]) * (1 - np.exp(-1)), rel=5e-5)


def test_a_shared_library_stays_loaded_until_its_last_instance_is_closed(tmp_path):
    archive = unpack(cosim_fmus.fmu_path("tank"), tmp_path / "unpacked")

    def loaded():
        return str(archive.library()) in Path("/proc/self/maps").read_text()

    for _ in range(2):  # the second round must not use the functions of the unloaded library
        first, second = Instance(archive, "first"), Instance(archive, "second")
        first.close()
        assert loaded()
        second.initialise([], [])
        second.close()
        assert not loaded()
