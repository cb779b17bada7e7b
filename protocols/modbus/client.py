"""One connection to a Modbus server, for one request at a time or for a run of them.

A late reply must never pass for a newer one. Some servers give it the newer request's
transaction id, so a request that is given up on takes its connection with it. A serial device
server has no ids, and sends the reply down whichever connection is open. There, the unit is not
asked again until its reply has come, or `LINE_HELD_S` has passed.
"""

import asyncio
import struct
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from protocols.errors import LinkDown, Refused
from protocols.modbus.framing import Message, RtuFraming, TcpFraming
from protocols.ports import reason_of

FIRST_BACKOFF_S, LONGEST_BACKOFF_S = 0.05, 2.0
LINE_HELD_S = 3.0  # how long a gateway may go on waiting for a unit on its serial line
_KEPT_REPLIES = 1024  # unread; more than a unit's addresses make blocks
_WRITE = 16  # the function that writes several registers
_ANY_UNIT = (0, 255)  # a device that is alone at its address need not echo the unit
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "acknowledge",
    6: "busy",
    10: "gateway path unavailable",
    11: "gateway target did not respond",
}


class Unreachable(LinkDown):
    """No connection could be made."""


class ModbusLink:
    """A client that reconnects as needed. Callers set their time limits by cancelling."""

    def __init__(self, host: str, port: int, rtu_framing: bool = False) -> None:
        self.host, self.port, self.rtu_framing = host, port, rtu_framing
        self.connecting = False  # stays true after an attempt that failed or was cancelled
        self._connection: _Connection | None = None
        self._backoff_s, self._next_attempt, self._transaction = FIRST_BACKOFF_S, 0.0, 0
        self._owed: dict[int, float] = {}  # by unit: until when its late reply may come

    async def read(self, unit: int, function: int, address: int, count: int) -> bytes:
        """Registers as they were sent. A bit (function 1 or 2) comes as a register of 0 or 1."""
        data = await self.exchange(unit, _read(function, range(address, address + count)))
        size = 2 * count if function > 2 else (count + 7) // 8
        if data[0] != size or len(data) != size + 1:
            self.close()
            raise LinkDown("its reply does not fit the request")
        if function > 2:
            return data[1:]
        bits = int.from_bytes(data[1:], "little")
        return struct.pack(f">{count}H", *(bits >> position & 1 for position in range(count)))

    async def read_all(
        self, unit: int, function: int, spans: Sequence[range], replies: list[bytes]
    ) -> None:
        """Registers, by requests that are sent together. Only for a server known to take that.

        `replies` grows as they come, and stops at the first that is refused.
        """
        await self._exchange_all(unit, [_read(function, span) for span in spans], replies)

    async def _exchange_all(self, unit: int, pdus: list[bytes], replies: list[bytes]) -> None:
        connection = await self.connect()
        first = self._transaction + 1 if self._transaction + len(pdus) < 0xFFFF else 1
        self._transaction = last = first + len(pdus) - 1
        connection.send(first, unit, *pdus)
        try:
            for transaction, pdu in enumerate(pdus, first):
                while not first <= (reply := await connection.reply()).transaction <= last:
                    pass  # to a request after an earlier refusal
                if reply.pdu[0] == pdu[0] | 0x80:
                    raise _refusal(reply.pdu[1])
                size = 5 if pdu[0] == _WRITE else 2 + 2 * int.from_bytes(pdu[3:5])
                if reply[:2] != (transaction, unit) or len(reply.pdu) != size:
                    self.close()
                    raise LinkDown("its reply does not fit the request")
                replies.append(reply.pdu[2:])
        except asyncio.CancelledError:
            self.close()
            raise

    async def write(self, unit: int, address: int, data: bytes) -> None:
        await self.exchange(unit, _write(address, data))

    async def write_then_read(
        self, unit: int, address: int, data: bytes, function: int, span: range
    ) -> bytes:
        """In one round trip. Only for a server known to take requests that are sent together."""
        replies: list[bytes] = []
        await self._exchange_all(unit, [_write(address, data), _read(function, span)], replies)
        return replies[-1]

    async def exchange(self, unit: int, pdu: bytes) -> bytes:
        """The reply after its function code."""
        connection = await self.connect()
        self.discard_late_replies()
        if self.awaits_late_reply(unit):
            await self._await_late_reply(connection, unit)
        self._transaction = self._transaction % 0xFFFF + 1
        connection.send(self._transaction, unit, pdu)
        sent = time.monotonic()
        try:
            while not self._answers(reply := await connection.reply(), unit):
                pass
        except asyncio.CancelledError:
            if connection.suspect or not self.rtu_framing:
                self.close()
            if self.rtu_framing:
                connection.suspect, self._owed[unit] = True, sent + LINE_HELD_S
            raise
        connection.suspect = False
        if reply.pdu[0] == pdu[0] | 0x80:
            raise _refusal(reply.pdu[1])
        if reply.pdu[0] != pdu[0]:
            self.close()
            raise LinkDown("its reply does not fit the request")
        return reply.pdu[1:]

    async def connect(self) -> "_Connection":
        if self._connection is not None and self._connection.failure is None:
            return self._connection
        if (now := time.monotonic()) < self._next_attempt:
            raise Unreachable("waiting to reconnect")
        self._next_attempt = now + self._backoff_s
        self._backoff_s = min(2 * self._backoff_s, LONGEST_BACKOFF_S)
        framing, self.connecting = RtuFraming() if self.rtu_framing else TcpFraming(), True
        try:
            _, connection = await asyncio.get_running_loop().create_connection(
                lambda: _Connection(framing), self.host, self.port
            )
        except (OSError, UnicodeError) as error:  # the last: of a malformed host name
            raise Unreachable(f"cannot connect: {reason_of(error)}") from None
        self._connection, self.connecting = connection, False
        self._backoff_s, self._next_attempt = FIRST_BACKOFF_S, 0.0
        return connection

    def discard_late_replies(self) -> None:
        """The units whose late replies have come may be asked again."""
        for reply in self._connection.take_replies() if self._connection and self._owed else ():
            self._owed.pop(reply.unit, None)

    def awaits_late_reply(self, unit: int) -> bool:
        return time.monotonic() < self._owed.get(unit, 0)

    def retry_now(self) -> None:
        """Ends the wait between attempts to connect."""
        self._next_attempt = 0.0

    def close(self) -> None:
        if self._connection is not None:
            self._connection.fail("the connection was closed")

    def _answers(self, reply: Message, unit: int) -> bool:
        if self.rtu_framing:
            self._owed.pop(reply.unit, None)
            return reply.unit == unit
        same_unit = reply.unit == unit or reply.unit in _ANY_UNIT or unit in _ANY_UNIT
        return same_unit and reply.transaction in (self._transaction, 0)

    async def _await_late_reply(self, connection: "_Connection", unit: int) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(self._owed.get(unit, 0) - time.monotonic()):
                while unit in self._owed:
                    self._owed.pop((await connection.reply()).unit, None)
        self._owed.pop(unit, None)


