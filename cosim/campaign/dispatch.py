"""Sends a campaign's runs to dask workers, and stores what comes back."""

import errno
import hashlib
import io
import json
import logging
import os
import queue
import shutil
import tempfile
import uuid
import warnings
import zipfile
from asyncio import CancelledError
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import Any

from distributed import Client

from cosim.campaign.checkpoints import CheckpointStore
from cosim.campaign.local_cluster import local_client
from cosim.campaign.plan import Job
from cosim.campaign.worker_task import RunOutcome, run_on_worker
from cosim.errors import InputError, RunError
from cosim.results.campaign_folder import FORMAT, Campaign, Entry, write_summary
from cosim.results.provenance import stored_fingerprint, versions
from cosim.results.run_folder import Run, check_format, read_json, record_of, write_json
from cosim.system.child_process import free_cores
from cosim.system.folders import locked, replacing

# A run's name, the share of it that is done, and a word on its state.
Progress = Callable[[str, float, str], None]

_log = logging.getLogger("cosim.campaign")
_LOOK_S = 3.0


def dispatch(
    jobs: Sequence[Job], out: Path, workers: int | None, scheduler: str | None, progress: Progress
) -> Campaign:
    if workers is not None and (scheduler or workers < 1):
        raise InputError("give either --workers, with 1 or more, or --scheduler")
    created = not out.exists()
    try:
        out.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"{out} already exists and is a file; choose another --out") from None
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
    with ExitStack() as lock:
        lock.enter_context(locked(out))
        is_new = not (out / "campaign.json").exists()
        if not is_new:
            check_format(read_json(out / "campaign.json"), out / "campaign.json", FORMAT)
        elif any(path.suffix != ".draft" for path in out.iterdir()):
            raise InputError(f"{out} already exists and holds no campaign; choose another --out")
        try:
            _run_missing(jobs, out, workers, scheduler, progress)
        except InputError:
            if is_new and not any(out.glob("*/run.json")):
                for name in ("campaign.json", "summary.csv"):
                    (out / name).unlink(missing_ok=True)
                if created:
                    lock.close()  # Windows removes no open file
                    shutil.rmtree(out)
            raise
        except OSError as error:
            raise RunError(
                f"cannot write to {error.filename or out}: {error.strerror or error}; finished "
                "runs are kept, so mend that and give the command again"
            ) from None
        return Campaign(out)


def _run_missing(
    jobs: Sequence[Job], out: Path, workers: int | None, scheduler: str | None, progress: Progress
) -> None:
    entries = {job.name: Entry(job.name, job.case.scenario, job.swept) for job in jobs}
    done: dict[str, Run] = {}
    current = versions()["district-cosim"]
    for job in jobs:
        if run := _up_to_date(job, out, current):
            entries[job.name].status, done[job.name] = "done", run
            progress(job.name, 1.0, "up to date")
    missing = [job for job in jobs if job.name not in done]
    refused: list[str] = []

    def save() -> None:
        write_summary(out, list(entries.values()), done)

    if not missing:
        return save()
    with (
        _client(workers, scheduler, len(missing)) as client,
        closing(_outcomes(client, missing, out, progress)) as outcomes,
    ):
        save()
        next_s = 0.0
        try:
            for job, outcome in outcomes:
                if not scheduler and os.strerror(errno.ENOSPC) in outcome.error:
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), tempfile.gettempdir())
                replaced = _store(job, outcome, out)
                if not outcome.error:
                    done[job.name] = Run(out / job.name)
                entry = entries[job.name]
                entry.status, entry.error = "failed" if outcome.error else "done", outcome.error
                refused += [outcome.error] * outcome.bad_input
                if monotonic() >= next_s:  # a large summary takes longer to write than a run
                    started = monotonic()
                    save()
                    next_s = monotonic() + 20 * (monotonic() - started)
                progress(job.name, 1.0, entry.status + "; the old run is in superseded/" * replaced)
        except BaseException:
            with suppress(OSError):
                save()
            raise
        save()
    if len(refused) == len(jobs):
        raise InputError(*dict.fromkeys(line for text in refused for line in text.splitlines()))


def _up_to_date(job: Job, out: Path, version: str) -> Run | None:
    try:
        run = Run(out / job.name)
    except InputError:
        return None
    made = [stored_fingerprint(run.info), run.info.get("plugins")]
    current = run.info.get("versions", {}).get("district-cosim") == version
    whole = run.kpis and (record_of(run) == "kpis" or any(run.path.glob("district/*.parquet")))
    return run if made == [job.fingerprint, job.sources.installed] and current and whole else None


@contextmanager
def _client(workers: int | None, scheduler: str | None, runs: int) -> Iterator[Any]:
    with ExitStack() as stack:
        if scheduler:
            try:
                client = Client(
                    scheduler, timeout=15, set_as_default=False, direct_to_workers=False
                )
            except (OSError, ValueError) as error:
                raise InputError(f"no dask scheduler answers at {scheduler}: {error}") from None
            yield stack.enter_context(client)
            return
        yield stack.enter_context(local_client(min(workers or free_cores(), runs)))


