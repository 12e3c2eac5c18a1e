"""The field side: the simulated plant and grid, in the place of a building system."""

from time import monotonic, time
from typing import Any

import numpy as np
from sqlalchemy import select

from cosim.arrays import Floats
from cosim.errors import InputError
from cosim.execution.former_signals import FormerSignals
from cosim.execution.setup import Setup
from cosim.interfaces.live.data_points import DataPoints
from cosim.interfaces.live.database import Database
from cosim.interfaces.live.journal import Journal
from cosim.interfaces.live.pace import Pace
from cosim.interfaces.live.tables import MEASUREMENTS, SETPOINTS


class FieldSide:
    def __init__(
        self, setup: Setup, points: DataPoints, database: Database, journal: Journal, pace: Pace
    ) -> None:
        self._setup, self._points, self._database = setup, points, database
        self._journal, self._pace, self._sensors = journal, pace, points.start
        if (state := journal.restore()) and state["tick"] == journal.tick - 1:
            with journal.restoring():
                state = FormerSignals(setup).field(state)
                setup.plant.set_state(state["plant"])
                setup.flow.set_state(state["grid"])
            self._sensors = np.array(state["sensors"])
        elif journal.tick:
            raise InputError(
                f"{database.name} holds no state of the simulated plant, so it cannot go on; "
                "give another --database"
            )
        elif database.transact(lambda link: link.execute(select(MEASUREMENTS).limit(1)).first()):
            raise InputError(
                f"{database.name} holds a plant's measurements, which --field would overwrite; "
                "give another --database"
            )

    def run(self) -> None:
        """The measurements at the end of the last step are the last that it writes."""
        journal, clock, points, pace = self._journal, self._setup.clock, self._points, self._pace
        while (tick := journal.tick) <= clock.steps:
            began = monotonic()
            if tick:
                self._advance(tick - 1, self._await(tick - 1))
            if pace.speed is not None:
                pace.sleep(began + clock.step_s / pace.speed - monotonic() if tick else 0)
            else:
                pace.sleep(clock.time(tick).timestamp() - time())
            state = journal.pack(tick, self._get_state)
            journal.commit(tick, MEASUREMENTS, points.sensors, self._sensors[points.slots], state)

    def _await(self, tick: int) -> Floats:
        """The setpoints of this step, or the safe ones if they do not come in time."""
        clock, database, pace = self._setup.clock, self._database, self._pace
        query = select(SETPOINTS.c.signal, SETPOINTS.c.value)
        query = query.where(SETPOINTS.c.time_s == clock.time(tick).timestamp())
        since, outages = monotonic(), len(database.outages)
        while True:
            rows = database.transact(lambda link: link.execute(query).all())
            given = {name: value for name, value in rows if type(value) is float}
            setpoints = np.array([given.get(name, np.nan) for name in self._points.setpoints])
            if np.isfinite(setpoints).all():
                return setpoints
            if len(database.outages) > outages:  # the controller was cut off as well
                since, outages = monotonic(), len(database.outages)
            over = not pace.simulated and time() >= clock.time(tick + 1).timestamp()
            if over or monotonic() - since >= pace.wait_s:
                self._journal.note(tick, "safe", "no setpoints came in time")
                return self._points.safe
            pace.pause(since)

    def _advance(self, tick: int, setpoints: Floats) -> None:
        plant = self._setup.plant
        grid = self._setup.flow.step(plant.step(tick, setpoints))
        self._sensors = np.concatenate((plant.sensors, grid))

    def _get_state(self) -> dict[str, Any]:
        return {
            "tick": self._journal.tick,
            "plant": self._setup.plant.get_state(),
            "grid": self._setup.flow.get_state(),
            "sensors": self._sensors.tolist(),
        }
