"""Further mosaik simulators."""

import re
import sys

import pandas as pd
import pytest
import yaml
from guides import DOCS

import cosim

BATTERY = """
import mosaik_api_v3
class Mine(mosaik_api_v3.Simulator):
    def __init__(self):
        attrs = ["wish", "load", "power", "echo"]
        super().__init__({"type": "time-based", "models": {"Box": {"public": True, "params": ["gain"], "attrs": attrs}}})
    def init(self, sid, time_resolution, step_size, fail_at=-1):
        self.step_size, self.fail_at, self.data = step_size, fail_at, {}
        return self.meta
    def create(self, num, model, gain):
        self.gain = gain
        return [{"eid": f"box{n}", "type": model} for n in range(num)]
    def step(self, time, inputs, max_advance):
        assert time != self.fail_at, "out of order"
        for eid, given in inputs.items():
            wish, load = (sum(given[name].values()) for name in ("wish", "load"))
            self.data[eid] = {"power": self.gain * wish, "echo": load}
        return time + self.step_size
    def get_data(self, outputs):
        return self.data
class Boss(cosim.Controller):
    def step(self, obs):
        return {"box_kw": obs.time.hour + int(obs.building[1:])}
if __name__ == "__main__":
    mosaik_api_v3.start_simulation(Mine())
"""


def box(small, start="use", **changes):
    use = small.plugin(BATTERY)
    how = {"use": use, "cmd": f"{sys.executable} {use.removesuffix(':Mine')} %(addr)s"}
    simulator = {
        start: how[start], "init": {"step_size": 900}, "model": "Box", "create": {"gain": 0.5},
        "buildings": True, "inputs": {"load": "2 * load_kw"}, "setpoints": {"box_kw": "wish"},
        "outputs": {"power": "box_kw", "echo": "echo_kw"},
    }  # fmt: skip
    return {"simulators.box": simulator | changes, "controller.use": use.replace("Mine", "Boss")}


def test_mosaik_csv_loads_the_grid_as_the_manual_says(small, monkeypatch):
    times = pd.date_range("2019-01-01", periods=72, freq="1h", name="Date")
    pd.DataFrame({"P": [float(n % 5) for n in range(72)]}, times).to_csv(
        small.folder / "chargers.csv"
    )
    monkeypatch.chdir(small.folder)
    keys = yaml.safe_load(
        re.search(r"(?s)```yaml\n(.*?)```", (DOCS / "simulators.md").read_text())[1]
    )
    run, without = (small.run("simple", own, start="2019-01-02") for own in (keys, {}))
    charging_kw = [n // 4 % 5 for n in range(96, 192)]
    assert list(run.timeseries["district.charging_kw"]) == charging_kw
    more_kw = run.timeseries["district.import_kw"] - without.timeseries["district.import_kw"]
    assert list(more_kw) == pytest.approx(charging_kw, abs=0.02)  # the transformer's loss
    assert str(small.folder / "chargers.csv") in run.info["input_hashes"]


@pytest.mark.parametrize("start", ["use", "cmd"])
def test_setpoints_act_in_the_same_step_and_sensors_are_of_the_last(small, start):
    series = small.run(keys=box(small, start)).timeseries
    assert list(series["b02.box_kw"]) == [0.5 * (k // 4 + 2) for k in range(96)]
    assert list(series["b01.echo_kw"][1:]) == list(2 * series["b01.load_kw"][:-1])


@pytest.mark.parametrize("start", ["use", "cmd"])
def test_a_failing_simulator_fails_the_run(small, start):
    with pytest.raises(cosim.RunError, match="attached simulator"):
        small.run(keys=box(small, start, init={"step_size": 900, "fail_at": 9000}))
    assert len(cosim.load_run(small.out).timeseries) == 10


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"model": "Bx"}, "did you mean 'Box'|choose from Box"),
        ({"outputs": {"powr": "box_kw"}}, "cannot connect 'powr'"),
        ({"init": {}}, "does not start.*step_size"),
        ({"use": "not_installed:Sim"}, "cannot import not_installed"),
    ],
)
def test_mistakes_are_named(small, change, cause):
    with pytest.raises(cosim.InputError, match=f"(?s)simulators.box.*({cause})"):
        small.run(keys=box(small, **change))
