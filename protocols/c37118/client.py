"""A client for one stream. It asks for the configuration, turns data on, and keeps reconnecting."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from protocols.c37118.configuration import Configuration
from protocols.c37118.data import CHANGING, Data, StreamReader
from protocols.c37118.frames import Command, Frame, Kind, Splitter

_FIRST_BACKOFF_S, _LONGEST_BACKOFF_S = 0.05, 2.0
_SETUP_S = 2.0


class PmuClient:
    """`silence_s` is how long a stream may pause before it counts as lost; None for any time."""

    def __init__(
        self,
        address: tuple[str, str, int],
        idcode: int,
        on_data: Callable[[Data], None],
        silence_s: float | None,
    ) -> None:
        self._address, self._idcode = address, idcode
        self._on_data, self._silence_s = on_data, silence_s
        self.configured = asyncio.Event()
        self.configuration: Configuration | None = None
        self.connected = False

    async def __aenter__(self) -> "PmuClient":
        self._task = asyncio.create_task(self._keep_connected())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        await asyncio.gather(self._task, return_exceptions=True)

    async def _keep_connected(self) -> None:
        backoff = _FIRST_BACKOFF_S
        while True:
            with suppress(OSError, UnicodeError):  # a timeout is an OSError
                await self._converse()
            backoff = _FIRST_BACKOFF_S if self.connected else min(2 * backoff, _LONGEST_BACKOFF_S)
            self.connected = False
            await asyncio.sleep(backoff)

    async def _converse(self) -> None:
        loop, (transport, host, port) = asyncio.get_running_loop(), self._address
        session = _Session(
            self._idcode, transport == "udp", self._on_data, self._take_configuration
        )
        try:
            async with asyncio.timeout(_SETUP_S):
                if transport == "udp":
                    await loop.create_datagram_endpoint(lambda: session, remote_addr=(host, port))
                else:
                    await loop.create_connection(lambda: session, host, port)
            wait: float | None = _SETUP_S
            while not (await asyncio.wait([session.ended], timeout=wait))[0]:
                quiet = (
                    self._silence_s is not None and loop.time() > session.heard + self._silence_s
                )
                if quiet or not self.connected:
                    return
                wait = self._silence_s
        finally:
            session.close()

    def _take_configuration(self, configuration: Configuration) -> None:
        self.configuration, self.connected = configuration, True
        self.configured.set()


class _Session(asyncio.Protocol, asyncio.DatagramProtocol):
    def __init__(
        self,
        idcode: int,
        udp: bool,
        on_data: Callable[[Data], None],
        on_configuration: Callable[[Configuration], None],
    ) -> None:
        self._idcode, self._udp = idcode, udp
        self._on_data, self._on_configuration = on_data, on_configuration
        self._loop = asyncio.get_running_loop()
        self._splitter, self._reader = Splitter(), StreamReader()
        self._transport: Any = None
        self._changing, self._asked = False, 0.0
        self.ended: asyncio.Future[None] = self._loop.create_future()
        self.heard = self._loop.time()

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._command(Command.CFG2)

    def connection_lost(self, exc: Exception | None) -> None:
        if not self.ended.done():
            self.ended.set_result(None)

    error_received = connection_lost

    def close(self) -> None:
        if self._transport is not None and not self._transport.is_closing():
            self._command(Command.OFF)
            self._transport.close()

    def datagram_received(self, data: bytes, address: Any) -> None:
        self.data_received(data)

    def data_received(self, data: bytes) -> None:
        for frame in self._splitter.feed(data, final=self._udp):
            if frame.idcode != self._idcode:
                continue
            self.heard, before = self._loop.time(), self._reader.codecs.get(self._idcode)
            if (found := self._reader.read(frame)) is not None:
                self._take(found)
            elif (codec := self._reader.codecs.get(self._idcode)) and codec is not before:
                self._on_configuration(codec.configuration)
                if before is None:
                    self._command(Command.ON)
            elif frame.kind == Kind.DATA and self.heard > self._asked + 1:
                self._command(Command.CFG2)

    def _take(self, data: Data) -> None:
        # The bit is set before a change and cleared once it is made, so both edges matter.
        changing = any(reading.stat & CHANGING for reading in data.readings)
        if changing != self._changing:
            self._changing = changing
            self._command(Command.CFG2)
        else:
            self._on_data(data)

    def _command(self, command: Command) -> None:
        self._asked = self._loop.time()
        frame = Frame(Kind.COMMAND, self._idcode, int(time.time()), 0, command.to_bytes(2))
        (self._transport.sendto if self._udp else self._transport.write)(frame.encode())
