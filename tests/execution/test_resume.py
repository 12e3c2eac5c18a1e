"""A stopped run goes on to the very result of one that was never stopped."""

import errno
import json
import os
import runpy
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import cosim_fmus
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from small_study import profiles

import cosim
from cosim.errors import Problems
from cosim.execution import checkpoint
from cosim.execution.checkpoint import pack_state, unpack_state
from cosim.execution.former_signals import FormerSignals
from cosim.execution.setup import set_up
from cosim.system.folders import locked

ROOT = Path(__file__).parents[2]

# It has state and randomness of its own, and sends the run's process a signal at set times.
RESTLESS = """
import os, random
from pathlib import Path
import numpy as np
class Mine(cosim.Controller):
    period_s = 2700
    outputs = ("level",)
    def setup(self, building):
        self.rng, self.level = np.random.default_rng(building.seed), 0.0
    def step(self, obs):
        note = Path(__file__).with_name(f"stop-{obs.time:%d-%H%M}")
        if note.exists():
            number = int(note.read_text())
            note.unlink()
            os.kill(int(os.environ.get("RUN_PID") or os.getpid()), number)
        self.level = 0.9 * self.level + self.rng.random() + 0.1 * obs.sensors["load_kw"]
        return {"rod_kw": self.level / 3, "top_c": 55, "level": self.level}
"""
REALISM = {
    "sensors": {"tank_mean_c": {"noise": 0.3}},
    "sensor_delay_s": 900, "sensor_loss": 0.1, "setpoint_delay_s": 1800, "setpoint_loss": 0.1,
}  # fmt: skip


@pytest.fixture
def keys(small):
    return {"controller.buildings.b02.use": small.plugin(RESTLESS), "controller.realism": REALISM}


def stop_at(small, when, number):
    (small.folder / f"stop-{when}").write_text(str(int(number)))


def resume(small, keys, **arguments):
    overrides = small.keys | keys
    return cosim.run(
        "booster", "mpc-naive", out=small.out, overrides=overrides, resume=True, **arguments
    )


def test_killed_with_9_at_several_points(small, keys):
    small.use_profiles(profiles(32))
    whole = small.run("mpc-naive", keys, days=32)
    out, scratch = small.folder / "killed", small.folder / "scratch"
    scratch.mkdir()
    for when in ("02-0000", "15-0000", "20-1200", "31-0300"):
        stop_at(small, when, signal.SIGKILL)
    line = [sys.executable, "-m", "cosim", "run", "booster", "--scenario=mpc-naive", "--days=32"]
    line += [*small.flags(keys), "--out", out, "--resume"]
    codes, kept = [], []
    for _ in range(5):
        codes.append(subprocess.run(line, env=os.environ | {"TMPDIR": str(scratch)}).returncode)
        kept.append(len(cosim.load_run(out).timeseries) / 96)
    assert codes == [-9, -9, -9, -9, 0] and kept == [0, 14, 14, 28, 32]
    resumed = cosim.load_run(out)
    assert resumed.timeseries.equals(whole.timeseries) and resumed.kpis == whole.kpis
    assert not list(scratch.iterdir())
    assert {path.name for path in out.iterdir()} == {path.name for path in whole.path.iterdir()}


@pytest.mark.parametrize(
    ("number", "placement"), [(signal.SIGINT, "inline"), (signal.SIGTERM, "per-building")]
)
def test_ctrl_c_keeps_every_finished_step(cli, small, keys, monkeypatch, number, placement):
    monkeypatch.setenv("RUN_PID", str(os.getpid()))
    keys["controller.placement"] = placement
    whole = small.run("mpc-naive", keys)
    stop_at(small, "01-0900", number)
    small.out = small.folder / "stopped"
    code, output = cli(
        "run", "booster", "--scenario=mpc-naive", *small.flags(keys), "--out", small.out
    )
    assert code == 130 and "--resume" in output
    stopped = cosim.load_run(small.out)
    assert stopped.info["status"] == "interrupted"
    assert stopped.timeseries.equals(whole.timeseries[:37])
    stop_at(small, "01-0000", signal.SIGINT)  # would strike if the run began again
    assert resume(small, keys).timeseries.equals(whole.timeseries)


