"""What every shipped FMU owes to the FMI standard and to checkpoints."""

import math
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree.ElementTree import fromstring

import cosim_fmus
import fmpy
import numpy as np
import psutil
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from fmu_driver import FmuDriver, driver_fixture  # noqa: F401

ROOT = Path(__file__).parents[2]
every_model = pytest.mark.parametrize("model", list(cosim_fmus.models()))


def having(model, causality):
    return [item for item in cosim_fmus.variables(model) if item.causality == causality]


def wander(fmu, model, seed):
    rng = np.random.default_rng(seed)
    for _ in range(60):
        inputs = {
            v.name: min(
                max(v.start * rng.uniform(0.8, 1.2) + rng.uniform(0, 0.1), v.minimum), v.maximum
            )
            for v in having(model, "input")
        }
        fmu.step(60, **inputs)
    return fmu.save()


def test_every_model_folder_is_built():
    assert set(cosim_fmus.models()) == {p.parent.name for p in ROOT.glob("fmus/*/model.toml")}


@every_model
def test_validates_and_simulates_alone(model):
    path = str(cosim_fmus.fmu_path(model))
    assert validate_fmu(path) == []
    result = fmpy.simulate_fmu(path)
    assert result["time"][-1] == 86400
    assert all(np.isfinite(result[item.name]).all() for item in having(model, "output"))


@every_model
def test_description_agrees_with_the_declaration_and_the_binary(driver, model):
    declared = cosim_fmus.variables(model)
    with zipfile.ZipFile(cosim_fmus.fmu_path(model)) as archive:
        elements = fromstring(archive.read("modelDescription.xml")).find("ModelVariables")
    mean = "Annotations/Tool[@name='cosim']/Mean"
    assert [(e.get("name"), e.find(mean) is not None) for e in elements] == [
        (item.name, item.mean) for item in declared
    ]
    fmu = driver(model)
    assert all(fmu[item.name] == item.start for item in declared if item.start is not None)


@every_model
def test_state_continues_bit_for_bit_in_a_new_process(driver, model):
    fmu = driver(model)
    saved = wander(fmu, model, seed=1)
    child = subprocess.run(
        [sys.executable, "-c", CONTINUE, __file__, model],
        input=saved,
        stdout=subprocess.PIPE,
        cwd=ROOT / "tests/support",
        check=True,
    )
    assert child.stdout == wander(fmu, model, seed=2) != saved


CONTINUE = "import runpy, sys; runpy.run_path(sys.argv[1])['continue_from_stdin'](sys.argv[2])"


def continue_from_stdin(model):
    with FmuDriver(model) as fmu:
        fmu.restore(sys.stdin.buffer.read())
        sys.stdout.buffer.write(wander(fmu, model, seed=2))


@every_model
def test_reset_gives_a_fresh_instance(driver, model):
    fmu = driver(model)
    first = wander(fmu, model, seed=1)
    fmu.fmu.reset()
    fmu.fmu.enterInitializationMode()
    fmu.fmu.exitInitializationMode()
    assert wander(fmu, model, seed=1) == first


@every_model
def test_refuses_a_wrong_state_and_keeps_its_own(driver, model):
    fmu = driver(model)
    saved = fmu.save()
    flipped = [saved[:i] + bytes([saved[i] ^ 1]) + saved[i + 1 :] for i in (0, len(saved) - 1)]
    for wrong, reason in zip([saved[:-8], *flipped], ["bytes", "another", "damaged"], strict=True):
        with pytest.raises(FMICallException):
            fmu.restore(wrong)
        assert reason in fmu.log[-1]
    assert fmu.save() == saved


@every_model
def test_a_bad_value_is_refused_by_name(driver, model):
    fmu = driver(model, initialise=False)
    for item in having(model, "parameter") + having(model, "input"):
        for value in (item.minimum - 1, item.maximum + 1, math.nan, math.inf):
            with pytest.raises(FMICallException):
                fmu.set(**{item.name: value})
            assert fmu.log[-1].startswith(f"{item.name} is ")
            assert "must be from" in fmu.log[-1]


@every_model
def test_calls_out_of_order_are_refused(driver, model):
    fmu = driver(model, initialise=False)
    with pytest.raises(FMICallException):
        fmu.step(60)
    early = fmu.read()
    fmu.fmu.exitInitializationMode()
    assert fmu.read() == early
    parameter = having(model, "parameter")[0]
    for call in (
        lambda: fmu.set(**{parameter.name: parameter.start}),
        lambda: fmu.set(**{fmu.outputs[0]: 0}),
        lambda: fmu.fmu.getReal([10**6]),
        lambda: fmu.step(0),
    ):
        with pytest.raises(FMICallException):
            call()
    assert len(set(fmu.log)) == 5


@every_model
def test_many_instances_leak_nothing(driver, model):
    slave = driver(model).fmu
    resources = Path(slave.unzipDirectory, "resources").as_uri().encode()

    def growth():
        before = psutil.Process().memory_info().rss
        for _ in range(20_000):
            component = slave.fmi2Instantiate(
                b"x", 1, slave.guid.encode(), resources, slave.callbacks, 0, 0
            )
            slave.fmi2EnterInitializationMode(component)
            slave.fmi2ExitInitializationMode(component)
            slave.fmi2DoStep(component, 0.0, 60.0, 1)
            slave.fmi2FreeInstance(component)
        return psutil.Process().memory_info().rss - before

    # 50 bytes an instance. A leak grows in both rounds, and the rest of the process seldom does.
    assert growth() < 1e6 or growth() < 1e6
