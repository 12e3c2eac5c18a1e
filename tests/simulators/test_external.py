"""Further mosaik simulators."""

import re
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pandas as pd
import psutil
import pytest
import yaml
from guides import DOCS

import cosim
from cosim.errors import Problems
from cosim.execution.setup import set_up
from cosim.simulators.command import split_command
from cosim.simulators.loop import Loop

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


PARK = """
import os, sys, time as clock, mosaik_api_v3
class Mine(mosaik_api_v3.Simulator):
    def __init__(self):
        super().__init__({"models": {"Park": {"public": True, "params": [], "attrs": ["P", "Q"]}}})
    def init(self, sid, time_resolution, kind="time-based", fault="", at=9000):
        self.meta["type"], self.fault, self.at = kind, fault, at
        assert fault != "init", "no licence file"
        return self.meta
    def create(self, num, model):
        return [{"eid": f"park{n}", "type": model} for n in range(num)]
    def step(self, time, inputs, max_advance):
        self.time = time
        if time == self.at:
            if self.fault == "raise": raise ValueError("licence server is down")
            if self.fault == "slow": clock.sleep(0.5)
            if self.fault == "exit": sys.exit("out of tokens")
            if self.fault == "crash": os._exit(7)
            wire = mosaik_api_v3.connection
            if self.fault == "garbled": wire.encode = lambda _: bytes([0, 0, 0, 3]) + b"nan"
            if self.fault == "text": wire.encode = lambda m, own=wire.encode: own([2, m[1], "out of memory"])
        return time + (900 if self.meta["type"] == "time-based" else 3600)
    def get_data(self, outputs):
        return {"park0": {"P": None if self.fault == "none" else 1 + self.time // 3600}}
    def finalize(self):
        assert self.fault != "finalize", "cannot save"
if __name__ == "__main__":
    mosaik_api_v3.start_simulation(Mine())
"""


def park(small, start="use", **init):
    (small.folder / "my sims").mkdir(exist_ok=True)
    use = small.plugin(PARK, file="my sims/park.py")
    how = {"use": use, "cmd": f"%(python)s '{use.removesuffix(':Mine')}' %(addr)s"}
    return {start: how[start], "init": init, "model": "Park", "outputs": {"P": "park_kw"}}


@pytest.mark.parametrize("kind", ["time-based", "event-based", "hybrid"])
def test_each_type_of_simulator_steps_from_the_start(small, kind):
    series = small.run("simple", {"simulators.ev": park(small, kind=kind)}).timeseries
    assert list(series["district.park_kw"]) == [1 + k // 4 for k in range(96)]


@pytest.mark.parametrize("kind", ["time-based", "event-based"])
def test_outputs_that_never_gave_a_value_are_named(small, kind):
    keys = park(small, kind=kind) | {"buildings": True, "outputs": {"P": "p_kw", "Q": "q_kw"}}
    overrides = small.keys | {"simulators.ev": keys}
    case = cosim.load_study("booster")._case("simple", overrides, Problems())
    with ExitStack() as cleanup:
        loop = Loop(set_up(case, cleanup, Problems()), lambda tick, rows: None)
        loop.run(0, 2)
    assert loop.silent_wires() == [
        "the simulator's output ev.Q in b01, b02 never gave a value, so q_kw stayed 0",
        "the simulator's output ev.P in b02 never gave a value, so p_kw stayed 0",
    ]


@pytest.mark.parametrize(
    ("start", "fault", "cause"),
    [
        ("cmd", "raise", r"'ev' failed at 2019-01-01 02:30.*step\(\): ValueError: licence server"),
        ("cmd", "exit", "exited with code 1.*out of tokens"),
        ("cmd", "crash", "exited with code 7"),
        ("use", "exit", "out of tokens"),
        ("use", "finalize", "cannot save"),
        ("cmd", "finalize", "finalize.*cannot save"),
        ("cmd", "garbled", "cannot read its answer.*JSONDecodeError"),
        ("cmd", "text", r"step\(\): out of memory"),
        ("use", "none", "ev.P is None"),
    ],
)
def test_a_simulators_own_error_is_stored(small, start, fault, cause):
    with pytest.raises(cosim.RunError, match=f"(?s){cause}") as raised:
        small.run("simple", {"simulators.ev": park(small, start, fault=fault)})
    assert cosim.load_run(small.out).info["error"] == str(raised.value)


def test_a_failure_in_the_last_step_counts_though_nothing_waits_for_it(small):
    keys = park(small, "cmd", fault="raise", at=95 * 900) | {"outputs": {}}
    with pytest.raises(cosim.RunError, match="licence server"):
        small.run("simple", {"simulators.ev": keys, "time.warmup_days": 0})


def test_a_failure_ends_a_simulator_that_is_in_mid_step(small):
    before = set(psutil.Process().children(recursive=True))
    slow = park(small, "cmd", fault="slow") | {"outputs": {"P": "slow_kw"}}
    with pytest.raises(cosim.RunError, match=r"'ev'.*licence server"):
        small.run("simple", {"simulators.slow": slow, "simulators.ev": park(small, fault="raise")})
    left = set(psutil.Process().children(recursive=True)) - before
    assert not [process for process in left if "park.py" in " ".join(process.cmdline())]


@pytest.mark.parametrize(
    ("cmd", "cause"),
    [
        (None, "no licence file"),
        ("no-such-program %(addr)s", "cannot run 'no-such-program'"),
        ("%(python)s missing.py %(addr)s", "exited with code 2.*missing.py"),
        ("%(python)s 'open.py %(addr)s", "no closing quotation"),
    ],
)
def test_a_command_that_does_not_start_says_why(small, cmd, cause):
    keys = park(small, "cmd", fault="init") | ({"cmd": cmd} if cmd else {})
    with pytest.raises(cosim.InputError, match=f"(?s)simulators.ev.*{cause}"):
        small.run("simple", {"simulators.ev": keys})


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a shell to compare with")
@pytest.mark.parametrize("cmd", ['a "b c" d', r"a b\ c 'd \"e'", '--x="a b"c "" 50% a#b'])
def test_a_command_is_split_as_the_shell_splits_it(cmd):
    printed = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {cmd}"], text=True)
    assert split_command(cmd, "") == printed.splitlines()


def test_paths_with_spaces_and_backslashes_stay_whole(monkeypatch):
    monkeypatch.setattr(sys, "executable", r"C:\Program Files\python.exe")
    words = split_command(r'%(python)s "C:\my sims\a.py" b\c 5%% --at=%(addr)s', "h:1", posix=False)
    assert words == [sys.executable, r"C:\my sims\a.py", r"b\c", "5%", "--at=h:1"]
