"""What one side writes: a step's values, its events and its state, all or nothing."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection, Table, delete, exc, func, insert, select, update

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.errors import InputError, RunError, Unsaveable
from cosim.execution.checkpoint import pack_state, unpack_state
from cosim.interfaces.live.database import Database
from cosim.interfaces.live.tables import EVENTS, STATE
from cosim.system.signing import sign, verify


class Journal:
    """Takes its side over from whoever had it; that process ends at its next commit.

    `tick` is the first step that has not been written.
    """

    def __init__(
        self, database: Database, side: str, clock: Clock, say: Callable[[str], None]
    ) -> None:
        self._database, self._side, self._clock, self._say = database, side, clock, say
        self._owner, self._can_save = uuid.uuid4().hex, True
        self._events: list[dict[str, Any]] = []
        self._said: dict[str, tuple[int, str]] = {}
        self._row = STATE.c.side == side
        self._label = f"live {side}"
        # One that has no key, or another, must fail before it ousts the one that is running.
        sign(None, self._label)
        stored = select(STATE.c.state).where(self._row)
        self._verified(database.transact(lambda link: link.scalar(stored)))
        while (claimed := database.transact(self._claim)) is None:
            pass
        self.tick: int = claimed.next_tick
        self._saved = self._verified(claimed.state)

    def _verified(self, signed: bytes | None) -> bytes | None:
        """Unpickling runs code, and the plant can write to the database too."""
        try:
            return None if signed is None else bytes(verify(signed.decode(), self._label))
        except (InputError, UnicodeError):
            raise self._unreadable(
                "it is damaged, or was signed with another cosim/controller-state.key"
            ) from None

    def _unreadable(self, cause: object) -> InputError:
        fix = "give another --database"
        if self._side == "controller":  # unlike a plant, it can begin afresh in mid-run
            drop = f"UPDATE {STATE.name} SET state = NULL WHERE side = 'controller'"
            fix = f"to go on without it: {drop}"
        return InputError(
            f"cannot read the {self._side}'s state in {self._database.name}: {cause}; {fix}"
        )

    def _claim(self, link: Connection) -> Any:
        if not link.execute(update(STATE).where(self._row).values(owner=self._owner)).rowcount:
            try:
                link.execute(insert(STATE).values(side=self._side, owner=self._owner, next_tick=0))
            except exc.IntegrityError:  # a twin was quicker
                link.rollback()
                return None
        return link.execute(select(STATE).where(self._row)).one()

    @contextmanager
    def restoring(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise self._unreadable(error) from None

    def restore(self) -> dict[str, Any] | None:
        with self.restoring():
            return None if self._saved is None else unpack_state(self._saved, STATE.name)

    def pack(self, tick: int, get_state: Callable[[], dict[str, Any]]) -> bytes | None:
        if not self._can_save:
            return None
        try:
            return sign(pack_state(get_state()), self._label).encode()
        except Unsaveable as cause:
            self._can_save = False
            self.note(tick, "unsaved", f"the state is no longer kept, because {cause}")
            return None

    def note(self, tick: int, kind: str, detail: str, count: int = 1) -> None:
        """An event, stored with the next commit. One that repeats step by step is shown once."""
        time = self._clock.time(tick)
        # A controller's message may hold what a text column refuses.
        detail = detail.encode(errors="backslashreplace").decode().replace("\0", "\\0")
        row = {"time_s": time.timestamp(), "kind": kind, "count": count, "detail": detail}
        self._events.append(row | {"side": self._side})
        if self._said.get(kind) != (tick - 1, detail):
            self._say(f"{time:%Y-%m-%d %H:%M:%S} UTC {kind}: {detail}")
        self._said[kind] = tick, detail

    def commit(
        self, tick: int, table: Table, names: Sequence[str], values: Floats, state: bytes | None
    ) -> None:
        """Without `state`, the stored one stays."""
        time_s = self._clock.time(tick).timestamp()
        rows = [
            {"time_s": time_s, "signal": name, "value": value}
            for name, value in zip(names, values.tolist(), strict=True)
        ]
        mine = self._row & (STATE.c.owner == self._owner)
        changes = {"next_tick": tick + 1} | ({} if state is None else {"state": state})

        def write(link: Connection) -> None:
            advance = update(STATE).where(mine, STATE.c.next_tick <= tick).values(changes)
            if link.execute(advance).rowcount:
                link.execute(delete(table).where(table.c.time_s == time_s))
                for target, own in ((table, rows), (EVENTS, self._events)):
                    if own:
                        link.execute(insert(target), own)
            elif link.scalar(select(STATE.c.side).where(mine)) is None:
                raise RunError(f"another {self._side} has taken over {self._database.name}")

        self._note_outages(tick)
        self._database.transact(write)
        self._events, self.tick = [], tick + 1

    def _note_outages(self, tick: int) -> None:
        while self._database.outages:
            self.note(tick, "reconnected", self._database.outages.pop(0))

    def finish(self) -> dict[str, int]:
        """Stores the last events, and gives this side's count of each kind over the whole run."""
        self._note_outages(self.tick)
        if self._events:
            self._database.transact(lambda link: link.execute(insert(EVENTS), self._events))
        query = select(EVENTS.c.kind, func.sum(EVENTS.c["count"])).group_by(EVENTS.c.kind)
        query = query.where(
            EVENTS.c.side == self._side, EVENTS.c.time_s >= self._clock.start.timestamp()
        )
        counts = self._database.transact(lambda link: link.execute(query).all())
        return {kind: int(count) for kind, count in sorted(counts)}
