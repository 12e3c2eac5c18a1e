"""What a dask worker does for one run. Files come with the task and go back with its result."""

import io
import json
import os
import signal
import subprocess
import sys
import tempfile
import zipfile
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from distributed import get_worker

from cosim.processes import IN_CAMPAIGN, child_environment, describe_exit, python_command
from cosim.study.files import map_files
from cosim.study.sources import choices, installed_digest

_REPORT_S = 0.3


class Outcome(NamedTuple):
    archive: bytes
    error: str
    bad_input: bool


def execute(text: str, files: dict[str, bytes], topic: str) -> Outcome:
    """The run gets a process and a working folder of its own, so a crash costs only this run."""
    worker, order = get_worker(), json.loads(text)
    if difference := _difference(order):
        return Outcome(b"", f"The worker at {worker.address} has {difference}", False)
    with tempfile.TemporaryDirectory(prefix="run-", dir=worker.local_directory) as name:
        work = Path(name)
        local = {path: _local_path(work, path) for path in order["files"]}
        for path, target in local.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(files[path])
        study = map_files(order["study"], lambda path: str(local.get(path, path)))
        for _, choice in choices(study):
            choice["options"] = _relocate(choice["options"], local)
        # The caller's folder, as far as it was sent, so that relative names mean the same.
        (here := _local_path(work, order["cwd"])).mkdir(parents=True, exist_ok=True)
        environment = child_environment() | {"TMPDIR": str(work / "tmp"), IN_CAMPAIGN: "1"}
        roots = [str(_local_path(work, root)) for root in order["roots"]]
        roots += filter(None, [environment.get("PYTHONPATH")])
        environment["PYTHONPATH"] = os.pathsep.join(roots)
        (work / "order.json").write_text(json.dumps(order | {"study": study}), encoding="utf-8")
        (work / "tmp").mkdir()
        with (work / "log.txt").open("wb") as log:
            child = subprocess.Popen(
                python_command("cosim.campaign.child", str(work)),
                cwd=here,
                env=environment,
                start_new_session=True,  # so that what a controller starts ends with the run
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        try:
            _follow(child, worker, work / "progress", topic, order["name"])
        finally:
            if sys.platform != "win32":
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(child.pid, signal.SIGKILL)
            child.kill()
            child.wait()
        error = _cause(work, child.returncode)
        for path, target in local.items():
            error = error.replace(str(target), path)
        if (work / "log.txt").stat().st_size and (work / "out").is_dir():
            (work / "log.txt").replace(work / "out" / "log.txt")
        bad_input = child.returncode == 2 and (work / "error.txt").exists()
        return Outcome(_pack(work / "out"), error, bad_input)


def _difference(order: dict[str, Any]) -> str:
    if (own := version("district-cosim")) != order["version"]:
        return f"cosim {own}; install {order['version']} there, as where the campaign was started."
    for module, digest in order["installed"].items():
        if installed_digest(module) != digest:
            return f"another {module}, or none; install the one that the campaign was started with."
    return ""


def _relocate(value: Any, local: dict[str, Path]) -> Any:
    """Options, with the absolute names of sent files turned into those of their copies."""
    if isinstance(value, dict):
        return {key: _relocate(item, local) for key, item in value.items()}
    if isinstance(value, list):
        return [_relocate(item, local) for item in value]
    return str(local.get(os.path.normpath(value), value)) if isinstance(value, str) else value


def _local_path(work: Path, path: str) -> Path:
    """Keeps the folders, so that a controller finds the modules beside it."""
    parts = PurePath(path.replace("\\", "/")).parts[1:]
    return work.joinpath("inputs", *(part for part in parts if part != ".."))


def _follow(
    child: "subprocess.Popen[bytes]", worker: Any, file: Path, topic: str, name: str
) -> None:
    told = ""
    while True:
        try:
            child.wait(_REPORT_S)
            return
        except subprocess.TimeoutExpired:
            if worker.status.name.startswith("clos") or _cancelled(worker):
                return
            if file.exists() and (text := file.read_text(encoding="utf-8")) not in ("", told):
                told = text
                worker.log_event(topic, [name, float(text)])


def _cancelled(worker: Any) -> bool:
    task = worker.state.tasks.get(worker.get_current_task())
    return task is None or task.state == "cancelled"


def _cause(work: Path, code: int) -> str:
    if code == 0 and (work / "out" / "kpis.json").exists():
        return ""
    file = work / "error.txt"
    if file.exists() and (text := file.read_text(encoding="utf-8")):  # empty on a full disk
        return text
    log = (work / "log.txt").read_text(encoding="utf-8", errors="replace").strip()
    return f"The run's process {describe_exit(code)}.\n{log[-2000:]}".strip()


def _pack(folder: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path in folder.rglob("[!.]*.*"):
            archive.write(path, path.relative_to(folder))
    return buffer.getvalue()
