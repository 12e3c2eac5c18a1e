"""Executes one case into a run folder, from its start or from a checkpoint."""

import gc
import logging
import shutil
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.errors import InputError, Problems, RunError, Unsaveable
from cosim.execution.audit.run_audit import Audit
from cosim.execution.checkpoint import NAME, pack_state, unpack_state
from cosim.execution.district_json import district_json
from cosim.execution.former_signals import FormerSignals
from cosim.execution.fuel import Fuel
from cosim.execution.heat_warnings import heat_warnings
from cosim.execution.pipe_results import write_pipe_results
from cosim.execution.pipes_geojson import write_pipes_geojson
from cosim.execution.record import all_signals, selections
from cosim.execution.resume import RESTART, NotResumable, earlier_run, replace_run
from cosim.execution.setup import Setup, set_up
from cosim.fmi.isolated import FmuCrash
from cosim.forecast.scores import Scores
from cosim.moved import current_keys
from cosim.results.audit import audit_warnings
from cosim.results.formulas import Recorded
from cosim.results.kpis import compute_kpis, definitions, warnings_for
from cosim.results.provenance import fingerprint, input_hashes, versions
from cosim.results.run_folder import (
    FORMAT,
    FULL_FORMAT,
    KPI_INPUTS,
    SCORES,
    Run,
    part_paths,
    write_json,
)
from cosim.simulators.loop import Loop
from cosim.simulators.recorder import Recorder
from cosim.study.load import Case
from cosim.system.folders import locked, replacing
from cosim.system.interrupts import stop_request

Progress = Callable[[int, int], None]
_CHECKPOINT_S = 30.0  # for slow runs; each finished part of the series brings one too


def run_case(
    case: Case,
    out: Path,
    problems: Problems,
    progress: Progress | None = None,
    resume: bool = False,
) -> Run:
    def execute(folder: Path, *warnings: str) -> None:
        started, earlier = perf_counter(), earlier_run(case, folder, resume, problems)
        if earlier and earlier.kpis:
            return
        with ExitStack() as cleanup:
            setup = set_up(case, cleanup, problems)
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"cannot write to {folder}: {error.strerror}") from None
            cleanup.enter_context(locked(folder))
            if earlier is None:
                earlier_run(case, folder, False, problems)  # another process may have been quicker
            execution = Execution(case, setup, folder, progress, warnings)
            if earlier:
                execution.restore(earlier)
            execution.spent["setup"] = execution.spent.get("setup", 0) + perf_counter() - started
            restored = earlier is not None and (folder / NAME).exists()
            try:
                execution.finish()
            except FmuCrash as crash:
                if not restored:
                    raise
                # A state that holds addresses may crash long after it was restored, every time.
                raise NotResumable(
                    f"an FMU crashed after its state was restored: {crash}"
                ) from None

    try:
        try:
            execute(out)
        except NotResumable as cause:
            warning = f"the run was started again, because {cause}"
            logging.getLogger(__name__).warning(
                "warning: %s. The old steps stay until the run in %s is done.",
                warning,
                out / RESTART,
            )
            with locked(out):
                try:
                    execute(out / RESTART, warning)
                except NotResumable:
                    shutil.rmtree(out / RESTART)
                    execute(out / RESTART, warning)
                replace_run(out, out / RESTART)
    except OSError as error:
        raise RunError(f"cannot prepare the run: {error}") from None
    for name in (RESTART, KPI_INPUTS):
        shutil.rmtree(out / name, ignore_errors=True)
    return Run(out)


