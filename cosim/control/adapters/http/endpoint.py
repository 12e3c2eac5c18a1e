"""Requests to one server. `http.client` follows no redirect and uses no proxy."""

import os
from contextlib import suppress
from functools import cache
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from multiprocessing.connection import wait
from time import monotonic
from urllib.parse import urlsplit

from cosim.control.adapters.http import protocol
from cosim.errors import InputError

_CONNECT_S = 5.0
# A step cannot be sent twice, so a connection is dropped well before a server would close it.
_REUSE_S = 1.0


class RemoteError(RuntimeError):
    """`status` is the server's HTTP status, or None if it gave no usable answer."""

    def __init__(self, text: str, status: int | None = None) -> None:
        super().__init__(text)
        self.status = status


class Endpoint:
    def __init__(self, url: str) -> None:
        if set(url) & set("@?#"):  # not repeated in the message: it may hold a secret
            raise InputError(
                "a controller's URL takes no user, password, query or fragment; "
                "put a token in the environment variable COSIM_TOKEN"
            )
        try:
            parts = urlsplit(url)
            self._host, port = parts.hostname or "", parts.port
            if not self._host or not all("!" <= letter <= "~" for letter in url):
                raise ValueError
        except ValueError:
            raise InputError(f"'{url}' is no URL; write it as http://127.0.0.1:8750") from None
        self.url, self._prefix = url, parts.path.rstrip("/")
        self._kind = HTTPSConnection if parts.scheme == "https" else HTTPConnection
        self._port = self._kind.default_port if port is None else port
        self._idle: list[tuple[HTTPConnection, float]] = []

    def ask(
        self, method: str, path: str, message: protocol.Message | None, timeout_s: float | None
    ) -> protocol.Message:
        secret = protocol.token()
        headers = {"Authorization": f"Bearer {secret}"} if secret else {}
        body = None
        if message is not None:
            body, headers["Content-Type"] = protocol.dump(message), "application/json"
        try:
            status, data = self._exchange(method, self._prefix + path, body, headers, timeout_s)
        except (OSError, HTTPException, UnicodeError) as error:
            text = f"no answer from {self.url} ({type(error).__name__}: {error!s:.200})"
            raise RemoteError(protocol.redact(text, secret)) from None
        if status == 401:
            found = "refused the token" if secret else "needs a token"
            raise RemoteError(f"{self.url} {found}; set COSIM_TOKEN to the server's", status)
        if 300 <= status < 400:
            raise RemoteError(f"{self.url} redirects elsewhere; name the final URL", status)
        try:
            if len(data) > protocol.MAX_BODY_BYTES:
                raise ValueError(f"it is larger than {protocol.MAX_BODY_BYTES >> 20} MiB")
            reply = protocol.parse(data)
        except ValueError as error:
            text = f"{self.url} sent a reply (HTTP {status}) outside the protocol: {error}"
            raise RemoteError(f"{text}; see docs/remote.md", status) from None
        if status != 200:
            cause = protocol.redact(str(reply.get("error", "no cause given")), secret)[-20_000:]
            lead = {422: "refuses: ", 500: "reports that the controller raised:\n"}
            said = lead.get(status, f"answered HTTP {status}: ")
            raise RemoteError(f"{self.url} {said}{cause}", status)
        return reply

    def _exchange(
        self,
        method: str,
        path: str,
        body: bytes | None,
        headers: dict[str, str],
        timeout_s: float | None,
    ) -> tuple[int, bytes]:
        connection = self._reuse() or self._kind(
            self._host, self._port, timeout=min(_CONNECT_S, timeout_s or _CONNECT_S)
        )
        try:
            if connection.sock is None:
                connection.connect()  # sets TCP_NODELAY
            connection.sock.settimeout(timeout_s)
            connection.request(method, path, body, headers)
            # In short waits, between which a watchdog that has no signal can interrupt.
            while timeout_s is None and not _readable(connection, 0.1):
                pass
            with connection.getresponse() as response:
                data = response.read(protocol.MAX_BODY_BYTES + 1)
                reusable = response.isclosed() and not response.will_close
        except BaseException:  # also an interrupted step, whose late reply nobody may read
            connection.close()
            raise
        if reusable:
            self._idle.append((connection, monotonic()))
        else:
            connection.close()
        return response.status, data

    def _reuse(self) -> HTTPConnection | None:
        with suppress(IndexError):
            while True:
                connection, since = self._idle.pop()
                # An idle connection with something to read has been closed by the server.
                if monotonic() - since < _REUSE_S and not _readable(connection, 0):
                    return connection
                connection.close()
        return None


def _readable(connection: HTTPConnection, timeout_s: float) -> bool:
    return bool(wait([connection.sock], timeout_s))


def endpoint(url: str) -> Endpoint:
    """Shared by the controllers of a process, but not with a forked child."""
    return _endpoint(url, os.getpid())


@cache
def _endpoint(url: str, process_id: int) -> Endpoint:
    return Endpoint(url)