def _outcomes(
    client: Any, jobs: Sequence[Job], out: Path, progress: Progress
) -> Generator[tuple[Job, RunOutcome], None, None]:
    topic = f"cosim-{uuid.uuid4().hex}"
    by_name, waiting = {job.name: job for job in jobs}, {job.name for job in jobs}
    version = versions()["district-cosim"]
    checkpoints = CheckpointStore(client, topic, out, version)
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()  # also the events about checkpoints

    def on_event(event: Any) -> None:
        if isinstance(event[1][1], str):  # this is dask's thread, which must not wait for dask
            ended.put(tuple(event[1]))
        elif event[1][0] in waiting:
            progress(*event[1], "running")  # type: ignore[call-arg]

    client.subscribe_topic(topic, on_event)
    # As tasks, not scattered data: the scheduler can then send a file again if a worker dies.
    hashes = {path: digest for job in jobs for path, digest in job.hashes.items()}
    files = {path: _send(client, path, digest) for path, digest in hashes.items()}
    futures = {}
    for number, job in enumerate(jobs):
        request = {
            "name": job.name,
            "scenario": job.case.scenario,
            "source": job.case.source,
            "places": list(job.case.places.items()),
            "study": job.study,
            "files": list(job.hashes),
            "cwd": str(Path.cwd()),
            "roots": sorted(job.sources.roots),
            "installed": job.sources.installed,
            "version": version,
        }
        own = {path: files[path] for path in job.hashes}
        key = f"{topic}-{number}"
        # As text, or dask would search the study for tasks.
        future = client.submit(
            run_on_worker, json.dumps(request), own, topic, key=key, priority=-number
        )
        futures[future] = job
        future.add_done_callback(ended.put)
    try:
        while futures:
            if isinstance(future := _next(client, ended), tuple):
                name, kind, attempt, key = future
                try:
                    checkpoints.handle(by_name[name], kind, attempt, key, name in waiting)
                except (OSError, CancelledError):
                    _count_workers(client)  # a lost scheduler is no fault of the disk
                    raise
                continue
            job = futures.pop(future)
            try:
                outcome = future.result()
            except (Exception, CancelledError) as error:
                _count_workers(client)  # a lost scheduler is not this run's failure
                outcome = RunOutcome(
                    b"", f"The worker failed: {type(error).__name__}: {error}", False
                )
            future.release()
            waiting.discard(job.name)
            yield job, outcome
            checkpoints.discard(job)
    finally:
        if futures and client.status == "running":
            with suppress(OSError):
                client.cancel(list(futures))
        checkpoints.close()


def _next(client: Any, ended: "queue.SimpleQueue[Any]") -> Any:
    had_workers = True
    while True:
        with suppress(queue.Empty):
            return ended.get(timeout=_LOOK_S)
        has_workers = _count_workers(client) > 0
        if had_workers and not has_workers:  # a queue may grant them hours later
            address = client.scheduler.address
            _log.warning(
                f"The scheduler at {address} has no workers. Waiting for one: start it with "
                f"`dask worker {address}`, or stop with Ctrl-C."
            )
        had_workers = has_workers


def _count_workers(client: Any) -> int:
    with suppress(OSError):
        if client.status == "running":
            return len(client.nthreads())
    raise RunError(
        "the dask scheduler is gone; finished runs are kept, so start it and give the command again"
    )


def _send(client: Any, path: str, digest: str) -> Any:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if hashlib.sha256(content).hexdigest() != digest:
        raise InputError(f"{path} changed while the campaign started; give the command again")
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # about a large graph
        return client.submit(bytes, content, pure=False)


def _store(job: Job, outcome: RunOutcome, out: Path) -> bool:
    """Puts a run's folder in place. Returns whether a finished run had to make way."""
    draft, target = out / f".{job.name}.draft", out / job.name
    shutil.rmtree(draft, ignore_errors=True)
    try:
        if outcome.archive:
            zipfile.ZipFile(io.BytesIO(outcome.archive)).extractall(draft)
        if started := (draft / "run.json").exists():
            info = read_json(draft / "run.json")
            info |= {"study": job.study, "input_hashes": job.hashes}
            info |= {"fingerprint": job.fingerprint, "plugins": job.sources.installed}
            if outcome.error:
                info |= {"status": "failed", "error": outcome.error}
                (draft / "kpis.json").unlink(missing_ok=True)
            write_json(draft / "run.json", info)
        # Also when the new run left nothing, or the old one would pass for its result.
        if replaced := (target / "kpis.json").exists():
            (out / "superseded").mkdir(exist_ok=True)
            kept = out / "superseded" / f"{job.name}-{uuid.uuid4().hex[:8]}.zip"
            with replacing(kept) as file, zipfile.ZipFile(file, "w") as archive:
                for path in target.rglob("*"):
                    archive.write(path, path.relative_to(target))
        (target / "run.json").unlink(missing_ok=True)  # first, so that no half run looks whole
        shutil.rmtree(target, ignore_errors=True)
        if started:
            draft.replace(target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return replaced
