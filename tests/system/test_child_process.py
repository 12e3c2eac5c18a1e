"""Children end with their parent's process, whatever they are doing and whoever started them."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import child_targets
import psutil
import pytest

import cosim
from cosim.system.child_process import Child, ChildLost

SUPPORT = {"PYTHONPATH": str(Path(child_targets.__file__).parent)}

BUSY = """
    import os, re, subprocess, sys
    from pathlib import Path
    class Mine(cosim.Controller):
        def __init__(self, folder):
            self.folder = folder
        def step(self, obs):
            subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            Path(self.folder + f"/pid-{os.getpid()}").touch()
            re.match("(a+)+b", "a" * 99)  # busy for ever, and lets no other thread run
"""


def living(processes, wait_s=10):
    deadline = time.monotonic() + wait_s
    while True:
        alive = []
        for process in processes:
            try:
                if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                    alive.append(process)
            except psutil.NoSuchProcess:
                pass
        if not alive or time.monotonic() > deadline:
            return alive
        time.sleep(0.05)


def test_a_child_outlives_the_thread_that_started_it_and_leaves_no_process():
    before = set(psutil.Process().children())
    with ThreadPoolExecutor(1) as pool:
        child = pool.submit(Child, child_targets.echo, "at", environment=SUPPORT).result()
    time.sleep(0.3)
    child.send(5)
    assert child.receive(30) == ("at", 5)
    assert child.end() == 0
    assert set(psutil.Process().children()) <= before


def test_what_a_crashed_child_started_is_ended_but_its_sibling_is_not():
    sibling = Child(child_targets.echo, "still", environment=SUPPORT)
    child = Child(child_targets.start_solver_and_crash, environment=SUPPORT)
    solver = psutil.Process(child.receive(30))
    with pytest.raises(ChildLost, match="exited with code 7") as lost:
        child.receive(30)
    assert not lost.value.timed_out and not living([solver])
    sibling.send("here")
    assert sibling.receive(30) == ("still", "here")
    sibling.end()


def test_a_silent_child_is_ended_at_the_time_limit():
    child = Child(child_targets.echo, "", environment=SUPPORT)
    with pytest.raises(ChildLost) as lost:
        child.receive(0.2)
    assert lost.value.timed_out and not psutil.pid_exists(child.pid)


@pytest.mark.parametrize("command", ["run", "campaign"])
def test_kill_9_leaves_no_process_and_the_next_start_clears_its_folders(small, command):
    (scratch := small.folder / "scratch").mkdir()
    (scratch / "cosim-notes").mkdir()  # a user's own
    keys = {"controller.use": small.plugin(BUSY), "controller.placement": "per-building"}
    keys |= {"controller.options.folder": str(small.folder), "district.devices.tank.isolate": True}
    start = [sys.executable, "-m", "cosim", command, "booster", "--scenario=simple"]
    environment = os.environ | {"TMPDIR": str(scratch)}

    def short_run(name):
        line = [*start, *small.flags(), "--out", small.folder / name]
        subprocess.run(line, env=environment, check=True)

    line = [*start, *small.flags(keys), "--out", small.folder / "out"]
    with subprocess.Popen(line, env=environment) as parent:
        try:
            while len(list(small.folder.glob("pid-*"))) < 2:
                assert parent.poll() is None
                time.sleep(0.1)
            children = psutil.Process(parent.pid).children(recursive=True)
            in_use = set(scratch.rglob("modelDescription.xml"))
            short_run("beside")
            assert in_use and in_use == set(scratch.rglob("modelDescription.xml"))
        finally:
            parent.send_signal(signal.SIGKILL)
    assert len(children) >= 6  # two each of FMUs, controllers and their solvers
    assert not living(children)
    assert len(list(scratch.iterdir())) == 2
    short_run("after")
    assert [path.name for path in scratch.iterdir()] == ["cosim-notes"]


def test_a_script_without_a_main_guard_runs_once(small):
    keys = small.keys | {"controller.placement": "pool", "district.devices.tank.isolate": True}
    script = small.folder / "script.py"
    script.write_text(
        f"import cosim\nprint('top')\nrun = cosim.run('booster', 'simple', out='o', overrides={keys})"
        "\nprint(run.info['status'])"
    )
    output = subprocess.check_output([sys.executable, script], cwd=small.folder, text=True)
    assert output.split() == ["top", "done"]


def test_an_environment_made_in_a_thread_keeps_its_fmu_processes(small):
    keys = small.keys | {"district.devices.tank.isolate": True}
    with ThreadPoolExecutor(1) as pool:
        env = pool.submit(cosim.make_env, "booster", "simple", overrides=keys).result()
    time.sleep(0.3)
    with env:
        before = env.reset()[0]
        assert (env.step(env.action_space.low)[0] != before).any()


def test_a_hang_is_interrupted_outside_the_main_thread_where_there_is_no_signal(small):
    use = small.plugin("""
        class Mine(cosim.Controller):
            def step(self, obs):
                while obs.time.hour == 1:
                    pass
                return {}
    """)
    keys = {"controller.use": use, "controller.placement": "inline", "controller.timeout_s": 0.5}
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(small.run, keys=keys)
        with pytest.raises(cosim.RunError, match=r"(?s)01:00 UTC.*timeout_s \(0.5 s\).*mine.py"):
            run.result(120)
    time.sleep(0.3)
    assert "cosim-watchdog" not in [thread.name for thread in threading.enumerate()]
