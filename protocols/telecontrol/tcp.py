"""Connections that hand on their bytes, and a port that takes them."""

import asyncio
import socket
import time
from collections import deque
from collections.abc import Callable
from typing import Any, Self, cast

from protocols.errors import FrameError
from protocols.ports import OnClient, notice_dead_peer

MOST_CLIENTS, IDLE_S = 32, 30.0  # of one port
_UNSENT_BYTES, _MOST_DELAYED = 4_000_000, 1000


class Connection(asyncio.BufferedProtocol):
    """Either end of a TCP connection.

    It reads `chunk` bytes at a time, so that a flood from one peer leaves the others a turn.
    """

    def __init__(self, chunk: int) -> None:
        self._chunk = memoryview(bytearray(chunk))
        self._delayed: deque[Callable[[], None]] = deque()
        self.peer = ""
        self.close_reason = ""  # empty while it is open
        self.heard_s = time.monotonic()
        self.on_open: Callable[[], None] = lambda: None
        self.on_close: Callable[[], None] = lambda: None
        self.on_client: OnClient = str

    def feed(self, data: bytes) -> None:
        """A `FrameError` ends the connection."""
        raise NotImplementedError

    def opened(self) -> None:
        pass

    def closed(self) -> None:
        pass

    def write(self, data: bytes) -> None:
        if self.close_reason:
            return
        self._transport.write(data)
        if self._transport.get_write_buffer_size() > _UNSENT_BYTES:
            self.close("it has stopped reading")

    def later(self, delay_s: float, work: Callable[[], None]) -> None:
        """In the order of the calls, whatever their delays."""
        if not (delay_s or self._delayed):
            work()
        elif len(self._delayed) < _MOST_DELAYED:
            self._delayed.append(work)
            asyncio.get_running_loop().call_later(delay_s, self._do_oldest)

    def _do_oldest(self) -> None:
        if not self.close_reason:
            self._delayed.popleft()()

    def close(self, reason: str) -> None:
        if not self.close_reason:
            self.close_reason = reason
            self._transport.abort()
            self.closed()
            self.on_close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.peer = "{}:{}".format(*transport.get_extra_info("peername") or ("", 0))
        notice_dead_peer(transport.get_extra_info("socket"))
        self.opened()
        self.on_open()

    def connection_lost(self, error: Exception | None) -> None:
        self.close("it has closed the connection")

    def get_buffer(self, sizehint: int) -> Any:
        return self._chunk

    def buffer_updated(self, size: int) -> None:
        self.heard_s = time.monotonic()
        self.on_client(self.peer.rpartition(":")[0])
        try:
            self.feed(bytes(self._chunk[:size]))
        except FrameError as error:
            self.close(str(error))


class Server:
    """A port that gives each client a session.

    While it is down, a new connection is closed at once. So is one past `MOST_CLIENTS`, unless
    another has been silent for `IDLE_S` and makes room for it.
    """

    def __init__(
        self, sock: socket.socket, session: Callable[[], Connection], on_client: OnClient = str
    ) -> None:
        self._socket, self._session, self._on_client, self._down = sock, session, on_client, False
        self._clients: set[Connection] = set()

    async def __aenter__(self) -> Self:
        self._server = await asyncio.get_running_loop().create_server(
            self._accept, sock=self._socket
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        self.set_down(True)

    def set_down(self, down: bool) -> None:
        self._down = down
        for client in list(self._clients) if down else ():
            client.close("the outstation is down")

    def _accept(self) -> Connection:
        client = self._session()

        def admit() -> None:
            self._clients.add(client)
            if self._down:
                client.close("the outstation is down")
            elif len(self._clients) > MOST_CLIENTS:
                quietest = min(self._clients, key=lambda other: other.heard_s)
                is_idle = time.monotonic() - quietest.heard_s > IDLE_S
                (quietest if is_idle else client).close("there is no room")

        client.on_open, client.on_close = admit, lambda: self._clients.discard(client)
        client.on_client = self._on_client
        return client
