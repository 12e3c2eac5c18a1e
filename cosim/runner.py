"""Runs one case into a run folder."""

import shutil
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from time import perf_counter

from cosim.errors import InputError, Problems, RunError
from cosim.results.folder import Run, exclusive
from cosim.results.provenance import fingerprint, input_hashes
from cosim.simulators.attempt import Attempt, Progress
from cosim.simulators.setup import set_up
from cosim.study.load import Case
from cosim.study.schema import Settings


def run_case(
    case: Case,
    out: Path,
    problems: Problems,
    progress: Progress | None = None,
    resume: bool = False,
) -> Run:
    started = perf_counter()
    earlier = _earlier_run(case, out, resume, problems)
    if earlier and earlier.kpis:
        return earlier
    with ExitStack() as cleanup:
        try:
            work = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="cosim-")))
            setup = set_up(case, work, cleanup, problems)
        except OSError as error:
            raise RunError(f"cannot prepare the run: {error}") from None
        try:
            out.mkdir(parents=True, exist_ok=True)
            cleanup.enter_context(exclusive(out))
        except OSError as error:
            raise InputError(f"cannot write to {out}: {error.strerror}") from None
        if earlier is None:
            _earlier_run(case, out, False, problems)  # another process may have been quicker
        _note_work_folder(out, work, cleanup)
        attempt = Attempt(case, setup, out, progress)
        if earlier:
            attempt.restore(earlier)
        attempt.spent["setup"] = attempt.spent.get("setup", 0) + perf_counter() - started
        attempt.finish()
    return Run(out)


def _note_work_folder(out: Path, work: Path, cleanup: ExitStack) -> None:
    """A killed run cannot remove its unpacked FMUs, so the next attempt does."""
    note = out / ".work.draft"
    with suppress(OSError):
        left = Path(note.read_text(encoding="utf-8"))
        if left.parent == work.parent and left.name.startswith("cosim-"):
            shutil.rmtree(left)
    with suppress(OSError):
        cleanup.callback(note.unlink, missing_ok=True)
        note.write_text(str(work), encoding="utf-8")


def _earlier_run(case: Case, out: Path, resume: bool, problems: Problems) -> Run | None:
    if not out.exists() or (out.is_dir() and all(p.suffix == ".draft" for p in out.iterdir())):
        return None
    if not resume or not (out / "run.json").exists():
        hint = "add --resume to go on with it, " * (out / "run.json").exists()
        problems.add(
            f"{out} already exists and is not empty; {hint}choose another --out or delete it"
        )
    problems.raise_any()
    earlier = Run(out)
    # Through today's schema, so that keys added by a later release do not count as changes.
    before = Settings.model_validate(earlier.info["study"]).model_dump(mode="json")
    now, hashes = case.settings.model_dump(mode="json"), input_hashes(case.settings)
    if fingerprint(before, earlier.info["input_hashes"]) != fingerprint(now, hashes):
        changed = [key for key in now if now[key] != before[key]]
        changed += [
            file for file, h in hashes.items() if h not in earlier.info["input_hashes"].values()
        ]
        raise InputError(
            f"{out} cannot be resumed, because this has changed: {', '.join(changed)}; give the "
            "same command as before, or choose another --out"
        )
    return earlier
