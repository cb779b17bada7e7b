"""A client for one stream. It asks for the configuration, turns data on, and keeps reconnecting.

Frames may also come to an `Inbox`, from a device that takes its commands elsewhere or takes none.
"""

import asyncio
import math
import socket
import time
from collections.abc import Callable
from typing import Any

from protocols.c37118.configuration import Configuration
from protocols.c37118.data import Data
from protocols.c37118.frames import Command, Frame, Kind, Splitter
from protocols.c37118.reader import StreamReader
from protocols.ports import reason_of

_FIRST_BACKOFF_S, _LONGEST_BACKOFF_S = 0.05, 2.0
_CONNECT_S, _ASK_AGAIN_S, _CONFIGURATION_S = 2.0, 1.0, 5.0
# How long datagrams may be lost before a change could have gone unseen. A device that takes no
# commands sends its configuration only once a minute, so there the standard's minute is relied on.
_COMMANDED_GAP_S, _SPONTANEOUS_GAP_S = 0.5, 60.0


class Inbox(asyncio.DatagramProtocol):
    """A UDP port that any number of streams send to."""

    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        self.handlers: dict[int, Callable[[Frame], None]] = {}  # by IDCODE
        self.unknown_idcode: int | None = None  # the latest IDCODE that nobody takes

    async def __aenter__(self) -> "Inbox":
        loop = asyncio.get_running_loop()
        self._endpoint, _ = await loop.create_datagram_endpoint(lambda: self, sock=self._socket)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._endpoint.close()

    def datagram_received(self, data: bytes, address: Any) -> None:
        for frame in Splitter().feed(data, final=True):
            if take := self.handlers.get(frame.idcode):
                take(frame)
            else:
                self.unknown_idcode = frame.idcode


class PmuClient:
    """Receives one stream's data.

    `silence_s` is how long a stream may pause before it counts as lost; None for any time.
    """

    def __init__(
        self,
        address: tuple[str, str, int] | None,
        idcode: int,
        on_data: Callable[[Data], None],
        silence_s: float | None,
        inbox: Inbox | None = None,
    ) -> None:
        self._address, self._idcode, self._inbox = address, idcode, inbox
        self._on_data, self._silence_s = on_data, silence_s
        self.settled = asyncio.Event()  # its configuration has come, or a first attempt has failed
        self.configuration: Configuration | None = None
        self._failure = ""
        self._session = self._new_session()

    async def __aenter__(self) -> "PmuClient":
        self._task = asyncio.create_task(self._keep_connected()) if self._address else None
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)

    @property
    def connected(self) -> bool:
        session = self._session
        alive = not session.ended.done() and not self._is_silent
        return alive and session.reader.configuration is not None

    @property
    def has_frames(self) -> bool:
        return self._session.has_frames

    @property
    def trouble(self) -> str:
        """Why no data can come, as far as the connection shows."""
        session = self._session
        if self.connected:
            needs = session.reader.needs_configuration
            return "its configuration has changed, and the new one has not come" * needs
        if self._failure:
            return self._failure
        if session.has_frames:
            return "it has gone silent" if self._is_silent else "it has sent no configuration yet"
        unknown_idcode = self._inbox.unknown_idcode if self._inbox else session.unknown_idcode
        if unknown_idcode is not None:
            return f"its frames have the IDCODE {unknown_idcode}, not {self._idcode}"
        if self._address is None:
            return "no frame has come; is it set to send to this address?"
        return f"it does not answer; is its IDCODE {self._idcode}?"

    @property
    def _is_silent(self) -> bool:
        return time.monotonic() > self._session.heard + (self._silence_s or math.inf)

    def _new_session(self) -> "_Session":
        datagrams = self._address is not None and self._address[0] == "udp"
        gap_s = _COMMANDED_GAP_S if datagrams or self._inbox else math.inf
        reader = StreamReader(gap_s if self._address else _SPONTANEOUS_GAP_S)
        session = _Session(self._idcode, datagrams, reader, self._on_data, self._take_configuration)
        if self._inbox is not None:
            self._inbox.handlers[self._idcode] = session.take
        return session

    async def _keep_connected(self) -> None:
        backoff = _FIRST_BACKOFF_S
        while True:
            try:
                await self._converse()
            except (OSError, UnicodeError) as error:  # a timeout is an OSError
                self._failure = f"cannot connect: {reason_of(error)}"
            finally:
                self._session.close()
            self.settled.set()
            worked = self._session.reader.configuration is not None
            backoff = _FIRST_BACKOFF_S if worked else min(2 * backoff, _LONGEST_BACKOFF_S)
            await asyncio.sleep(backoff)
            self._session = self._new_session()

    async def _converse(self) -> None:
        assert self._address is not None
        loop, session = asyncio.get_running_loop(), self._session
        transport, host, port = self._address
        async with asyncio.timeout(_CONNECT_S):
            if transport == "udp":
                await loop.create_datagram_endpoint(lambda: session, remote_addr=(host, port))
            else:
                await loop.create_connection(lambda: session, host, port)
        # Some devices answer only while their data is off, and a new connection does that.
        unanswered = 0
        while not (await asyncio.wait([session.ended], timeout=_ASK_AGAIN_S))[0]:
            unanswered = unanswered + 1 if session.reader.needs_configuration else 0
            if session.reader.configuration and self._is_silent:
                self._failure = "it has gone silent"
                return
            if unanswered * _ASK_AGAIN_S >= _CONFIGURATION_S:
                return
            session.ask_if_needed()
        if isinstance(error := session.ended.result(), ConnectionRefusedError):
            raise error
        self._failure = "it has closed the connection"

    def _take_configuration(self, configuration: Configuration) -> None:
        self.configuration, self._failure = configuration, ""
        self.settled.set()


