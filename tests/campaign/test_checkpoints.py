"""A campaign's run that is cut short goes on from its checkpoint, to the same bits."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Thread

import pytest
from distributed import Client
from thread_cluster import two_workers

import cosim

# It has a state, asks for a checkpoint after each step, and hangs at noon while `hang` exists.
CODE = """
import os, time
from pathlib import Path
import cosim.execution.execute as execute
class Mine(cosim.Controller):
    level = 0.0
    def step(self, obs):
        if (note := Path(os.environ["HANG_NOTE"])).exists():  # by name, it would be an input
            execute._CHECKPOINT_S = 0 if obs.time.hour == 11 else 30
            if obs.time.hour == 12:
                note.unlink()
                time.sleep(600)
        self.level = 0.9 * self.level + 0.1 * obs.sensors["load_kw"]
        return {"rod_kw": self.level}
"""


@pytest.fixture
def whole(small, monkeypatch):
    monkeypatch.setenv("HANG_NOTE", str(small.folder / "hang"))
    small.keys["controller.use"] = small.plugin(CODE)
    run = small.run("simple")
    (small.folder / "hang").touch()
    return run


def wait_until_it_hangs(small, running):
    copies = "out/.unfinished/*/*/checkpoint.bin"
    while (small.folder / "hang").exists() or not any(small.folder.glob(copies)):
        assert running()
        time.sleep(0.1)


def test_after_a_kill(small, whole, cli):
    out = small.folder / "out"
    line = ["campaign", "booster", "--scenario=simple", *small.flags(), "--set=record=kpis"]
    line += [f"--out={out}"]
    environment = os.environ | {"TMPDIR": str(small.folder)}
    with subprocess.Popen([sys.executable, "-P", "-m", "cosim", *line], env=environment) as process:
        try:
            wait_until_it_hangs(small, lambda: process.poll() is None)
        finally:
            process.send_signal(signal.SIGKILL)
    code, output = cli(*line)
    assert code == 0, output
    run = cosim.load_run(out / "simple")
    assert 44 < run.info["resumed_at_step"] <= 48 and run.kpis == whole.kpis
    assert run.info["audit"] == whole.info["audit"] and not (out / ".unfinished").exists()
    assert "up to date" in cli(*line)[1]


def test_on_another_worker(small, whole, caplog):
    cluster = two_workers(small.folder)
    with ThreadPoolExecutor(1) as pool, cluster, Client(cluster, set_as_default=False) as client:
        campaign = pool.submit(
            cosim.run_campaign, "booster", out=small.folder / "out", scenarios=["simple"],
            overrides=small.keys, scheduler=cluster.scheduler_address,
        )  # fmt: skip
        wait_until_it_hangs(small, lambda: not campaign.done())
        client.retire_workers([worker for worker, keys in client.processing().items() if keys])
        run = campaign.result(300).runs["simple"]
    assert "simple goes on from its checkpoint" in caplog.text
    assert 44 < run.info["resumed_at_step"] <= 48 and run.kpis == whole.kpis
    assert run.timeseries.equals(whole.timeseries)


def test_a_run_that_fails_after_its_checkpoint_starts_again(small, whole, caplog):
    fragile = """
    home = None
    def fragile(self, obs, step=step):
        self.home = self.home or os.getcwd()
        assert self.home == os.getcwd()
        return step(self, obs)
    step = fragile
    """
    small.plugin(CODE + fragile)
    arguments = {"out": small.folder / "out", "scenarios": ["simple"], "overrides": small.keys}

    def ctrl_c():
        wait_until_it_hangs(small, lambda: True)
        signal.raise_signal(signal.SIGINT)

    Thread(target=ctrl_c, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        cosim.run_campaign("booster", **arguments)
    run = cosim.run_campaign("booster", **arguments).runs["simple"]
    assert "goes on from its checkpoint" in caplog.text and "starts again" in caplog.text
    assert run.kpis == whole.kpis and "resumed_at_step" not in run.info
