"""The controller instances of a server, one a session. Knows nothing of sockets."""

import copy
import secrets
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from cosim.control.adapters.http import protocol
from cosim.control.interface import DistrictController
from cosim.moved import former_paths, path_of
from cosim.plugins import check_options, user_traceback
from cosim.system import signing

MAX_SESSIONS = 4096
EXPIRY_S = 3600.0
ACTIONS = ("setup", "step", "get-state", "set-state")


class Refusal(Exception):
    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status


@dataclass
class _Session:
    controller: Any = None
    owners: list[str] = field(default_factory=list)  # class and site, once set up; today's first
    used: float = field(default_factory=monotonic)
    busy: threading.Lock = field(default_factory=threading.Lock)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise Refusal(400, f"the request lacks the field {error}") from None
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise Refusal(400, f"a field of the request has the wrong form: {error!s:.200}") from None


class Sessions:
    def __init__(self, kind: type, options: dict[str, Any]) -> None:
        self._kind, self._options = kind, options
        self._is_district = issubclass(kind, DistrictController)
        self._role = "district" if self._is_district else "building"
        self._open: dict[str, _Session] = {}
        self._lock = threading.Lock()  # guards the table; never held while a controller runs

    def handshake(self) -> protocol.Message:
        return {"protocol": "cosim-controller", "version": protocol.VERSION, "kind": self._role}

    def open(self, message: protocol.Message) -> protocol.Message:
        with _reading():
            options = copy.deepcopy(self._options) | message.get("options", {})
        check_options(self._kind, options)
        name, session = secrets.token_urlsafe(18), _Session()
        with session.busy:
            with self._lock:
                if len(self._open) >= MAX_SESSIONS:
                    raise Refusal(503, f"{MAX_SESSIONS} sessions are open; end a run first")
                self._open[name] = session
            try:
                session.controller = self._kind(**options)
            except BaseException:
                self.close(name)
                raise
        return {"session": name, "period_s": session.controller.period_s or None}

    def call(self, name: str, action: str, message: protocol.Message) -> protocol.Message:
        with self._lock:
            session = self._open.get(name)
            if session is None:
                raise Refusal(404, "no such session: it expired, or the server was restarted")
            if not session.busy.acquire(blocking=False):
                raise Refusal(409, "the session is still busy with an earlier request")
        try:
            return self._act(session, action, message)
        finally:
            session.used = monotonic()
            session.busy.release()

    def _act(self, session: _Session, action: str, message: protocol.Message) -> protocol.Message:
        controller = session.controller
        if (action == "setup") != (not session.owners):
            raise Refusal(409, "setup must be called first, and only once")
        if not session.owners:
            with _reading():
                site = protocol.read_site(message["site"], self._is_district)
            setattr(controller, self._role, site)
            controller.setup(site)
            paths = [path_of(self._kind), *former_paths(self._kind)]
            session.owners = [f"{path}:{site.name}" for path in paths]
            lists = {key: list(getattr(controller, key)) for key in protocol.NAME_LISTS}
            return {"horizon_s": int(controller.horizon_s), **lists}
        if action == "step":
            with _reading():
                obs = protocol.read_observation(message)
            return {"values": protocol.write_values(controller.step(obs))}
        if action == "get-state":
            return {"state": signing.sign(controller.get_state(), session.owners[0])}
        with _reading():
            text = str(message["state"])
        controller.set_state(signing.verify(text, *session.owners))
        return {}

    def close(self, name: str) -> threading.Thread | None:
        """Returns at once. The controller is closed when its current call, if any, has ended."""
        with self._lock:
            session = self._open.pop(name, None)
        if session is None:
            return None
        closing = threading.Thread(target=_close_controller, args=(session,), daemon=True)
        closing.start()
        return closing

    def expire(self) -> None:
        with self._lock:
            idle = {name: s.used for name, s in self._open.items() if not s.busy.locked()}
        for name, used in idle.items():
            if monotonic() - used > EXPIRY_S:
                self.close(name)

    def close_all(self, wait_s: float) -> None:
        deadline = monotonic() + wait_s
        for closing in [self.close(name) for name in list(self._open)]:
            if closing:
                closing.join(max(deadline - monotonic(), 0))


def _close_controller(session: _Session) -> None:
    with session.busy:
        try:
            if session.controller is not None:
                session.controller.close()
        except Exception as error:
            text = protocol.redact(user_traceback(error), protocol.token())
            print(f"warning: a controller failed to close:\n{text}", file=sys.stderr)
