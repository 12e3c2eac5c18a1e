"""The HTTP face of `cosim serve-controller`: who may ask, how much, and which route."""

import hmac
import ipaddress
import re
import socket
import sys
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from time import monotonic
from typing import Any

from cosim.control.adapters.http import protocol
from cosim.control.adapters.http.sessions import ACTIONS, Refusal, Sessions
from cosim.errors import InputError
from cosim.plugins import user_traceback

MAX_CONNECTIONS = 512


def is_loopback(host: str) -> bool:
    """Names are not looked up: one that points here today may be anybody's."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Server(ThreadingTCPServer):
    """A thread for each connection, so that a hung step holds up only its own."""

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would share a busy port
    request_queue_size = 128

    def __init__(self, sessions: Sessions, host: str, port: int) -> None:
        self.sessions, self.token = sessions, protocol.token()
        if not self.token and not is_loopback(host):
            raise InputError(
                f"--host {host} can be reached from other machines; set the environment variable "
                "COSIM_TOKEN to a long secret, here and where the study runs"
            )
        self._places = threading.Semaphore(MAX_CONNECTIONS)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except (OSError, UnicodeError, TypeError) as error:
            raise InputError(
                f"cannot listen on {host}, port {port}: {getattr(error, 'strerror', error)}; "
                "choose another --host or --port (0 takes a free one)"
            ) from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}"

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._places.release()

    def service_actions(self) -> None:
        self.sessions.expire()


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 60

    def handle(self) -> None:
        with suppress(OSError):  # a client that gave up on a step
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        """A line for each step would bury what the controller prints."""

    def _serve(self) -> None:
        try:
            self._admit()
            body = self._body()
        except Refusal as refusal:
            self.close_connection = True
            self._send(refusal.status, self._error(str(refusal)))
            self._linger()
            return
        try:
            status, reply = 200, protocol.dump(self._route(body))
        except Refusal as refusal:
            status, reply = refusal.status, self._error(str(refusal))
        except InputError as error:
            status, reply = 422, self._error(str(error))
        except (Exception, SystemExit) as error:
            status, reply = 500, self._error(user_traceback(error))
        self._send(status, reply)

    do_GET = do_POST = do_DELETE = _serve

    def _admit(self) -> None:
        if "Origin" in self.headers:
            raise Refusal(403, "requests from web pages are refused")
        if self.server.token:
            given = self.headers.get("Authorization", "").encode(errors="replace")
            if not hmac.compare_digest(given, f"Bearer {self.server.token}".encode()):
                raise Refusal(401, "send the token as 'Authorization: Bearer TOKEN'")
        # Without a token, only this keeps out a page whose own name resolves to loopback.
        elif not is_loopback(re.sub(r":\d+$", "", self.headers.get("Host", "")).strip("[]")):
            raise Refusal(403, "without COSIM_TOKEN, name the server as localhost or 127.0.0.1")
        if self.command == "POST" and self.headers.get_content_type() != "application/json":
            raise Refusal(415, "send Content-Type: application/json")

    def _body(self) -> bytes:
        length = self.headers.get("Content-Length", "0")
        if "Transfer-Encoding" in self.headers or not re.fullmatch(r"[0-9]{1,18}", length):
            raise Refusal(411, "send the body whole, with a Content-Length")
        if int(length) > protocol.MAX_BODY_BYTES:
            raise Refusal(413, f"the body is larger than {protocol.MAX_BODY_BYTES >> 20} MiB")
        return self.rfile.read(int(length))

    def _route(self, body: bytes) -> protocol.Message:
        sessions = self.server.sessions
        try:
            message = protocol.parse(body) if self.command == "POST" else {}
        except ValueError as error:
            raise Refusal(400, f"the body cannot be read as JSON: {error}") from None
        match self.command, self.path.strip("/").split("/"):
            case "GET", [""]:
                return sessions.handshake()
            case "POST", ["sessions"]:
                return sessions.open(message)
            case "POST", ["sessions", name, action] if action in ACTIONS:
                return sessions.call(name, action, message)
            case "DELETE", ["sessions", name]:
                sessions.close(name)
                return {}
        raise Refusal(404, "no such route; the controller's URL has no path")

    def _error(self, text: str) -> bytes:
        text = protocol.redact(text, self.server.token)
        return protocol.dump({"error": text.encode(errors="backslashreplace").decode()})

    def _send(self, status: int, body: bytes) -> None:
        head = (
            f"HTTP/1.1 {status} {self.responses[status][0]}\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n"
            + ("WWW-Authenticate: Bearer\r\n" if status == 401 else "")
            + ("Connection: close\r\n" if self.close_connection else "")
        )
        self.wfile.write(f"{head}\r\n".encode() + body)  # one packet wakes the client once

    def _linger(self) -> None:
        """Closing with unread bytes would reset the connection and lose the refusal."""
        self.connection.shutdown(socket.SHUT_WR)
        self.connection.settimeout(1)
        deadline = monotonic() + 1
        while monotonic() < deadline and self.connection.recv(2**16):
            pass
