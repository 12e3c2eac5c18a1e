"""Sends a campaign's runs to dask workers, and files what comes back."""

import io
import logging
import shutil
import tempfile
import uuid
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, LocalCluster, as_completed

from cosim.campaign.plan import Job
from cosim.campaign.task import Outcome, execute
from cosim.errors import InputError, RunError
from cosim.processes import free_cores
from cosim.results.folder import Run, read_json, write_json
from cosim.results.provenance import versions
from cosim.results.summary import Campaign, Entry, write_summary

# A run's name, the share of it that is done, and a word on its state.
Progress = Callable[[str, float, str], None]


def conduct(
    jobs: Sequence[Job], out: Path, workers: int | None, scheduler: str | None, progress: Progress
) -> Campaign:
    if workers is not None and (scheduler or workers < 1):
        raise InputError("give either --workers, with 1 or more, or --scheduler")
    is_new = not (out / "campaign.json").exists()
    if is_new and out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} already exists and holds no campaign; choose another --out")
    entries = {job.name: Entry(job.name, job.case.scenario, job.swept) for job in jobs}
    kpis: dict[str, dict[str, float]] = {}
    for job in jobs:
        if run := _up_to_date(job, out):
            entries[job.name].status, kpis[job.name] = "done", run.kpis
            progress(job.name, 1.0, "up to date")
    missing = [job for job in jobs if job.name not in kpis]
    refused: list[str] = []
    with ExitStack() as stack:
        client = stack.enter_context(_client(workers, scheduler, len(missing))) if missing else None
        try:
            out.mkdir(parents=True, exist_ok=True)
            write_summary(out, list(entries.values()), kpis)
            for job, outcome in _outcomes(client, missing, progress):
                entry = entries[job.name]
                entry.status, entry.error = "failed" if outcome.error else "done", outcome.error
                replaced = _file(job, outcome, out)
                if not outcome.error:
                    kpis[job.name] = Run(out / job.name).kpis
                refused += [outcome.error] * outcome.bad_input
                write_summary(out, list(entries.values()), kpis)
                progress(job.name, 1.0, entry.status + "; the old run is in superseded/" * replaced)
        except OSError as error:
            raise RunError(
                f"cannot write to {out}: {error.strerror}; finished runs are kept, so mend that "
                "and give the command again"
            ) from None
    if len(refused) == len(jobs):
        if is_new:
            shutil.rmtree(out)
        raise InputError(*dict.fromkeys(line for text in refused for line in text.splitlines()))
    return Campaign(out)


def _up_to_date(job: Job, out: Path) -> Run | None:
    try:
        run = Run(out / job.name)
    except InputError:
        return None
    same = run.info["fingerprint"] == job.fingerprint
    current = run.info["versions"]["district-cosim"] == versions()["district-cosim"]
    return run if same and current and run.kpis else None


@contextmanager
def _client(workers: int | None, scheduler: str | None, runs: int) -> Iterator[Any]:
    with ExitStack() as stack:
        if scheduler:
            try:
                yield stack.enter_context(Client(scheduler, timeout=15, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"no dask scheduler answers at {scheduler}: {error}") from None
            return
        # Threads suffice, since each run starts a process of its own.
        cluster = LocalCluster(
            n_workers=1,
            threads_per_worker=min(workers or free_cores(), runs),
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address="127.0.0.1:0",
            memory_limit=0,
            local_directory=stack.enter_context(tempfile.TemporaryDirectory(prefix="cosim-")),
            silence_logs=logging.CRITICAL,
        )
        yield stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))


def _outcomes(
    client: Any, jobs: Sequence[Job], progress: Progress
) -> Iterator[tuple[Job, Outcome]]:
    if not jobs:
        return
    topic = f"cosim-{uuid.uuid4().hex}"
    waiting = {job.name for job in jobs}

    def on_event(event: Any) -> None:
        if event[1][0] in waiting:
            progress(*event[1], "running")  # type: ignore[call-arg]

    client.subscribe_topic(topic, on_event)
    # As tasks, not scattered data: the scheduler can then send a file again if a worker dies.
    paths = {path for job in jobs for path in job.hashes}
    files = {path: _send(client, Path(path).read_bytes()) for path in paths}
    futures = {}
    for number, job in enumerate(jobs):
        order = {
            "name": job.name,
            "scenario": job.case.scenario,
            "source": job.case.source,
            "places": list(job.case.places.items()),
            "study": job.study,
            "files": list(job.hashes),
        }
        own = {path: files[path] for path in job.hashes}
        key = f"{topic}-{number}"
        futures[client.submit(execute, order, own, topic, key=key, priority=-number)] = job
    try:
        for future in as_completed(futures, loop=client.loop):
            job = futures.pop(future)
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(b"", f"The worker failed: {error!r}", False)
            future.release()
            waiting.discard(job.name)
            yield job, outcome
    finally:
        client.cancel(list(futures))


def _send(client: Any, content: bytes) -> Any:
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # about a large graph
        return client.submit(bytes, content, pure=False)


def _file(job: Job, outcome: Outcome, out: Path) -> bool:
    """Puts a run's folder in place. Returns whether a finished run had to make way."""
    draft, target = out / f".{job.name}.draft", out / job.name
    shutil.rmtree(draft, ignore_errors=True)
    if outcome.archive:
        zipfile.ZipFile(io.BytesIO(outcome.archive)).extractall(draft)
    if not (draft / "run.json").exists():
        return False
    info = read_json(draft / "run.json")
    info |= {"study": job.study, "input_hashes": job.hashes, "fingerprint": job.fingerprint}
    if outcome.error:
        info |= {"status": "failed", "error": outcome.error}
    write_json(draft / "run.json", info)
    if replaced := (target / "kpis.json").exists():
        kept = out / "superseded" / f"{job.name}-{uuid.uuid4().hex[:8]}"
        shutil.make_archive(str(kept), "zip", target)
    shutil.rmtree(target, ignore_errors=True)
    draft.replace(target)
    return replaced
