"""A controller class that forwards every call to a server."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any

from cosim.control.adapters.http import protocol
from cosim.control.adapters.http.endpoint import RemoteError, endpoint
from cosim.control.interface import Building, Controller, DistrictController, Observation
from cosim.errors import InputError

_HANDSHAKE_S, _STATE_S, _CLOSE_S = 10.0, 120.0, 0.5
_FRESH_S = (
    2.0  # one handshake serves a run's controllers, yet another server may take the port later
)
_classes: dict[str, tuple[type, float]] = {}


def controller_class(url: str) -> type:
    """A Controller or a DistrictController, as the server at `url` says."""
    if url in _classes and monotonic() - _classes[url][1] < _FRESH_S:
        return _classes[url][0]
    with _as_input_error():
        reply = endpoint(url).ask("GET", "/", None, _HANDSHAKE_S)
    if reply.get("protocol") != "cosim-controller":
        raise InputError(f"{url} is no controller server; check the address and the port")
    if reply.get("version") != protocol.VERSION:
        raise InputError(
            f"{url} speaks version {reply.get('version')!r:.20} of the protocol and this cosim "
            f"version {protocol.VERSION}; update the older one"
        )
    if reply.get("kind") not in ("building", "district"):
        raise InputError(f"{url} must give its 'kind' as 'building' or 'district'")
    parent = Controller if reply["kind"] == "building" else DistrictController
    kind = type("RemoteController", (_Remote, parent), {"_url": url})
    _classes[url] = kind, monotonic()
    return kind


@contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except RemoteError as error:
        fix = "; start the server (cosim serve-controller CONTROLLER) or correct the URL"
        raise InputError(f"{error}{fix if error.status is None else ''}") from None


class _Remote:
    """Set-up and steps have no time limit here: the supervisor interrupts them."""

    _url: str

    def __init__(self, /, **options: Any) -> None:
        self._path: str | None = None
        for name, value in options.items():
            if not _survives_json(value):
                raise InputError(f"the option '{name}' cannot be sent as JSON; put it in quotes")
        with _as_input_error():
            reply = endpoint(self._url).ask("POST", "/sessions", {"options": options}, None)
        session = reply.get("session")
        if not isinstance(session, str) or not re.fullmatch(r"[A-Za-z0-9_-]{1,128}", session):
            raise self._malformed("session", "1 to 128 letters, digits, - or _")
        self._path = f"/sessions/{session}"
        with self._starting():
            self.period_s = self._seconds(reply, "period_s", 1)

    def setup(self, site: Building, /) -> None:
        with self._starting():
            reply = self._call("setup", {"site": protocol.write_site(site)}, None)
            horizon_s = self._seconds(reply, "horizon_s", 0)
            for key in protocol.NAME_LISTS:
                names = reply.get(key, [])
                if not isinstance(names, list) or not all(isinstance(n, str) for n in names):
                    raise self._malformed(key, "a list of names")
                setattr(self, key, tuple(names))
        self.horizon_s = Controller.horizon_s if horizon_s is None else horizon_s

    def step(self, obs: Observation) -> Any:
        reply = self._call("step", protocol.write_observation(obs), None)
        if "values" not in reply:
            raise RemoteError(f"{self._url} answered a step without 'values'; see docs/remote.md")
        return protocol.read_values(reply["values"])

    def get_state(self) -> Any:
        state = self._call("get-state", {}, _STATE_S).get("state")
        if not isinstance(state, str):
            raise RemoteError(f"{self._url} must give its 'state' as a string")
        return state

    def set_state(self, state: Any) -> None:
        with self._starting():
            self._call("set-state", {"state": state}, _STATE_S)

    def close(self) -> None:
        path, self._path = self._path, None
        if path:
            with suppress(Exception):  # the server may be gone; if not, the session expires
                endpoint(self._url).ask("DELETE", path, None, _CLOSE_S)

    def _call(
        self, action: str, message: protocol.Message, timeout_s: float | None
    ) -> protocol.Message:
        if self._path is None:
            raise RemoteError(f"the session with {self._url} is closed")
        return endpoint(self._url).ask("POST", f"{self._path}/{action}", message, timeout_s)

    @contextmanager
    def _starting(self) -> Iterator[None]:
        """Nobody else closes a controller that failed to start."""
        try:
            with _as_input_error():
                yield
        except BaseException:
            self.close()
            raise

    def _seconds(self, reply: protocol.Message, key: str, least: int) -> int | None:
        value = reply.get(key)
        if value is None:
            return None
        if type(value) not in (int, float) or not least <= value <= 1e9 or value % 1:
            raise self._malformed(key, f"whole seconds, from {least} to 1e9")
        return int(value)

    def _malformed(self, key: str, wanted: str) -> InputError:
        return InputError(f"{self._url} must give '{key}' as {wanted}; see docs/remote.md")


def _survives_json(value: Any) -> bool:
    try:
        return bool(json.loads(json.dumps(value, allow_nan=False)) == value)
    except (TypeError, ValueError):
        return False