def _refusal(code: int) -> Refused:
    return Refused(f"Modbus exception {code:02X} ({_EXCEPTIONS.get(code, 'unknown')})", code)


def _read(function: int, span: range) -> bytes:
    return struct.pack(">BHH", function, span.start, len(span))


def _write(address: int, data: bytes) -> bytes:
    return struct.pack(">BHHB", _WRITE, address, len(data) // 2, len(data)) + data


class _Connection(asyncio.Protocol):
    """A socket, and the replies that have come over it and are still unread."""

    def __init__(self, framing: TcpFraming) -> None:
        self._framing, self._replies = framing, list[Message]()
        self._news: asyncio.Future[None] | None = None
        self.failure: str | None = None
        self.suspect = False  # its last request went unanswered

    def connection_made(self, transport: Any) -> None:
        self._transport = transport

    def connection_lost(self, exc: Exception | None) -> None:
        self.fail("it closes the connection without a reply")

    def data_received(self, data: bytes) -> None:
        try:
            self._replies = [*self._replies, *self._framing.feed(data)][-_KEPT_REPLIES:]
        except ValueError as error:
            self.fail(str(error))
        self._wake()

    def fail(self, cause: str) -> None:
        self.failure = self.failure or cause
        self._transport.close()
        self._wake()

    def send(self, transaction: int, unit: int, *pdus: bytes) -> None:
        """Unread replies are dropped first, since they cannot answer these requests."""
        self._replies.clear()
        numbered = enumerate(pdus, transaction)
        self._transport.write(b"".join(self._framing.encode(k, unit, pdu) for k, pdu in numbered))

    def take_replies(self) -> list[Message]:
        replies, self._replies = self._replies, []
        return replies

    async def reply(self) -> Message:
        while not self._replies:
            if self.failure is not None:
                raise LinkDown(self.failure)
            self._news = asyncio.get_running_loop().create_future()
            await self._news
        return self._replies.pop(0)

    def _wake(self) -> None:
        if self._news is not None and not self._news.done():
            self._news.set_result(None)
