"""Drive one FMU by variable name, through FMPy alone."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

import cosim_fmus
import fmpy
import pytest
from fmpy import fmi2

CP = 4.186


class FmuDriver:
    """A running instance of a shipped model, given by name, or of a network's Topology."""

    def __init__(self, model, initialise=True, **values):
        self.log = []
        self._folder = tempfile.TemporaryDirectory(prefix="fmu é %20 ")  # tests the URI too
        folder = Path(self._folder.name)
        if isinstance(model, str):
            path = cosim_fmus.fmu_path(model)
        else:
            path = cosim_fmus.pack_network(model, folder / "network.fmu")
        fmpy.extract(path, folder)
        description = fmpy.read_model_description(folder, validate=False)
        self.references = {v.name: v.valueReference for v in description.modelVariables}
        self.outputs = [v.name for v in description.modelVariables if v.causality == "output"]
        self.fmu = fmi2.FMU2Slave(
            guid=description.guid,
            modelIdentifier=description.coSimulation.modelIdentifier,
            unzipDirectory=str(folder),
        )
        self.callbacks = fmi2.fmi2CallbackFunctions()
        self.callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(
            lambda *arguments: self.log.append(arguments[-1].decode())
        )
        self.fmu.instantiate(callbacks=self.callbacks)
        self.fmu.setupExperiment()
        self.set(**values)
        self.fmu.enterInitializationMode()
        if initialise:
            self.fmu.exitInitializationMode()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.fmu.freeInstance()
        self._folder.cleanup()

    def __getitem__(self, name):
        return self.fmu.getReal([self.references[name]])[0]

    def set(self, **values):
        self.fmu.setReal([self.references[name] for name in values], list(values.values()))

    def read(self):
        references = [self.references[name] for name in self.outputs]
        return dict(zip(self.outputs, self.fmu.getReal(references), strict=True))

    def step(self, step_s, **inputs):
        self.set(**inputs)
        self.fmu.doStep(0.0, step_s)
        return self.read()

    def save(self):
        state = self.fmu.getFMUstate()
        saved = self.fmu.serializeFMUstate(state)
        self.fmu.freeFMUstate(state)
        return saved

    def restore(self, saved):
        state = self.fmu.deSerializeFMUstate(saved)
        self.fmu.setFMUstate(state)
        self.fmu.freeFMUstate(state)


@pytest.fixture(name="driver")
def driver_fixture():
    with ExitStack() as stack:
        yield lambda model, **values: stack.enter_context(FmuDriver(model, **values))


def ports(name, values):
    return {f"port_{n}.{name}": value for n, value in enumerate(values, start=1)}
