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

from cosim.control.api import DistrictController
from cosim.plugins import check_options, user_traceback
from cosim.remote import sealing, wire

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
    owner: str | None = None  # class and site, once set up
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

    def handshake(self) -> wire.Message:
        return {"protocol": "cosim-controller", "version": wire.VERSION, "kind": self._role}

    def open(self, message: wire.Message) -> wire.Message:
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

    def call(self, name: str, action: str, message: wire.Message) -> wire.Message:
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

    def _act(self, session: _Session, action: str, message: wire.Message) -> wire.Message:
        controller = session.controller
        if (action == "setup") != (session.owner is None):
            raise Refusal(409, "setup must be called first, and only once")
        if session.owner is None:
            with _reading():
                site = wire.read_site(message["site"], self._is_district)
            setattr(controller, self._role, site)
            controller.setup(site)
            session.owner = f"{self._kind.__module__}:{self._kind.__qualname__}:{site.name}"
            return {"horizon_s": int(controller.horizon_s), "outputs": list(controller.outputs)}
        if action == "step":
            with _reading():
                obs = wire.read_observation(message)
            return {"values": wire.write_values(controller.step(obs))}
        if action == "get-state":
            return {"state": sealing.seal(controller.get_state(), session.owner)}
        with _reading():
            text = str(message["state"])
        controller.set_state(sealing.unseal(text, session.owner))
        return {}

    def close(self, name: str) -> threading.Thread | None:
        """Returns at once. The controller is closed when its current call, if any, has ended."""
        with self._lock:
            session = self._open.pop(name, None)
        if session is None:
            return None
        closing = threading.Thread(target=_dismiss, args=(session,), daemon=True)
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


def _dismiss(session: _Session) -> None:
    with session.busy:
        try:
            if session.controller is not None:
                session.controller.close()
        except Exception as error:
            text = wire.redact(user_traceback(error), wire.token())
            print(f"warning: a controller failed to close:\n{text}", file=sys.stderr)