def test_a_full_disk_ends_cleanly_and_the_run_goes_on_later(small, keys, monkeypatch):
    monkeypatch.setattr("cosim.simulators.recorder._PART_VALUES", 2000)
    whole, write = small.run("mpc-naive", keys), pq.write_table

    def fill_up(table, path, **options):
        if "00003" in path.name and path.parent.name == "district":
            path.write_bytes(b"half")
            raise OSError(errno.ENOSPC, "No space left on device")
        write(table, path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(pq, "write_table", fill_up)
        with pytest.raises(cosim.RunError, match=r"No space left.*--resume"):
            small.run("mpc-naive", keys)
    assert 0 < len(cosim.load_run(small.out).timeseries) < 96
    assert resume(small, keys).timeseries.equals(whole.timeseries)


def test_a_controller_that_cannot_be_saved_is_resumed_from_the_start(small):
    code = RESTLESS.replace(
        "self.rng, self.level =", "self.parts = (n for n in [1]); self.rng, self.level ="
    )
    keys = {"controller.use": small.plugin(code)}
    whole = small.run("mpc-naive", keys)
    stop_at(small, "01-0900", signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        small.run("mpc-naive", keys)
    assert "no checkpoints" in cosim.load_run(small.out).info["warnings"][0]
    assert resume(small, keys).timeseries.equals(whole.timeseries)


def test_only_the_same_run_is_resumed_and_by_one_process(small, keys):
    stop_at(small, "01-0900", signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        small.run("mpc-naive", keys)
    with pytest.raises(cosim.InputError, match="has changed: seed"):
        resume(small, keys | {"seed": 5})
    with locked(small.out), pytest.raises(cosim.InputError, match="another cosim"):
        resume(small, keys)
    small.plugin(RESTLESS + "# edited")
    with pytest.raises(cosim.InputError, match=r"has changed: .*mine\.py"):
        resume(small, keys)
    small.plugin(RESTLESS)
    newer = pack_state({"format": checkpoint.FORMAT + 1})
    (small.out / "checkpoint.bin").write_bytes(newer)
    with pytest.raises(cosim.InputError, match="upgrade cosim"):
        resume(small, keys)
    assert json.loads((small.out / "run.json").read_text())["steps_done"] == 37


def contents(folder):
    return {path: path.read_bytes() for path in folder.glob("[!.]*/*")} | {
        path: path.read_bytes() for path in folder.glob("[!.]*.*")
    }


@pytest.mark.parametrize("harm", ["damaged", "deleted", "signals"])
def test_without_a_usable_checkpoint_the_old_steps_stay_until_the_new_run_is_done(
    small, keys, caplog, harm
):
    whole = small.run("mpc-naive", keys)
    stop_at(small, "01-0900", signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        small.run("mpc-naive", keys)
    file = small.out / "checkpoint.bin"
    state = unpack_state(file.read_bytes(), file)
    state["signals"].reverse()
    file.write_bytes(pack_state(state) if harm == "signals" else b"damaged")
    if harm == "deleted":
        file.unlink()
    before = contents(small.out)

    stop_at(small, "01-0300", signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        resume(small, keys)
    assert "started again" in caplog.text and contents(small.out) == before
    stop_at(small, "01-0000", signal.SIGINT)  # would strike if the new run began again too
    run = resume(small, keys)
    assert run.timeseries.equals(whole.timeseries) and run.kpis == whole.kpis
    assert "started again" in run.info["warnings"][0]
    assert {path.name for path in run.path.iterdir()} == {p.name for p in whole.path.iterdir()}


@pytest.mark.parametrize(
    ("file", "addition", "carried_over"),
    [
        ("tank.c", "/* The source has changed. */\n", True),
        ("model.toml", "state_version = 2\n", False),
    ],
)
def test_an_fmu_state_is_versioned_by_its_layout_and_not_by_its_source(
    small, keys, monkeypatch, file, addition, carried_over
):
    whole = small.run("mpc-naive", keys)
    stop_at(small, "01-0900", signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        small.run("mpc-naive", keys)
    monkeypatch.setattr("sys.path", list(sys.path))
    hook = runpy.run_path(str(ROOT / "hatch_build.py"))
    folder = shutil.copytree(ROOT / "fmus/tank", small.folder / "tank")
    (folder / file).write_text(addition + (folder / file).read_text())
    if not hook["system_compiler"]():
        pytest.skip("there is no C compiler")
    rebuilt, shipped = hook["build"](folder, hook["system_compiler"](), folder), cosim_fmus.fmu_path
    monkeypatch.setattr("cosim_fmus.fmu_path", lambda n: rebuilt if n == "tank" else shipped(n))
    run = resume(small, keys)
    assert run.timeseries.equals(whole.timeseries)
    assert any("state layout" in text for text in run.info["warnings"]) != carried_over


def test_stored_parts_of_the_first_release_get_the_new_signals(small):
    keys = {"time.days": 0.125}
    run = small.run("simple", keys)
    whole, new = run.timeseries, ["source_outlet_c", "unmet_network_kw"]
    for path in run.path.glob("*/part-*.parquet"):
        part = pq.ParquetFile(pa.BufferReader(path.read_bytes())).read()
        pq.write_table(part.select([n for n in part.column_names if n not in new]), path)
    case = cosim.load_study("booster")._case("simple", small.keys | keys, Problems())
    with ExitStack() as cleanup:
        FormerSignals(set_up(case, cleanup, Problems())).add_columns(run.path)
    whole["district.source_outlet_c"] = float("nan")
    assert cosim.load_run(run.path).timeseries.equals(whole)
