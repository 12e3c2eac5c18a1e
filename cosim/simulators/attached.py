"""Starts an attached simulator, and stands between it and mosaik.

mosaik only logs a remote simulator's error, and waits for ever on one that has gone. So every call
passes through here, and a failure is kept with the simulator's own words.
"""

import asyncio
from contextlib import suppress
from typing import Any

from mosaik.proxies import BaseProxy, LocalProxy, RemoteProxy
from mosaik.starters import ConnectStarter, Starter
from mosaik_api_v3.connection import Channel, RemoteException

from cosim.district.external_simulators import ExternalSimulator
from cosim.errors import InputError, RunError
from cosim.plugins import user_traceback
from cosim.simulators.command import run_command, split_command
from cosim.system.child_process import GRACE_S, Child, ChildLost

START_S = 120.0
_LOOK_S = 0.05


class _Reader:
    """Tells mosaik's channel of any end of the stream in the one way that it understands."""

    def __init__(self, stream: asyncio.StreamReader) -> None:
        self._stream, self.ended = stream, False

    async def readexactly(self, count: int) -> bytes:
        with suppress(OSError, EOFError):
            data = await self._stream.readexactly(count)
            if not self.ended:
                return data
        self.ended = True
        raise asyncio.IncompleteReadError(b"", count)


class _Unreadable(Exception):
    """The simulator sent what mosaik's protocol does not allow."""


def _channel(reader: _Reader, writer: asyncio.StreamWriter, name: str) -> Any:
    """mosaik's channel stops reading at a message that it cannot decode, and tells nobody."""
    channel = Channel(reader, writer, name=name)

    def fail_requests(task: asyncio.Task[None]) -> None:
        if task.cancelled() or not (error := task.exception()):
            return
        reader.ended = True
        cause = f"mosaik cannot read its answer ({type(error).__name__}: {error})"
        for request in waiting:
            if not request.done():
                request.set_exception(_Unreadable(cause))

    waiting = channel._outgoing_request_futures.values()
    channel._receiver_task.add_done_callback(fail_requests)
    return channel


class Attached(Starter, BaseProxy):  # type: ignore[misc]
    """`failure` is the first one. `got` holds the entities and attributes that inputs reached."""

    api_version = None

    def __init__(self, simulator: ExternalSimulator) -> None:
        self.simulator, self.sid = simulator, f"attached-{simulator.name}"
        self.failure = ""
        self.got: set[tuple[str, str]] = set()
        self._proxy: Any = None
        self._child: Child | None = None
        self._link: tuple[_Reader, asyncio.StreamWriter] | None = None

    @classmethod
    def from_starter_config(cls, starter_config: Any) -> None:
        """No entry of a mosaik configuration stands for this starter."""

    async def start(self, sim_id: str, mosaik_remote: Any, mosaik_config: Any) -> "Attached":
        settings = self.simulator.settings
        if settings.cmd:
            stream, writer = await self._launch(settings.cmd)
        elif settings.connect:
            stream, writer = await _connect(settings.connect)
        else:
            self._proxy = LocalProxy(self.simulator.kind(), mosaik_remote)
            return self
        self._link = _Reader(stream), writer
        self._proxy = RemoteProxy(_channel(*self._link, sim_id), mosaik_remote)
        return self

    async def _launch(self, cmd: str) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        links: list[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = []
        server = await asyncio.start_server(lambda *link: links.append(link), "127.0.0.1", 0)
        try:
            words = split_command(cmd, f"127.0.0.1:{server.sockets[0].getsockname()[1]}")
            self._child, ended = Child(run_command, words), ""
            for _ in range(round(START_S / _LOOK_S)):
                await asyncio.sleep(_LOOK_S)
                if links:
                    return links[0]
                # A launcher may end well, and leave the simulator running.
                ended = ended or self._last_words(0)
                if _ended_badly(ended):
                    raise InputError(ended)
            late = f"it did not connect to %(addr)s within {START_S:g} s"
            raise InputError(f"{late}; {ended}" if ended else late)
        finally:
            server.close()

    def _last_words(self, wait_s: float) -> str:
        with suppress(ChildLost):
            if self._child and self._child.poll(wait_s):
                return str(self._child.receive(0))
        return ""

    @property
    def meta(self) -> Any:
        return self._proxy.meta

    async def init(self, sid: str, **given: Any) -> Any:
        return await self._call("init", lambda: self._proxy.init(sid, **given))

    async def send(self, request: Any) -> Any:
        name, arguments, _ = request
        if name == "step":
            self.got.update((eid, attr) for eid, own in arguments[1].items() for attr in own)
        return await self._call(name, lambda: self._proxy.send(request))

    async def _call(self, name: str, call: Any) -> Any:
        try:
            if self._link and self._link[0].ended:
                raise ConnectionError
            return await call()
        except asyncio.CancelledError:
            if self._link:  # the channel would trip over the late answer
                self._link[0].ended = True
            raise
        except (Exception, SystemExit) as error:
            self.failure = self.failure or f"in {name}(): {self._cause(error)}"
            raise RunError(self.failure) from None

    def _cause(self, error: BaseException) -> str:
        if isinstance(error, _Unreadable):
            return str(error)
        if isinstance(error, RemoteException):
            trace = "".join(map(str, error.further_args))
            if len(str(error.remote_type)) == 1:  # plain text, which mosaik splits into letters
                return f"{error.remote_type}{error.remote_msg}{trace}"
            return f"{error.remote_type}: {error.remote_msg}\n{trace}".strip()
        if self._link and (self._link[0].ended or isinstance(error, OSError)):
            return self._last_words(2 * GRACE_S) or "it closed its connection; see its own output"
        return f"{type(error).__name__}: {error}\n{user_traceback(error)}"

    async def stop(self) -> None:
        """Never raises, so that the others are stopped too. It may be called again."""
        proxy, self._proxy = self._proxy, None
        listening = self._link and not self._link[0].ended
        if proxy and self._link:
            with suppress(OSError):  # which a timeout is too
                await asyncio.wait_for(proxy.stop(), GRACE_S)
            self._link[1].close()
        elif proxy:
            with suppress(RunError):
                await self._call("finalize", proxy.stop)
        if self._child:
            if proxy:
                ended = self._last_words(5 * GRACE_S)  # time for its `finalize`
                if listening and _ended_badly(ended):
                    self.failure = self.failure or f"in finalize(): {ended}"
            self._child.end(0)
            self._child = None


def _ended_badly(last_words: str) -> bool:
    return bool(last_words) and not last_words.startswith(f"its {ChildLost(0, False)}")


async def _connect(address: str) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    parsed = ConnectStarter.from_addr_string(address)
    try:
        return await asyncio.wait_for(asyncio.open_connection(parsed.host, parsed.port), START_S)
    except OSError as error:
        raise InputError(f"cannot connect to {address}: {str(error) or 'no answer'}") from None
