"""What a dask worker does for one run. Files come with the task and go back with its result."""

import io
import json
import os
import tempfile
import zipfile
from importlib.metadata import version
from pathlib import Path, PurePath
from time import monotonic, sleep
from typing import Any, NamedTuple

from distributed import Reschedule, get_worker

from cosim.campaign.checkpoints import CheckpointLink
from cosim.campaign.run_process import run_in_child
from cosim.errors import InputError
from cosim.study.files import map_files
from cosim.study.plugin_files import choices, installed_digest
from cosim.system.child_process import IN_CAMPAIGN, Child, ChildLost

_REPORT_S = 0.3
_EXIT_S = 30.0
_NOTICE_S = 1.0  # a batch system signals the run and its worker together


class RunOutcome(NamedTuple):
    archive: bytes
    error: str
    bad_input: bool
    resumed: bool = False


def run_on_worker(text: str, files: dict[str, bytes], topic: str) -> RunOutcome:
    """A failure that comes of the worker's end is not the run's, which then goes on elsewhere."""
    worker = get_worker()
    try:
        outcome = _run(worker, json.loads(text), files, topic, resume=True)
        if outcome.error and outcome.resumed and not _withdrawn(worker):
            # The cause may be the state: it can name a file in the earlier working folder.
            outcome = _run(worker, json.loads(text), files, topic, resume=False)
    except Exception:
        if not _withdrawn(worker):
            raise
    else:
        if not (outcome.error and _withdrawn(worker)):
            return outcome
    raise Reschedule


def _run(
    worker: Any, request: dict[str, Any], files: dict[str, bytes], topic: str, resume: bool
) -> RunOutcome:
    """The run gets a process and a working folder of its own, so a crash costs only this run."""
    if difference := _difference(request):
        return RunOutcome(b"", f"The worker at {worker.address} has {difference}", False)
    with tempfile.TemporaryDirectory(prefix="run-", dir=worker.local_directory) as name:
        work = Path(name)
        local = {path: _local_path(work, path) for path in request["files"]}
        for path, target in local.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(files[path])
        study = map_files(request["study"], lambda path: str(local.get(path, path)))
        for _, choice in choices(study):
            choice["options"] = _relocate(choice["options"], local)
        # The caller's folder, as far as it was sent, so that relative names mean the same.
        (here := _local_path(work, request["cwd"])).mkdir(parents=True, exist_ok=True)
        roots = [str(_local_path(work, root)) for root in request["roots"]]
        roots += filter(None, [os.environ.get("PYTHONPATH")])
        environment = {IN_CAMPAIGN: "1", "PYTHONPATH": os.pathsep.join(roots)}
        out, log = work / "out", work / "log.txt"
        (work / "tmp").mkdir()
        link = CheckpointLink(worker, topic, request["name"], out)
        resumed = link.begin(resume, lambda: _withdrawn(worker))
        with log.open("wb") as file:
            child = Child(
                run_in_child, request | {"study": study}, out,
                cwd=here, temporary=work / "tmp", environment=environment, log=file,
            )  # fmt: skip
        try:
            error = _follow(child, worker, topic, request["name"], link)
            child.end(_EXIT_S)
        except ChildLost as lost:
            if not _withdrawn(worker):
                sleep(_NOTICE_S)
            tail = log.read_text(encoding="utf-8", errors="replace").strip()[-2000:]
            error = RuntimeError(f"The run's {lost}.\n{tail}".strip())
        finally:
            child.end(0)
        cause = str(error or "").replace(" with --resume", "")  # a campaign has no such flag
        for path, target in local.items():
            cause = cause.replace(str(target), path)
        if log.stat().st_size and out.is_dir():
            log.replace(out / log.name)
        return RunOutcome(_pack(out), cause, isinstance(error, InputError), resumed)


def _difference(request: dict[str, Any]) -> str:
    if (own := version("district-cosim")) != request["version"]:
        return (
            f"cosim {own}; install {request['version']} there, as where the campaign was started."
        )
    for module, digest in request["installed"].items():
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
    child: Child, worker: Any, topic: str, name: str, link: CheckpointLink
) -> Exception | None:
    """Passes the run's progress and checkpoints on, and gives its error."""
    reported_s = 0.0
    while not _withdrawn(worker):
        if child.poll(_REPORT_S):
            if not isinstance(message := child.receive(0), float):
                return message if isinstance(message, Exception) else None
            if monotonic() - reported_s < _REPORT_S:
                continue
            reported_s = monotonic()
            worker.log_event(topic, [name, message])
        link.send()
    raise ChildLost(child.end(0), False)


def _withdrawn(worker: Any) -> bool:
    """Not yet when it is `closing_gracefully`: dask may call that off, or let the run finish."""
    if worker.status.name in ("closing", "closed", "failed"):
        return True
    task = worker.state.tasks.get(worker.get_current_task())
    return task is None or task.state == "cancelled"


def _pack(folder: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path in folder.rglob("[!.]*.*"):
            archive.write(path, path.relative_to(folder))
    return buffer.getvalue()
