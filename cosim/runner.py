"""Runs one case into a run folder."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from time import perf_counter
from typing import Any

from cosim.arrays import Floats
from cosim.errors import InputError, Problems, RunError
from cosim.results.folder import FORMAT, Run, write_json
from cosim.results.formulas import Recorded
from cosim.results.kpis import compute_kpis, definitions, warnings_for
from cosim.results.provenance import fingerprint, input_hashes, versions
from cosim.results.recorder import Recorder
from cosim.simulators.loop import Loop
from cosim.simulators.portrait import portrait
from cosim.simulators.setup import Setup, set_up
from cosim.study.load import Case

Progress = Callable[[int, int], None]


def run_case(case: Case, out: Path, problems: Problems, progress: Progress | None = None) -> Run:
    started = perf_counter()
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        problems.add(f"{out} already exists and is not empty; choose another --out, or delete it")
        problems.raise_any()
    with ExitStack() as cleanup:
        work = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="cosim-")))
        setup = set_up(case, work, cleanup, problems)
        info = _describe(case, setup)
        try:
            out.mkdir(parents=True, exist_ok=True)
            write_json(out / "run.json", info)
        except OSError as error:
            raise InputError(f"cannot write to {out}: {error.strerror}") from None
        write_json(out / "district.json", portrait(setup))
        clock = setup.clock.window(setup.warmup, setup.clock.steps)
        recorder = Recorder(out, clock, setup.layouts, setup.names)

        def record(tick: int, rows: Sequence[Floats]) -> None:
            if tick >= setup.warmup:
                recorder.add(rows)
            if progress:
                progress(tick + 1, setup.clock.steps)

        loop = Loop(setup, record)
        prepared = perf_counter()
        try:
            loop.run(0, setup.clock.steps)
        except RunError as error:
            recorder.flush()
            info |= {"status": "failed", "error": str(error), "steps_done": recorder.steps}
            write_json(out / "run.json", info)
            raise
        recorder.flush()
        stepped = perf_counter()
    kpis = compute_kpis(Recorded.open(Run(out)), case.settings.kpis)
    write_json(out / "kpis.json", kpis)
    seconds = {node.name: node.seconds for node in loop.nodes}
    seconds["mosaik"] = stepped - prepared - sum(seconds.values())
    seconds |= {"setup": prepared - started, "kpis": perf_counter() - stepped}
    info["warnings"] += warnings_for(kpis)
    info["controllers"] = setup.host.summary()
    info |= {"status": "done", "steps_done": recorder.steps, "seconds": seconds}
    write_json(out / "run.json", info)
    return Run(out)


def _describe(case: Case, setup: Setup) -> dict[str, Any]:
    settings, time = case.settings, case.settings.time
    study, hashes = settings.model_dump(mode="json"), input_hashes(settings)
    warmup_days = setup.warmup / setup.clock.steps_per_day
    short = f"the data allow {warmup_days:g} of the {time.warmup_days} days of warm-up"
    return {
        "format": FORMAT,
        "status": "running",
        "scenario": case.scenario,
        "seed": settings.seed,
        "start": time.start.isoformat(),
        "step_s": time.step_s,
        "steps": time.steps,
        "steps_done": 0,
        "warnings": [short] if warmup_days < time.warmup_days else [],
        "grid_solver": {"route": setup.flow.route, "reason": setup.flow.reason},
        "buildings": setup.names,
        "kpi_labels": {name: kpi.label or name for name, kpi in definitions(settings.kpis).items()},
        "study": study,
        "versions": versions(),
        "input_hashes": hashes,
        "fingerprint": fingerprint(study, hashes),
    }
