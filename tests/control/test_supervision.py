"""Every kind of controller fault, under both policies."""

import re

import numpy as np
import pytest

import cosim

FAULTY = """
import ctypes, os, signal, sys, time
class Mine(cosim.Controller):
    count = 0
    def step(self, obs):
        self.count += 1
        if obs.building == "b02" and {when}:
            {fault}
        return {{"rod_kw": self.count / 100}}
"""
AT_TEN = "(obs.time.hour, obs.time.minute) == (10, 0)"
DEAF = "signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM]); time.sleep(999)"

FAULTS = {
    "raises": ("1 / 0", "inline", r'(?s)mine.py", line 9.*1 / 0.*ZeroDivisionError'),
    "raises in a pool": ("1 / 0", "pool", r'(?s)mine.py", line 9.*ZeroDivisionError'),
    "exits": ("sys.exit(3)", "inline", "SystemExit: 3"),
    "hangs": ("while True: pass", "inline", r"(?s)timeout_s \(1 s\).*line 9"),
    "hangs past all signals": (DEAF, "auto", r"timeout_s \(1 s\)"),
    "dies": ("os._exit(7)", "per-building", "exited with code 7"),
    "segfaults": ("ctypes.string_at(0)", "auto", "signal 11"),
    "nan": ("return {'rod_kw': float('nan')}", "inline", "NaN for rod_kw"),
    "unknown": ("return {'rod_kW': 1}", "inline", "unknown signal 'rod_kW'; did you mean 'rod_kw'"),
    "range": ("return {'rod_kw': -5}", "inline", "rod_kw = -5, outside the range 0 to 1000"),
    "text": ("return {'rod_kw': '5'}", "inline", "no number"),
    "nothing": ("return", "inline", "returned None"),
}


def keys_for(small, fault, placement, when=AT_TEN):
    return {
        "controller.use": small.plugin(FAULTY.format(when=when, fault=fault)),
        "controller.placement": placement,
        "controller.workers": 2,
        "controller.timeout_s": 1,
    }


@pytest.mark.parametrize(("fault", "placement", "cause"), FAULTS.values(), ids=FAULTS)
def test_stop(small, fault, placement, cause):
    with pytest.raises(cosim.RunError, match=cause) as caught:
        small.run(keys=keys_for(small, fault, placement))
    assert "of b02 failed at 2019-01-01 10:00 UTC" in str(caught.value)
    run = cosim.load_run(small.out)
    assert run.info["status"] == "failed"
    assert list(run.timeseries["b02.rod_set_kw"]) == [count / 100 for count in range(1, 41)]


@pytest.mark.parametrize(("fault", "placement", "cause"), FAULTS.values(), ids=FAULTS)
def test_fall_back(small, fault, placement, cause):
    run = small.run(keys=keys_for(small, fault, placement) | {"controller.on_error": "fallback"})
    series, (logged,) = run.timeseries, run.info["controllers"]["faults"]
    assert run.kpis["controller_fallbacks"] == series["district.controller_fallbacks"].iloc[40] == 1
    assert logged["building"] == "b02" and re.search(cause, logged["cause"])
    # `simple` has the building for that one step; then a new instance counts from the start.
    assert list(series["b02.top_set_c"][39:42]) == [0, 55, 0]
    assert list(series["b02.rod_set_kw"][39:43]) == [0.4, 0, 0.01, 0.02]
    assert series["b01.rod_set_kw"].iloc[-1] == 0.96


def test_a_crash_in_a_shared_process_restarts_its_neighbours_and_says_so(small):
    keys = keys_for(small, "os._exit(1)", "pool")
    run = small.run(keys=keys | {"controller.workers": 1, "controller.on_error": "fallback"})
    assert (
        "1 more controllers in that process lost" in run.info["controllers"]["faults"][0]["cause"]
    )
    assert list(run.timeseries["b01.rod_set_kw"][40:42]) == [0.41, 0.01]


def test_a_controller_that_always_crashes_is_tried_ever_more_rarely(small):
    keys = keys_for(small, "os._exit(1)", "per-building", when="True")
    run = small.run(keys=keys | {"controller.on_error": "fallback"})
    assert run.kpis["controller_fallbacks"] == 96
    assert len(run.info["controllers"]["faults"]) == 9  # steps 0, 1, 2, 3, 5, 9, 17, 33, 65
    assert run.timeseries["b02.rod_kw"].to_numpy() == pytest.approx(
        small.run("simple").timeseries["b02.rod_kw"], abs=1e-6
    )


def test_the_command_exits_1_and_check_finds_a_fault_of_the_first_steps(cli, small):
    flags = ["--scenario=simple", *small.flags(keys_for(small, "1 / 0", "inline", when="True"))]
    code, output = cli("run", "booster", *flags, "--out", small.folder / "out")
    assert code == 1 and "ZeroDivisionError" in output and "instance.py" not in output
    code, output = cli("check", "booster", *flags)
    assert code == 2 and "dry run" in output and "ZeroDivisionError" in output
    assert np.shape(cosim.load_run(small.folder / "out").timeseries) == (0, 0)
