import errno
import os
import signal
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from distributed import Client
from thread_cluster import two_workers

import cosim
from cosim.campaign.plan import plan
from cosim.results.provenance import input_hashes
from cosim.study.overrides import parse_sweeps
from cosim.system.folders import locked

CODE = """
import ctypes, pathlib, time, limits
class Mine(cosim.Controller):
    def __init__(self, mode="", file=""): self.mode = mode
    def step(self, observation):
        if self.mode == "crash" and limits.CRASH: ctypes.string_at(0)
        if self.mode == "hang":
            pathlib.Path("hanging").touch()
            time.sleep(600)
        return {"rod_kw": 1.0}
"""


@pytest.fixture
def mine(small):
    (small.folder / "limits.py").write_text("CRASH = True")
    small.keys["controller.use"] = small.plugin(CODE)
    return small


def with_section(cli, folder, text):
    cli("init", "booster", folder)
    path = folder / "study.yaml"
    before = path.read_text()
    path.write_text(f"{before}campaign:\n{text}")
    return path, before.count("\n") + 1


@pytest.mark.parametrize("method", ["latin-hypercube", "sobol"])
def test_a_sample_fills_each_stratum_and_flags_replace_keys(cli, tmp_path, method):
    sample = f"{{method: {method}, points: 8, ranges: {{grid.spacing_m: [10, 90]}}}}"
    text = f"  scenarios: [simple]\n  seeds: [1, 2]\n  sample: {sample}"
    study = cosim.load_study(with_section(cli, tmp_path, text)[0])
    jobs = plan(study, None, {}, {})
    assert [job.case.settings.seed for job in jobs] == [1, 2] * 8
    assert sorted(job.case.settings.grid.spacing_m // 10 for job in jobs[::2]) == [*range(1, 9)]
    assert [job.name for job in plan(study, None, {}, {})] == [job.name for job in jobs]
    assert [job.swept for job in plan(study, None, {"seed": [7]}, {"grid.spacing_m": 5})] == [
        {"seed": 7}
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sweap: {}", "did you mean 'sweep'"),
        ("seeds: [1, 1]", "only once"),
        ("scenarios: [simpel]", "did you mean 'simple'"),
        ("sweep: {grid.solvr: [fast]}", "did you mean 'solver'"),
        ("sample: {points: 2, ranges: {grid.spacing_m: [-1, 5]}}", "greater than 0"),
        ("sample: {method: sobol, points: 3, ranges: {grid.spacing_m: [1, 5]}}", "2, 4, 8"),
    ],
)
def test_a_bad_section_is_named_with_its_line(cli, small, text, words):
    path, line = with_section(cli, small.folder, f"  {text}")
    code, output = cli("check", path, "--scenario=simple", *small.flags())
    assert code == 2 and words in output and f"line {line + 1}: campaign." in output, output


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--sweep=seed=1 --sweep=seed=2", "given twice"),
        ("--sweep=seed=1,2,1", "only once"),
        ("--sweep=seed=1,,2", "empty value"),
        ("--sweep=seed=1,2 --set=seed=3", "both set and swept"),
    ],
)
def test_no_swept_value_is_lost_silently(cli, tmp_path, flags, words):
    code, output = cli("campaign", "booster", *flags.split(), "--out", tmp_path / "out")
    assert code == 2 and words in output and not (tmp_path / "out").exists()


def test_swept_lists_keep_their_commas():
    assert parse_sweeps(["a=[1,2],[3]", "b=x,2"]) == {"a": [[1, 2], [3]], "b": ["x", 2]}


def test_an_edit_changes_exactly_the_runs_that_use_the_file(mine):
    (data := mine.folder / "data.txt").write_text("1")
    use = mine.keys.pop("controller.use")
    controllers = ["simple", use, {"use": use, "options": {"file": str(data)}}]
    controllers = [{"use": item} if isinstance(item, str) else item for item in controllers]

    def jobs():
        return plan(cosim.load_study("booster"), ["simple"], {"controller": controllers}, mine.keys)

    for name, expected in [("data.txt", [2]), ("limits.py", [1, 2]), ("unused.py", [])]:
        before = jobs()
        (mine.folder / name).write_text("2")
        assert [
            n for n, j in enumerate(jobs()) if j.fingerprint != before[n].fingerprint
        ] == expected
    assert all(job.hashes == input_hashes(job.case.settings) for job in jobs())
    assert jobs()[0].sources.installed["cosim_controllers.booster.simple"]


