"""The controller side: measurements in, setpoints out, once a step."""

from time import monotonic, time

import numpy as np
from sqlalchemy import Connection, delete, func, insert, select

from cosim.arrays import Floats
from cosim.errors import InputError, RunError
from cosim.execution.former_signals import FormerSignals
from cosim.execution.setup import Setup
from cosim.interfaces.live.data_points import DataPoints
from cosim.interfaces.live.database import Database
from cosim.interfaces.live.journal import Journal
from cosim.interfaces.live.measurements import MeasuredProfiles, read
from cosim.interfaces.live.pace import Pace
from cosim.interfaces.live.tables import MEASUREMENTS, SETPOINTS, SIGNALS
from cosim.moved import current_keys

_GRACE_S = 5.0  # for a measurement that is taken on the step to arrive
_NAMED = 5


class ControllerSide:
    def __init__(
        self,
        setup: Setup,
        points: DataPoints,
        database: Database,
        journal: Journal,
        pace: Pace,
        max_age_s: float,
    ) -> None:
        self._setup, self._points, self._database = setup, points, database
        self._journal, self._pace, self._max_age_s = journal, pace, max_age_s
        self._past = MeasuredProfiles(database, setup, points, max_age_s)
        # The last step that the controllers saw, and the first whose setpoints are no leftovers.
        self._seen, self._current_from = -1, 0
        if state := journal.restore():
            with journal.restoring():
                own = current_keys(self, state)["controllers"]
                setup.controllers.set_state(FormerSignals(setup).controllers(own))
            self._seen, self._current_from = state["seen"], state["current_from"]
        self._safe = journal.tick > 0 and not self._current_from <= self._seen == journal.tick - 1
        database.transact(self._list_signals)

    def _list_signals(self, link: Connection) -> None:
        link.execute(delete(SIGNALS))
        link.execute(insert(SIGNALS), self._points.listing())

    def run(self) -> None:
        journal, steps = self._journal, self._setup.clock.steps
        while journal.tick < steps:
            self._past.learn(journal.tick - 1)  # after a restart this takes a while, so do it first
            tick = min(self._await(journal.tick), steps)
            if missed := tick - journal.tick:
                journal.note(journal.tick, "missed", f"{missed} steps had passed", missed)
            if tick == steps:
                return journal.commit(steps - 1, SETPOINTS, [], np.empty(0), None)
            self._step(tick)

    def _await(self, tick: int) -> int:
        """Waits for this step, and gives the one that it is by then."""
        clock, pace, column = self._setup.clock, self._pace, MEASUREMENTS.c.time_s
        due_s, since = clock.time(tick).timestamp(), monotonic()
        pace.sleep(0)
        while not pace.simulated and time() < due_s:
            pace.sleep(min(due_s - time(), 1.0))  # in pieces, as the wall clock may be set
        # The upper limit keeps out text, which SQLite sorts after all numbers.
        newest = select(func.max(column)).where(column.between(due_s, clock.end.timestamp()))
        while True:
            now_s = self._database.transact(lambda link: link.scalar(newest))
            if not pace.simulated:
                waited = time() >= due_s + min(_GRACE_S, clock.step_s / 2)
                now_s = time() if now_s is not None or waited else None
            if now_s is not None:
                return tick + max(0, int((now_s - due_s) // clock.step_s))
            pace.pause(since)

    def _step(self, tick: int) -> None:
        points, journal, controllers = self._points, self._journal, self._setup.controllers
        now = self._setup.clock.window(tick, tick + 1)
        values = read(self._database, points.sensors, points.is_state, now, self._max_age_s)[:, 0]
        if lacking := [points.sensors[n] for n in np.flatnonzero(np.isnan(values) & points.needed)]:
            more = f" and {len(lacking) - _NAMED} more" * (len(lacking) > _NAMED)
            return self._fail_safe(tick, f"no fresh value of {', '.join(lacking[:_NAMED])}{more}")
        self._past.learn(tick)
        sensors = np.full(len(points.start), np.nan)
        sensors[points.slots] = values
        try:
            setpoints = self._decide(tick, sensors)
        except (InputError, RunError) as error:
            self._fail_safe(tick, str(error))
            raise
        kept = {"seen": tick, "current_from": self._current_from}
        state = journal.pack(tick, lambda: kept | {"controllers": controllers.get_state()})
        if tick < self._current_from:
            return self._fail_safe(tick, "waiting for the controller's next period", state)
        if self._safe:
            self._safe = False
            journal.note(tick, "resumed", "the controller is in charge again")
        journal.commit(tick, SETPOINTS, points.setpoints, setpoints, state)

    def _decide(self, tick: int, sensors: Floats) -> Floats:
        controllers = self._setup.controllers
        if tick > self._seen + 1:
            current_from = controllers.catch_up(self._seen, tick, sensors)
            self._current_from = max(self._current_from, current_from)
        setpoints, row = controllers.step(tick, *np.split(sensors, [self._setup.plant.layout.size]))
        self._seen = tick
        if tick >= self._setup.warmup:
            counts = dict(zip(controllers.layout.district, row.tolist(), strict=False))
            if count := int(counts["controller_fallbacks"]):
                self._journal.note(tick, "fallback", self._fault(), count)
            if count := int(counts.get("guard_interventions", 0)):
                self._journal.note(tick, "guard", "the guard overruled the controller", count)
        return setpoints

    def _fault(self) -> str:
        last = self._setup.controllers.summary()["faults"][-1:]
        causes = (f"; last logged for {f['building']} at {f['time']}: {f['cause']}" for f in last)
        return "a controller failed" + "".join(causes)

    def _fail_safe(self, tick: int, cause: str, state: bytes | None = None) -> None:
        self._safe = True
        self._journal.note(tick, "safe", cause)
        self._journal.commit(tick, SETPOINTS, self._points.setpoints, self._points.safe, state)
