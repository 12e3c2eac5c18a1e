"""The same controller gives the same result wherever it runs and however it is named."""

import io
import os
import pdb
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import cosim
from cosim.system.watchdog import TimeLimitExceeded, Watchdog

COUNTER = """
import os, time
class Mine(cosim.Controller):
    outputs = ("pid",)
    def __init__(self, sleep_s=0):
        self.count, self.sleep_s = 0, sleep_s
    def step(self, obs):
        time.sleep(self.sleep_s)
        self.count += 1
        return {"rod_kw": self.count % 7, "pid": os.getpid()}
"""


def test_a_week_is_identical_in_every_placement(tmp_path):
    runs = {
        placement: cosim.run(
            "booster", "mpc-naive", out=tmp_path / placement, start="2019-04-08", days=7,
            overrides={"controller.placement": placement, "controller.workers": 2},
        )
        for placement in ("inline", "pool", "per-building")
    }  # fmt: skip
    assert runs["pool"].timeseries.equals(runs["inline"].timeseries)
    assert runs["per-building"].timeseries.equals(runs["inline"].timeseries)
    ids = [set(run.info["controllers"]["process_ids"]) for run in runs.values()]
    assert [len(own) for own in ids] == [1, 2, 14]
    assert not any(map(psutil.pid_exists, ids[1] | ids[2]))


def test_per_building_controllers_see_process_ids_of_their_own(small):
    run = small.run(
        keys={"controller.use": small.plugin(COUNTER), "controller.placement": "per-building"}
    )
    seen = np.unique(run.timeseries.filter(like=".pid"))
    assert len(seen) == 2 and os.getpid() not in seen


@pytest.mark.parametrize(("sleep_s", "suggested"), [(0, False), (0.01, True)])
def test_auto_stays_inline_and_suggests_a_pool_for_slow_controllers(
    small, monkeypatch, sleep_s, suggested
):
    monkeypatch.setattr("cosim.control.supervision.free_cores", lambda: 2)
    monkeypatch.setattr("cosim.control.supervision._POOL_START_S", 0.1)
    keys = {"controller.use": small.plugin(COUNTER), "controller.options.sleep_s": sleep_s}
    run = small.run(keys=keys, days=0.25)
    assert set(run.timeseries["b02.pid"]) == {os.getpid()}
    assert any("placement=pool" in text for text in run.info["warnings"]) == suggested


def test_under_auto_a_time_limit_keeps_shared_variables_shared(small):
    use = small.plugin("""
        CALLS = []
        class Mine(cosim.Controller):
            def step(self, obs):
                CALLS.append(obs.building)
                breakpoint()  # nobody can answer it there, so it is skipped
                return {"rod_kw": len(CALLS)}
    """)
    run = small.run(keys={"controller.use": use, "controller.timeout_s": 60}, days=0.125)
    assert run.info["controllers"]["placement"] == "pool"
    assert list(run.timeseries["b02.rod_set_kw"]) == list(range(2, 25, 2))


@pytest.mark.parametrize("threaded", [False, True])
def test_time_in_the_debugger_does_not_count_against_the_limit(threaded):
    class SlowTypist(io.StringIO):
        def readline(self):
            time.sleep(0.5)
            return "continue\n"

    def debugged(value):
        pdb.Pdb(stdin=SlowTypist(), stdout=io.StringIO(), nosigint=True, readrc=False).set_trace()
        return value

    def calls():
        with Watchdog(0.3) as watchdog:
            assert watchdog.call(debugged, 7) == 7
            with pytest.raises(TimeLimitExceeded):
                watchdog.call(time.sleep, 0.4)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(calls).result() if threaded else calls()


def test_a_module_in_the_users_folder_and_a_controller_for_each_building(small, monkeypatch):
    small.plugin(COUNTER, file="my_counter.py")
    monkeypatch.chdir(small.folder)
    monkeypatch.setattr("sys.path", list(sys.path))
    keys = {"controller.buildings.b02": "my_counter:Mine", "controller.placement": "pool"}
    series = small.run("simple", keys).timeseries
    assert set(series["b01.top_set_c"]) == {55} and set(series["b02.top_set_c"]) == {0}
    assert series["b01.pid"].isna().all() and series["b02.rod_set_kw"].max() == 6


@pytest.mark.parametrize("key", ["controller.use", "controller.district.use"])
def test_a_district_controller_reads_the_grid_and_commands_buildings_and_plant(small, key):
    use = small.plugin("""
        class Mine(cosim.DistrictController):
            outputs = ("seen_pct",)
            def step(self, obs):
                assert obs.forecast["pv_kw"].shape == (2, 96)
                assert len(self.district.across("tank.volume_m3")) == 2
                seen = {"seen_pct": obs.sensors["trafo_loading_pct"]}
                return seen | {"rod_kw": 3 * obs.sensors["voltage_pu"], "source_c": 52}
    """)
    series = small.run("simple", {key: use}).timeseries
    before = series.shift().iloc[1:]
    assert series["b02.rod_set_kw"][1:].equals(3 * before["b02.voltage_pu"])
    assert series["district.seen_pct"][1:].equals(before["district.trafo_loading_pct"])
    assert set(series["district.source_set_c"]) == {52}
    assert set(series["b01.top_set_c"]) == {0 if key == "controller.use" else 55}
