import re
import subprocess
import sys
import tempfile
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import yaml
from guides import DOCS

import cosim
from cosim.control.adapters.fmu import controller_class

# A PI law with feed-forward: it has a state, and uses every kind of input.
MODEL = """
from pythonfmu import Fmi2Causality as Is, Fmi2Slave, Fmi2Variability, Real

class Thermostat(Fmi2Slave):
    def __init__(self, **given):
        super().__init__(**given)
        for causality, names in [
            (Is.input, "measured load pv[1] pv[2] pv[3] voltage_pu"),
            (Is.parameter, "gain limit"),
            (Is.output, "power preheat_c clock"),
            (Is.local, "integral"),
        ]:
            for name in names.split():
                setattr(self, name, 0.0)
                kind = Fmi2Variability.tunable if causality == Is.parameter else None
                self.register_variable(Real(name, causality=causality, variability=kind))

    def do_step(self, time_s, step_s):
        self.integral += (58 - self.measured) * step_s / 7200
        sun = getattr(self, "pv[1]") + 0.5 * getattr(self, "pv[2]") + 0.25 * getattr(self, "pv[3]")
        wanted = self.gain * (58 - self.measured) + self.integral + sun - self.load
        self.power = min(max(wanted, 0.0), self.limit)
        self.preheat_c = 44 * self.voltage_pu
        self.clock = time_s + step_s
        return True
"""
TWIN = """
class Mine(cosim.Controller):
    integral = 0.0
    def step(self, obs):
        error, pv = 58 - obs.sensors["tank_mean_c"], obs.forecast["pv_kw"]
        self.integral += error * self.building.step_s / 7200
        sun = pv[0] + 0.5 * pv[1] + 0.25 * pv[2]
        wanted = 2 * error + self.integral + sun - obs.forecast["load_kw"][0]
        rod_kw = min(max(wanted, 0.0), self.building.parameters["tank.rod_nominal_kw"])
        return {"rod_kw": rod_kw, "preheat_c": 44 * obs.sensors["voltage_pu"]}
"""
GUIDE = re.search(r"(?s)```yaml\n(.*?)```", (DOCS / "fmu-controllers.md").read_text())[1]
OPTIONS = yaml.safe_load(GUIDE)["controller"]["options"]
SETPOINTS = {"rod_kw": (0, 1000), "preheat_c": (0, 90)}
SITE = cosim.Building("b01", {"tank.rod_nominal_kw": 500}, SETPOINTS, 900, "UTC", 0)


def build(folder, *flags):
    (folder / "thermostat.py").write_text(MODEL)
    line = [sys.executable, "-m", "pythonfmu", "build", "-f", "thermostat.py", *flags]
    subprocess.run(line, cwd=folder, check=True)
    return str(folder / "Thermostat.fmu")


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    return build(tmp_path_factory.mktemp("fmu"), "--handle-state", "--serialize-state")


def started(fmu, **options):
    controller = controller_class(fmu)(**OPTIONS | options)
    controller.setup(SITE)
    return controller


def seen(tick):
    time = datetime(2019, 1, 1, tzinfo=UTC) + timedelta(seconds=900 * tick)
    forecast = {"pv_kw": np.ones(3), "load_kw": np.ones(3)}
    return cosim.Observation(time, "b01", {"tank_mean_c": 50.0, "voltage_pu": 1.0}, forecast)


@pytest.mark.parametrize(
    "keys", [{}, {"controller.period_s": 1800, "controller.placement": "pool"}]
)
def test_the_closed_loop_equals_that_of_the_same_law_in_python(small, fmu, keys):
    twin = small.run(keys=keys | {"controller.use": small.plugin(TWIN)}).timeseries
    ours = small.run(keys=keys | {"controller.use": fmu, "controller.options": OPTIONS}).timeseries
    assert ours.equals(twin) and ours["b02.rod_set_kw"].nunique() > 10


def test_a_saved_state_goes_on_in_another_instance(fmu):
    first, second = started(fmu), started(fmu)
    before = [first.step(seen(tick)) for tick in range(3)]
    second.set_state(first.get_state())
    assert first.step(seen(3)) == second.step(seen(3)) != before[0]
    first.close()
    second.close()


def test_missed_turns_keep_the_fmus_clock_right(fmu):
    controller = started(fmu, outputs={"rod_kw": "clock"})
    assert [controller.step(seen(tick))["rod_kw"] for tick in (5, 8)] == [900, 3600]
    controller.close()


def test_an_fmu_without_serialisation_says_so(tmp_path):
    controller = started(build(tmp_path))
    with pytest.raises(cosim.RunError, match="cannot serialise"):
        controller.get_state()
    controller.close()


def test_wrong_names_are_told_at_once_and_no_folder_stays(fmu, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(cosim.InputError) as caught:
        started(
            fmu,
            inputs={"mesured": "tank_mean_c", "sun[{k}]": "pv_kw", "load": "load_kw[-1]"},
            outputs={"rod_kv": "power", "preheat_c": "powr"},
            parameters={"gian": 1, "limit": "tank.rod_nominal"},
        )
    for part in ["'measured'", "no such inputs", "load_kw[-1]", "'rod_kw'", "'power'", "'gain'"]:
        assert part in str(caught.value)
    assert "did you mean 'tank.rod_nominal_kw'" in str(caught.value)
    controller = started(fmu, inputs={"measured": "tank_maen_c", "pv[{k}]": "pv_kv"})
    with pytest.raises(cosim.InputError, match=r"(?s)'tank_mean_c'.*'load' \(map it.*'pv_kw'"):
        controller.step(seen(0))
    assert any(tmp_path.iterdir())
    controller.close()
    assert not any(tmp_path.iterdir())


def test_a_missing_or_broken_file_is_named(small):
    keys = {"controller.use": str(small.folder / "x.fmu")}
    with pytest.raises(cosim.InputError, match=r"no file .*x\.fmu"):
        small.run(keys=keys)
    (small.folder / "x.fmu").write_text("no archive")
    with pytest.raises(cosim.InputError, match=r"cannot read .*x\.fmu"):
        small.run(keys=keys)