class _Session(asyncio.Protocol, asyncio.DatagramProtocol):
    """One connection to a PMU, from its request for the configuration until it ends."""

    def __init__(
        self,
        idcode: int,
        datagrams: bool,
        reader: StreamReader,
        on_data: Callable[[Data], None],
        on_configuration: Callable[[Configuration], None],
    ) -> None:
        self._idcode, self._datagrams, self.reader = idcode, datagrams, reader
        self._on_data, self._on_configuration = on_data, on_configuration
        self._splitter = Splitter()
        self._transport: Any = None
        self.ended: asyncio.Future[Exception | None] = asyncio.get_running_loop().create_future()
        self.heard, self._asked = time.monotonic(), -math.inf
        self.has_frames = self._turn_on = False
        self.unknown_idcode: int | None = None

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._ask()

    def connection_lost(self, exc: Exception | None) -> None:
        if not self.ended.done():
            self.ended.set_result(exc)

    error_received = connection_lost

    def close(self) -> None:
        self._command(Command.OFF)
        self.connection_lost(None)
        if self._transport is not None:
            self._transport.close()

    def datagram_received(self, data: bytes, address: Any) -> None:
        self.data_received(data)

    def data_received(self, data: bytes) -> None:
        for frame in self._splitter.feed(data, final=self._datagrams):
            if frame.idcode == self._idcode:
                self.take(frame)
            else:
                self.unknown_idcode = frame.idcode

    def take(self, frame: Frame) -> None:
        self.heard, self.has_frames = time.monotonic(), True
        found = self.reader.read(frame)
        if frame.kind != Kind.DATA and (configuration := self.reader.configuration):
            self._on_configuration(configuration)
            if self._turn_on:  # a request for the configuration turns some devices' data off
                self._turn_on = False
                self._command(Command.ON)
        for data in found:
            self._on_data(data)
        self.ask_if_needed()

    def ask_if_needed(self) -> None:
        reader = self.reader
        if reader.needs_new_request or (
            reader.needs_configuration and time.monotonic() >= self._asked + _ASK_AGAIN_S
        ):
            self._ask()

    def _ask(self) -> None:
        if self._transport is not None:
            self._asked, self._turn_on = time.monotonic(), True
            self.reader.note_request()
            self._command(Command.CFG2)

    def _command(self, command: Command) -> None:
        if self._transport is not None and not self._transport.is_closing():
            frame = Frame(Kind.COMMAND, self._idcode, int(time.time()), 0, command.to_bytes(2))
            (self._transport.sendto if self._datagrams else self._transport.write)(frame.encode())
