"""The connection: transactions that outlast an outage, and messages without the password."""

import re
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from time import monotonic
from typing import Any, TypeVar

from sqlalchemy import URL, Connection, create_engine, event, exc, make_url, text

from cosim.errors import InputError, RunError
from cosim.interfaces.live.pace import Pace

T = TypeVar("T")

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 5.0
# Without these, a pulled cable blocks a query for as long as the system's TCP cares to wait.
_LIBPQ = {"connect_timeout": 10, "keepalives_idle": 10, "tcp_user_timeout": 30_000}
# libpq gives no error code for a refused login or a bad option.
_REFUSED = re.compile(r"authentication failed|no password|does not exist|pg_hba|: invalid ")
# SQLite refuses at once where waiting could deadlock, as when both sides open a new file.
_BRIEF_LOCK_S = 5.0
# A link can die with neither end told. The server then keeps our locks, and we get no answer.
_ORPHAN_S, _ANSWER_S = 10.0, 30.0
_LOOK_S, _LAST_WRITE_S = 0.1, 1.0
# For one transaction only, so that a pooler hands them to nobody else.
_LIMITS = text(
    "SELECT set_config('application_name', 'cosim live', true), "
    "set_config('lock_timeout', :ms, true), "
    "set_config('idle_in_transaction_session_timeout', :ms, true)"
)
# No timeout of the server covers a link that died between the messages of one statement.
_END_ORPHANS = text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
    "WHERE application_name = 'cosim live' AND datname = current_database() "
    "AND usename = session_user AND wait_event = 'ClientRead' AND xact_start IS NOT NULL "
    "AND state_change < now() - :s * interval '1 second'"
)
_EXAMPLE = "write it as sqlite:///live.db or postgresql://USER@HOST/DATABASE"


class _NoAnswer(Exception):
    pass


class Database:
    """`outages` gathers a line for each lost connection that has come back."""

    def __init__(self, address: str, pace: Pace, say: Callable[[str], None]) -> None:
        url = _parse(address)
        self._pace, self._say, self._reached = pace, say, False
        self._sqlite = url.get_backend_name() == "sqlite"
        hidden = [v for k, own in url.normalized_query.items() if "pass" in k for v in own]
        self._secrets = [secret for secret in (url.password, *hidden) if secret]
        self.name = url.set(query={}).render_as_string(hide_password=True)
        self.outages: list[str] = []
        timeouts = {key: value for key, value in _LIBPQ.items() if key not in url.query}
        try:
            self._engine = create_engine(
                url, connect_args=timeouts if url.drivername == "postgresql+psycopg" else {}
            )
        except ImportError as error:
            fix = f"install {error.name}"
            if url.drivername == "postgresql+psycopg":
                fix = "install it with: pip install 'district-cosim[postgres]'"
            raise InputError(f"--database: the driver for {self.name} is missing; {fix}") from None
        except (exc.ArgumentError, ValueError, TypeError) as error:
            raise InputError(f"--database: {self._cause(error)}; {_EXAMPLE}") from None
        if self._engine.dialect.is_async:
            raise InputError(f"--database: {url.drivername} is an asyncio driver; {_EXAMPLE}")
        if self._sqlite:
            event.listen(self._engine, "connect", _let_readers_in)

    def close(self) -> None:
        self._engine.dispose()

    def transact(self, work: Callable[[Connection], T]) -> T:
        """`work` must bear repeating: a connection can be lost after the commit went through."""
        pause_s, since, first_cause = _FIRST_PAUSE_S, monotonic(), ""
        answer_s, again = _ANSWER_S, False
        while True:
            try:
                result = self._attempt(work, answer_s, again)
                break
            except _NoAnswer:
                cause, passing = f"no answer within {answer_s:g} s", True
                answer_s *= 2  # the query may just be a long one
            except exc.SQLAlchemyError as error:
                cause, passing = self._cause(error), self._may_pass(error)
            if not self._reached and (
                not passing or _REFUSED.search(cause) or monotonic() - since > self._pace.wait_s
            ):
                raise InputError(f"--database: cannot use {self.name}: {cause}")
            if not passing:
                raise RunError(f"{self.name}: {cause}")
            if not first_cause and not (self._sqlite and monotonic() - since < _BRIEF_LOCK_S):
                first_cause = cause
                self._say(f"no connection to {self.name}, trying again: {cause}")
            self._engine.dispose()
            self._pace.sleep(pause_s)
            pause_s, again = min(2 * pause_s, _LONGEST_PAUSE_S), True
        self._reached = True
        if first_cause:
            self.outages.append(f"after {monotonic() - since:.1f} s: {first_cause}")
        return result

    def _attempt(self, work: Callable[[Connection], T], answer_s: float, again: bool) -> T:
        """In a thread, since no driver can be relied on to give up, or to heed a signal."""
        outcome: Future[T] = Future()
        given_up = threading.Event()

        def run() -> None:
            try:
                with self._engine.begin() as link:
                    if self._engine.dialect.name == "postgresql":
                        link.execute(_LIMITS, {"ms": str(round(1000 * _ORPHAN_S))})
                        if again:
                            link.execute(_END_ORPHANS, {"s": _ORPHAN_S})
                    result = work(link)
                    if given_up.is_set():  # a later attempt has taken its place
                        raise _NoAnswer
                outcome.set_result(result)
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        since = monotonic()
        try:
            while not wait([outcome], _LOOK_S).done:
                if self._pace.stop.is_set() and monotonic() - since > _LAST_WRITE_S:
                    raise KeyboardInterrupt
                if monotonic() - since > answer_s:
                    raise _NoAnswer
        finally:
            given_up.set()
        return outcome.result()

    def _may_pass(self, error: exc.SQLAlchemyError) -> bool:
        if not isinstance(error, exc.DBAPIError):
            return False
        if self._sqlite:  # it calls nearly every error operational
            return "is locked" in str(error.orig)
        lost = isinstance(error, exc.OperationalError | exc.InterfaceError)
        return lost or error.connection_invalidated

    def _cause(self, error: Exception) -> str:
        cause = str(getattr(error, "orig", None) or error)
        for secret in self._secrets:
            cause = cause.replace(secret, "***")
        return cause.strip().partition("\n")[0]


def _parse(address: str) -> URL:
    """What cannot be parsed is not repeated, since it may hold a password."""
    try:
        url = make_url(address)
    except (exc.ArgumentError, ValueError):
        raise InputError(f"--database: this is no database URL; {_EXAMPLE}") from None
    if url.get_backend_name() == "sqlite":
        if url.database in (None, "", ":memory:"):
            raise InputError(f"--database: SQLite needs a file; {_EXAMPLE}")
    elif address.count("@") > (url.username is not None):
        raise InputError("--database: write @ as %40 and / as %2F in a user name or password")
    if url.drivername in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    return url


def _let_readers_in(connection: Any, _: Any) -> None:
    connection.execute("PRAGMA journal_mode=WAL")
