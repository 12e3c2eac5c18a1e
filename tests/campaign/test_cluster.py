"""The compose file's commands, run natively on loopback, against a local campaign."""

import csv
import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml
from small_study import Small, command

COMPOSE = yaml.safe_load((Path(__file__).parents[2] / "docker/compose.yaml").read_text())
NAMES = ["<script>", "=1+1", "../x"]
RUNS = 24 if os.environ.get("COSIM_FULL_TESTS") else 6  # each run costs seconds to start


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.1)
    pytest.fail("waited ten minutes")


@pytest.fixture
def start(tmp_path, monkeypatch):
    ports, started = {"8786": free_port(), "8750": free_port()}, []
    monkeypatch.setenv("COSIM_TOKEN", "secret-of-this-test")

    def service(name):
        line = COMPOSE["services"][name]["command"]
        line = re.sub(r"(--host |tcp://)[\w-]+", r"\g<1>127.0.0.1", line)
        assert "--host 127.0.0.1" in line
        program, *rest = re.sub("8786|8750", lambda m: str(ports[m[0]]), line).split()
        (folder := tmp_path / name).mkdir()
        with (tmp_path / f"{name}.log").open("w") as log:
            started.append(
                subprocess.Popen(
                    [Path(sys.executable).with_name(program), *rest],
                    cwd=folder,
                    env=os.environ | {"TMPDIR": str(folder), "XDG_STATE_HOME": str(folder)},
                    stdout=log,
                    stderr=log,
                )
            )
        return started[-1]

    service.ports, service.started = ports, started
    yield service
    for process in started:
        process.kill()
        process.wait()


def test_compose_publishes_on_loopback_only():
    ports = [port for service in COMPOSE["services"].values() for port in service.get("ports", [])]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)


def test_a_cluster_that_loses_a_worker_equals_a_local_campaign(start, tmp_path, monkeypatch, cli):
    start("scheduler"), start("controller")
    (home := tmp_path / "home").mkdir()
    small = Small(home)
    cli("init", "booster", home)
    (home / "own").mkdir()
    (home / "own/__init__.py").write_text("from .reading import read")
    (home / "own/reading.py").write_text("def read(file): return float(open(file).read())")
    (home / "a.txt").write_text("1.5")
    (home / "b.txt").write_text("2")
    small.plugin("""
        from own import read
        class Mine(cosim.Controller):
            def __init__(self, a, b): self.kw = read(a) + read(b)
            def step(self, observation): return {"rod_kw": self.kw}
        """)
    options = {"a": "a.txt", "b": str(home / "b.txt")}
    uses = [
        {"use": "mine.py:Mine", "options": options},
        {"use": "mine:Mine", "options": options},
        {"use": f"http://127.0.0.1:{start.ports['8750']}"},
    ]
    study = yaml.safe_load((home / "study.yaml").read_text())
    study["scenarios"] = {name: {"controller": use} for name, use in zip(NAMES, uses, strict=True)}
    volume = "district.devices.tank.parameters.volume_m3"
    study["campaign"] = {
        "seeds": [1, 2],
        "sample": {"points": RUNS // 6, "ranges": {volume: [1, 2]}},
    }
    (home / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    line = ["campaign", ".", *small.flags()]
    address = f"--scheduler=tcp://127.0.0.1:{start.ports['8786']}"
    log = tmp_path / "campaign.log"
    with log.open("w") as stream:
        far = subprocess.Popen(
            [sys.executable, "-P", "-m", "cosim", *line, address, "--out=far"],
            cwd=home,
            env={key: value for key, value in os.environ.items() if key != "COSIM_TOKEN"},
            stdout=stream,
            stderr=stream,
        )
    start.started.append(far)
    wait_for(lambda: "has no workers" in log.read_text() or far.poll() is not None)
    assert far.poll() is None, log.read_text()
    # From here on, the workers can have the user's files only from the campaign.
    hidden = [home / name for name in ("own", "mine.py", "a.txt", "b.txt", "profiles.csv")]
    for path in hidden:
        path.rename(f"{path}.hidden")
    doomed, _ = start("worker-1"), start("worker-2")
    wait_for(lambda: f"[{RUNS // 3}/{RUNS}]" in log.read_text() or far.poll() is not None)
    wait_for(lambda: any((tmp_path / "worker-1").glob("*/*/run-*")) or far.poll() is not None)
    assert far.poll() is None, log.read_text()
    doomed.kill()
    assert far.wait(600) == 0, log.read_text()
    for path in hidden:
        Path(f"{path}.hidden").rename(path)
    near = command(*line, "--out=near", cwd=home)
    assert near.returncode == 0, near.stderr
    summary = (home / "far/summary.csv").read_text()
    assert summary == (home / "near/summary.csv").read_text()
    rows = list(csv.DictReader(summary.splitlines()))
    assert len(rows) == RUNS and len({row["import_peak_kw"] for row in rows}) > 1
    assert {row["scenario"] for row in rows} == {"<script>", "'=1+1", "../x"}
    assert all((home / "far" / row["run"]).resolve().parent == home / "far" for row in rows)
