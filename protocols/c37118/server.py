"""An emulated PMU stream, over TCP or UDP, for any number of clients."""

import asyncio
import math
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from protocols.c37118.configuration import Configuration
from protocols.c37118.frames import Command, Frame, Kind, Splitter
from protocols.ports import OnClient

_COMMAND_BYTES = 256  # the longest command frame that is read
_STALLED_BYTES = 1_000_000  # unsent, after which a client is dropped
_UDP_CLIENTS = 64
_CONFIGURATION_EVERY_S = 1.0
_CONFIGURATIONS = {Command.CFG1: Kind.CFG1, Command.CFG2: Kind.CFG2, Command.CFG3: Kind.CFG3}

Send = Callable[[bytes], None]


class PmuServer:
    """Serves one stream, and obeys its clients' commands.

    With `replay`, a client that turns data on gets the latest frame at once.
    """

    def __init__(
        self,
        sock: socket.socket,
        configuration: Configuration,
        header: str,
        replay: bool,
        on_client: OnClient = str,
    ) -> None:
        self.on_client = on_client
        self.unasked: list[Send] = []
        self._socket, self._configuration, self._header = sock, configuration, header
        self._replay, self._latest = replay, b""
        self.listening: dict[object, Send] = {}
        self.connections: set[asyncio.Transport] = set()
        self.reachable = True

    async def __aenter__(self) -> "PmuServer":
        loop = asyncio.get_running_loop()
        self._endpoint: asyncio.Server | asyncio.DatagramTransport
        if self._socket.type == socket.SOCK_STREAM:
            self._endpoint = await loop.create_server(lambda: _Tcp(self), sock=self._socket)
        else:
            self._endpoint, _ = await loop.create_datagram_endpoint(
                lambda: _Udp(self), sock=self._socket
            )
        return self

    async def __aexit__(self, *_: object) -> None:
        self._endpoint.close()
        self.drop_clients()

    def send(self, frame: bytes) -> None:
        self._latest = frame
        for send in [*self.listening.values(), *self.unasked]:
            send(frame)

    def drop_clients(self) -> None:
        self.listening.clear()
        for transport in list(self.connections):
            transport.close()

    def obey(self, frame: Frame, client: object, send: Send) -> None:
        idcode = self._configuration.idcode
        if frame.kind != Kind.COMMAND or frame.idcode != idcode or not self.reachable:
            return
        command, now = int.from_bytes(frame.body[:2]), int(time.time())
        if command == Command.ON:
            self.listening[client] = send
            if self._replay and self._latest:
                send(self._latest)
        elif command == Command.OFF:
            self.listening.pop(client, None)
        elif command == Command.HEADER:
            send(Frame(Kind.HEADER, idcode, now, 0, self._header.encode()).encode())
        elif command in _CONFIGURATIONS:
            for part in self._configuration.frames(_CONFIGURATIONS[Command(command)], now):
                send(part.encode())


class SpontaneousSender:
    """Sends a stream to one UDP address unasked, with its CFG-2 first and then every second."""

    def __init__(self, host: str, port: int, configuration: Configuration) -> None:
        """Raises `OSError` or `UnicodeError` for an unknown host."""
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        chosen = min(found, key=lambda info: info[0] != socket.AF_INET)
        self._socket, self._address = socket.socket(chosen[0], socket.SOCK_DGRAM), chosen[-1]
        self._socket.setblocking(False)
        self._configuration, self._configured_at = configuration, -math.inf

    def send(self, frame: bytes) -> None:
        with suppress(OSError):  # a datagram may be lost, and nobody need be listening
            if time.monotonic() >= self._configured_at + _CONFIGURATION_EVERY_S:
                self._configured_at = time.monotonic()
                (cfg2,) = self._configuration.frames(Kind.CFG2, int(time.time()))
                self._socket.sendto(cfg2.encode(), self._address)
            self._socket.sendto(frame, self._address)

    def close(self) -> None:
        self._socket.close()


class _Tcp(asyncio.Protocol):
    def __init__(self, server: PmuServer) -> None:
        self._server, self._splitter = server, Splitter(_COMMAND_BYTES)

    def connection_made(self, transport: Any) -> None:
        self._transport, self._host = transport, (transport.get_extra_info("peername") or "?")[0]
        self._server.connections.add(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.connections.discard(self._transport)
        self._server.listening.pop(self, None)

    def data_received(self, data: bytes) -> None:
        if len(data) > 16 * _COMMAND_BYTES:  # no client has that much to say
            self._transport.abort()
            return
        for frame in self._splitter.feed(data):
            self._server.obey(frame, self, self._send)

    def _send(self, data: bytes) -> None:
        if self._transport.get_write_buffer_size() > _STALLED_BYTES:
            self._transport.abort()
        elif not self._transport.is_closing():
            self._transport.write(data)
            self._server.on_client(self._host)


class _Udp(asyncio.DatagramProtocol):
    def __init__(self, server: PmuServer) -> None:
        self._server = server

    def connection_made(self, transport: Any) -> None:
        self._transport = transport

    def datagram_received(self, data: bytes, address: Any) -> None:
        for frame in Splitter(_COMMAND_BYTES).feed(data[:_COMMAND_BYTES], final=True):
            self._server.obey(frame, address, partial(self._send, address))
        if len(self._server.listening) > _UDP_CLIENTS:  # UDP never says that a client has left
            del self._server.listening[next(iter(self._server.listening))]

    def _send(self, address: Any, data: bytes) -> None:
        self._transport.sendto(data, address)
        self._server.on_client(address[0])
