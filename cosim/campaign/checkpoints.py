"""Copies of the checkpoints of unfinished runs, kept in the campaign's folder.

Workers may share no file system with the campaign. So the files pass through the scheduler's
metadata, and an event tells the campaign that some are waiting there, or that a run asks for them.
"""

import hashlib
import io
import json
import logging
import shutil
import uuid
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import monotonic, sleep
from typing import TYPE_CHECKING, Any

from distributed.utils import sync

from cosim.results.run_folder import CHECKPOINT

if TYPE_CHECKING:
    from cosim.campaign.plan import Job

FOLDER = ".unfinished"
_ASKS, _RESTARTS, _OFFERS = "asks", "restarts", "offers"
_ANSWER_S = 120.0

_log = logging.getLogger("cosim.campaign")


class CheckpointStore:
    """The campaign's side. A copy serves only a run with the same inputs and the same code."""

    def __init__(self, client: Any, topic: str, out: Path, version: str) -> None:
        self._client, self._topic, self._root, self._version = client, topic, out / FOLDER, version
        self._attempts: dict[str, str] = {}

    def handle(self, job: "Job", kind: str, attempt: str, key: str, waiting: bool) -> None:
        """Answers a worker's event. `waiting` says whether the run's outcome is still to come."""
        place, folder = [self._topic, key], self._folder(job)
        if kind != _OFFERS:
            self._attempts[job.name] = attempt
            files = _resumable_files(folder) if waiting and kind == _ASKS else []
            if not files:
                self.discard(job)
            else:
                _log.warning(f"{job.name} goes on from its checkpoint.")
            if kind == _RESTARTS:
                _log.warning(f"{job.name} failed after its checkpoint, so it starts again.")
            self._client.set_metadata(place, _pack(folder, files) if files else b"")
            return
        archive = self._client.get_metadata(place, None)
        self._client.set_metadata(place, None)
        # A worker that was given up for lost may still send.
        if archive and waiting and self._attempts.get(job.name) == attempt:
            _unpack(archive, folder)

    def discard(self, job: "Job") -> None:
        shutil.rmtree(self._root / job.name, ignore_errors=True)
        with suppress(OSError):
            self._root.rmdir()

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._client.set_metadata([self._topic], {})

    def _folder(self, job: "Job") -> Path:
        made = json.dumps([job.fingerprint, job.sources.installed, self._version], sort_keys=True)
        return self._root / job.name / hashlib.sha256(made.encode()).hexdigest()[:12]


class CheckpointLink:
    """The worker's side, for one attempt at the run `name` in the folder `out`."""

    def __init__(self, worker: Any, topic: str, name: str, out: Path) -> None:
        self._worker, self._topic, self._name, self._out = worker, topic, name, out
        self._attempt = uuid.uuid4().hex
        self._sent: dict[Path, tuple[int, int, int]] = {}

    def begin(self, resume: bool, withdrawn: Callable[[], bool]) -> bool:
        """Puts what an earlier attempt left into `out`, or drops it. True if there is any now."""
        key, end_s = uuid.uuid4().hex, monotonic() + _ANSWER_S
        self._tell(_ASKS if resume else _RESTARTS, key)
        while (archive := self._call("get_metadata", key, default=None)) is None:
            if withdrawn() or monotonic() > end_s:
                return False
            sleep(0.02)
        self._call("set_metadata", key, value=None)
        if archive:
            _unpack(archive, self._out)
            self._sent = {path: _stamp(path) for path in _resumable_files(self._out)}
        return bool(archive)

    def send(self) -> None:
        """Sends the files that have changed, if the run has made a new checkpoint."""
        try:
            newest = {path: _stamp(path) for path in _checkpoints(self._out)}
            if newest.items() <= self._sent.items():
                return
            stamps = {path: _stamp(path) for path in _resumable_files(self._out)}
            archive = _pack(self._out, [p for p in stamps if stamps[p] != self._sent.get(p)])
            if any(_stamp(path) != stamp for path, stamp in newest.items()):
                return  # a newer one may need parts that were not listed
        except OSError:  # the run has just ended, and removes its checkpoint
            return
        self._call("set_metadata", key := uuid.uuid4().hex, value=archive)
        self._tell(_OFFERS, key)
        self._sent = stamps

    def _tell(self, kind: str, key: str) -> None:
        self._worker.log_event(self._topic, [self._name, kind, self._attempt, key])

    def _call(self, method: str, key: str, **arguments: Any) -> Any:
        call = getattr(self._worker.scheduler, method)
        return sync(self._worker.loop, call, keys=[self._topic, key], **arguments)


def _checkpoints(folder: Path) -> list[Path]:
    """That of a run which had to start again lies one folder down."""
    return [*folder.glob(CHECKPOINT), *folder.glob(f"*/{CHECKPOINT}")]


def _resumable_files(folder: Path) -> list[Path]:
    """The checkpoints come last, so that a copy which is cut short has all that its own needs."""
    if not (checkpoints := _checkpoints(folder)):
        return []
    return [*folder.rglob("part-*.parquet"), *folder.rglob("run.json"), *checkpoints]


def _stamp(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_ino, status.st_mtime_ns, status.st_size


def _pack(folder: Path, files: list[Path]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path in files:
            content = path.read_bytes()
            if path.name == "run.json" and json.loads(content)["status"] == "done":
                raise FileNotFoundError(path)  # without its KPIs, the copy would not open
            archive.writestr(path.relative_to(folder).as_posix(), content)
    return buffer.getvalue()


def _unpack(content: bytes, folder: Path) -> None:
    """Each file is replaced whole, in the archive's order."""
    draft = folder / ".incoming"
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            source = Path(archive.extract(name, draft))
            (target := folder / source.relative_to(draft)).parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
    shutil.rmtree(draft, ignore_errors=True)