class Execution:
    def __init__(
        self,
        case: Case,
        setup: Setup,
        out: Path,
        progress: Progress | None,
        warnings: Sequence[str],
    ) -> None:
        self._case, self._setup, self._out, self._progress = case, setup, out, progress
        self._info = _describe(case, setup)
        self._info["warnings"] += warnings
        self._signals = [(layout.district, layout.building) for layout in setup.layouts]
        folders = selections(case.settings, setup, out)
        self._kpi_folder = out / KPI_INPUTS if out / KPI_INPUTS in folders else out
        self._kpi_inputs = tuple(folders[self._kpi_folder])
        clock = setup.clock.window(setup.warmup, setup.clock.steps)
        self._recorder = Recorder(folders, clock, setup.layouts, setup.names)
        self._loop = Loop(setup, self._record)
        self._scores = Scores(
            setup.inputs, setup.clock, setup.warmup, setup.controllers.forecast_period
        )
        setup.forecasts.watch = self._scores.add
        self._audit = Audit(setup, case.settings.time.substeps)
        self._first, self._can_save = 0, True
        self.spent: dict[str, float] = {}

    def restore(self, earlier: Run) -> None:
        path, setup, state = self._out / NAME, self._setup, None
        if not path.exists():
            if part_paths(self._kpi_folder, "district") or (self._out / RESTART).exists():
                raise NotResumable("it has no checkpoint")
            return
        try:
            state = current_keys(self, unpack_state(path.read_bytes(), path))
            if state.get("signals", self._signals) != self._signals:
                raise ValueError("the district's signals have changed")
            if state.get("kpi_inputs", self._kpi_inputs) != self._kpi_inputs:
                raise ValueError("the KPIs now read other signals than it stored")
            if "signals" not in state:
                state = FormerSignals(setup).checkpoint(state, self._out)
            self._first, self.spent = state["tick"], state["seconds"]
            setup.plant.set_state(state["plant"])
            setup.flow.set_state(state["grid"])
            setup.controllers.set_state(state["controllers"])
            self._recorder.set_state(state["recorder"])
            self._scores.set_state(state["scores"])
            self._audit.set_state(state.get("audit"), self._first)
            self._loop.grid_sensors = np.array(state["grid_sensors"])
        except Exception as error:
            if state is None and isinstance(error, InputError):  # a newer release wrote it
                raise
            raise NotResumable(f"its checkpoint cannot be used: {error}") from None
        self._info["resumed_at_step"] = max(0, self._first - setup.warmup)
        if earlier.info["versions"] != self._info["versions"]:
            self._warn("it was begun with other package versions than it was finished with")

    def finish(self) -> None:
        try:
            try:
                self._write_info("running")
                write_json(self._out / "district.json", district_json(self._setup))
                self._recorder.open()
                self._simulate()
            except (InputError, RunError, KeyboardInterrupt) as error:
                self._recorder.flush()
                failed = not isinstance(error, KeyboardInterrupt)
                self._write_info("failed" if failed else "interrupted", error=str(error))
                raise
            self._recorder.flush()
            started = perf_counter()
            recorded = Recorded.open(Run(self._out), self._kpi_folder, keep=True)
            settings = self._case.settings
            fuel = Fuel(self._setup.district, recorded)
            kpis = compute_kpis(recorded, settings.kpis, fuel.terms)
            write_json(self._out / SCORES, {"format": FULL_FORMAT} | self._scores.summary())
            if peak := write_pipe_results(self._setup, self._out):
                self._info["pump_peak"] = peak
                write_pipes_geojson(self._setup.district.topology, self._out)
            write_json(self._out / "kpis.json", kpis)
            self.spent["kpis"] = perf_counter() - started
            self._info["audit"] = self._audit.findings(self._loop.silent_wires())
            self._info["warnings"] += audit_warnings(self._info["audit"])
            self._info["warnings"] += warnings_for(kpis) + self._setup.forecasts.warnings()
            self._info["warnings"] += self._setup.warnings + self._setup.controllers.warnings()
            self._info["warnings"] += self._setup.plant.warnings()
            self._info["warnings"] += fuel.warnings(kpis.keys() - settings.kpis.keys())
            coupling_step_s = settings.time.step_s / settings.time.substeps
            self._info["warnings"] += heat_warnings(self._setup, recorded, coupling_step_s)
            self._write_info("done", seconds=self.spent)
            (self._out / NAME).unlink(missing_ok=True)
            shutil.rmtree(self._out / KPI_INPUTS, ignore_errors=True)
        except OSError as error:
            message = f"cannot write to {self._out}: {error.strerror or error}"
            with suppress(OSError):
                self._write_info("failed", error=message)
            raise RunError(
                f"{message}; mend that and give the command again with --resume"
            ) from None

    def _simulate(self) -> None:
        self._started = self._saved = perf_counter()
        self._before = dict(self.spent)
        self._audit.before_step(self._first)
        frozen = gc.get_freeze_count()
        if not frozen:
            gc.freeze()  # or each full collection walks every object that the imports made
        try:
            with stop_request() as self._stop:
                if self._first < self._setup.clock.steps:
                    self._loop.run(self._first, self._setup.clock.steps)
        finally:
            if not frozen:
                gc.unfreeze()
        self._count_time()

    def _count_time(self) -> None:
        seconds = {node.name: node.seconds for node in self._loop.nodes}
        seconds["mosaik"] = perf_counter() - self._started - sum(seconds.values())
        self.spent |= {name: self._before.get(name, 0) + own for name, own in seconds.items()}

    def _record(self, tick: int, rows: Sequence[Floats]) -> None:
        self._audit.after_step(tick, rows)
        part_done = tick >= self._setup.warmup and self._recorder.add(rows)
        stop = self._stop.is_set()
        if part_done or stop or perf_counter() - self._saved > _CHECKPOINT_S:
            self._save(tick + 1)
        if stop:
            raise KeyboardInterrupt(f"stopped; {self._out} goes on with --resume")
        if self._progress:
            self._progress(tick + 1, self._setup.clock.steps)

    def _save(self, tick: int) -> None:
        setup = self._setup
        self._recorder.flush()
        self._count_time()
        if self._can_save:
            try:
                if setup.district.external:
                    raise Unsaveable("mosaik simulators cannot give their state")
                state = {
                    "tick": tick,
                    "seconds": self.spent,
                    "controllers": setup.controllers.get_state(),
                    "plant": setup.plant.get_state(),
                    "grid": setup.flow.get_state(),
                    "grid_sensors": self._loop.grid_sensors.tolist(),
                    "recorder": self._recorder.get_state(),
                    "scores": self._scores.get_state(),
                    "audit": self._audit.get_state(),
                    "signals": self._signals,
                    "kpi_inputs": self._kpi_inputs,
                }
                with replacing(self._out / NAME) as draft:
                    draft.write_bytes(pack_state(state))
            except Unsaveable as cause:
                self._can_save = False
                self._warn(f"no checkpoints are made, because {cause}")
        self._write_info("running")
        self._saved = perf_counter()

    def _warn(self, text: str) -> None:
        self._info["warnings"].append(text)

    def _write_info(self, status: str, **more: Any) -> None:
        now = {"steps_done": self._recorder.steps, "controllers": self._setup.controllers.summary()}
        write_json(self._out / "run.json", self._info | {"status": status} | now | more)


def _describe(case: Case, setup: Setup) -> dict[str, Any]:
    settings, time = case.settings, case.settings.time
    study, hashes = settings.model_dump(mode="json"), input_hashes(settings)
    warmup_days = setup.warmup / setup.clock.steps_per_day
    short = f"the data allow {warmup_days:g} of the {time.warmup_days} days of warm-up"
    reduced = {"format": FORMAT, "signals": all_signals(setup)._asdict()}
    return {
        "format": FULL_FORMAT,
        "status": "running",
        "scenario": case.scenario,
        "seed": settings.seed,
        "start": setup.clock.time(setup.warmup).isoformat(),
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
    } | ({} if settings.record == "all" else reduced)