def test_a_crash_costs_one_run_and_only_what_is_needed_runs_again(cli, mine, monkeypatch):
    out = mine.folder / "out"

    def campaign(modes):
        sweep = f"--sweep=controller.options.mode={modes}"
        return cli("campaign", "booster", "--scenario=simple", *mine.flags(), sweep, "--out", out)

    code, output = campaign("crash,fine")
    assert code == 1 and "1 of 2 runs" in output and "signal 11" in output, output
    (fine,) = out.glob("*/kpis.json")
    written = fine.stat().st_mtime_ns
    code, output = campaign("crash,fine")
    assert code == 1 and "up to date" in output and fine.stat().st_mtime_ns == written
    with locked(out):
        code, output = campaign("fine")
    assert code == 2 and "another cosim" in output

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(zipfile.ZipFile, "extractall", full)
        code, output = campaign("other")
    assert code == 1 and "No space left" in output and not any(out.glob(".*"))
    assert fine.stat().st_mtime_ns == written  # although this sweep did not ask for it
    (mine.folder / "limits.py").write_text("not python at all")
    assert campaign("fine")[0] == 2
    assert not fine.exists() and len(list(out.glob("superseded/*.zip"))) == 1


def test_a_worker_with_another_cosim_takes_no_run(small, monkeypatch):
    monkeypatch.setattr("cosim.campaign.worker_task.version", lambda name: "0.0.1")
    out = small.folder / "out"
    result = cosim.run_campaign("booster", out=out, scenarios=["simple"], overrides=small.keys)
    assert "has cosim 0.0.1" in result.failures["simple"]


def test_a_run_on_a_retired_worker_starts_again_on_another(small):
    use = small.plugin(f"""
        import pathlib, time
        class Mine(cosim.Controller):
            def step(self, observation):
                if not (note := pathlib.Path({str(small.folder)!r}, "begun")).exists():
                    note.touch()
                    time.sleep(600)
                return {{}}
        """)
    cluster = two_workers(small.folder)
    with ThreadPoolExecutor(1) as pool, cluster, Client(cluster, set_as_default=False) as client:
        campaign = pool.submit(
            cosim.run_campaign, "booster", out=small.folder / "out", scenarios=["simple"],
            overrides=small.keys | {"controller.use": use}, scheduler=cluster.scheduler_address,
        )  # fmt: skip
        while not (small.folder / "begun").exists():
            assert not campaign.done(), campaign.result().failures
            time.sleep(0.1)
        (busy,) = [worker for worker, keys in client.processing().items() if keys]
        # dask moves these first, so the worker is retiring for a while and can still report.
        held = client.scatter([os.urandom(8) for _ in range(200)], workers=[busy])
        assert list(client.retire_workers([busy])) == [busy] and held
        assert not campaign.result(300).failures
    assert (small.folder / "out/simple/kpis.json").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_campaign_leaves_no_process(mine, number):
    (temp := mine.folder / "temp").mkdir()
    modes = "fine,hang" if number == signal.SIGINT else "hang"
    line = ["campaign", "booster", "--scenario=simple", *mine.flags(), "--workers=1", "--out=out"]
    process = psutil.Popen(
        [sys.executable, "-P", "-m", "cosim", *line, f"--sweep=controller.options.mode={modes}"],
        cwd=mine.folder,
        env=os.environ | {"TMPDIR": str(temp)},
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        while not any("hanging" in files for _, _, files in os.walk(temp)):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.2)
        children = process.children(recursive=True)
        sockets = [own for p in (process, *children) for own in p.net_connections("inet")]
        assert not sockets  # whoever reaches a dask port can run code
        process.send_signal(number)
        output = process.communicate(timeout=60)[1]
    finally:
        if process.poll() is None:
            process.kill()
    alive = psutil.wait_procs(children, timeout=3)[1]
    assert children and all(child.status() == psutil.STATUS_ZOMBIE for child in alive)
    if number == signal.SIGINT:
        assert process.returncode == 130 and "Traceback" not in output, output
        assert not list(temp.iterdir())
        assert len(list(mine.folder.glob("out/*/kpis.json"))) == 1
