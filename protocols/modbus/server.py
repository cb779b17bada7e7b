"""A Modbus/TCP server for emulated devices, on pymodbus's request classes.

The loop over a connection is our own, because devices here must be able to answer late.
pymodbus's keeps only a connection's latest request: it gives a delayed reply the ids of the
request that came after, and answers just one of several that are sent together.
"""

import asyncio
import socket
import struct
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

from protocols.modbus.framing import MBAP, TcpFraming
from protocols.ports import OnClient, notice_dead_peer

COILS, DISCRETE, HOLDING, INPUT = 1, 2, 3, 4
_TABLES = {
    1: COILS,
    2: DISCRETE,
    3: HOLDING,
    4: INPUT,
    5: COILS,
    6: HOLDING,
    15: COILS,
    16: HOLDING,
}
_MOST_REGISTERS, _READ_BYTES = 125, 2048


class Refusal(Exception):
    """Answers a request with a Modbus exception."""

    code = ExcCodes.ILLEGAL_FUNCTION


class BadAddress(Refusal):
    code = ExcCodes.ILLEGAL_ADDRESS


class BadValue(Refusal):
    code = ExcCodes.ILLEGAL_VALUE


class Failure(Refusal):
    code = ExcCodes.DEVICE_FAILURE


class Busy(Refusal):
    code = ExcCodes.DEVICE_BUSY


class NoResponse(Refusal):
    code = ExcCodes.GATEWAY_NO_RESPONSE


class Silence(Exception):
    """Leaves a request unanswered."""


class Hangup(Exception):
    """Closes the connection that a request came on."""


class Device:
    """One unit id. A read gives registers as they are sent, with one of 0 or 1 for each bit."""

    tables: tuple[int, ...] = (COILS, HOLDING, INPUT)

    async def read(self, table: int, address: int, count: int, client: str) -> bytes:
        raise Refusal

    async def write(self, table: int, address: int, values: list[int], client: str) -> None:
        raise Refusal

    def on_disconnect(self, client: str) -> None:
        """That client's connection has closed."""


def registers(data: bytes, address: int, count: int) -> bytes:
    """Part of a table that starts at address 0."""
    if 2 * (address + count) > len(data):
        raise BadAddress
    return data[2 * address : 2 * (address + count)]


class ModbusServer:
    """Serves `devices`, by unit id, on a socket that is already bound."""

    def __init__(
        self, listener: socket.socket, devices: Mapping[int, Device], on_client: OnClient = str
    ) -> None:
        self._listener, self._devices, self._on_client = listener, devices, on_client
        self._framer = FramerSocket(DecodePDU(True))
        self._connections: set[asyncio.Task[None]] = set()

    async def __aenter__(self) -> "ModbusServer":
        self._server = await asyncio.start_server(self._accept, sock=self._listener, backlog=1024)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        for task in self._connections:
            task.cancel()
        await asyncio.gather(*self._connections, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(self._converse(reader, writer))
        self._connections.add(task)
        task.add_done_callback(self._connections.discard)

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = "{}:{}".format(*writer.get_extra_info("peername") or ("?", "?"))
        notice_dead_peer(writer.get_extra_info("socket"))
        framing, replies = TcpFraming(shortest_pdu=1), list[bytes]()

        def flush() -> None:
            if replies and not writer.is_closing():
                writer.write(b"".join(replies))
            replies.clear()

        try:
            with suppress(OSError, Hangup):
                while data := await reader.read(_READ_BYTES):
                    try:
                        requests = framing.feed(data)
                    except ValueError:
                        return
                    self._on_client(client.rpartition(":")[0])
                    for transaction, unit, pdu in requests:
                        with suppress(Silence):
                            reply = await self._answer(unit, pdu, client)
                            if not replies:  # they go together, as soon as anything is waited for
                                asyncio.get_running_loop().call_soon(flush)
                            replies.append(framing.encode(transaction, unit, reply))
                    flush()
                    await writer.drain()
                    await asyncio.sleep(0)  # a client that sends in bulk must not starve the rest
        finally:
            flush()
            writer.close()
            for device in self._devices.values():
                device.on_disconnect(client)

    async def _answer(self, unit: int, pdu: bytes, client: str) -> bytes:
        try:
            if (device := self._devices.get(unit)) is None:
                raise NoResponse
            if _TABLES.get(function := pdu[0]) not in device.tables:
                raise Refusal
            if function in (HOLDING, INPUT):  # nearly all requests, so they are spared the classes
                address, count = struct.unpack(">HH", pdu[1:]) if len(pdu) == 5 else (0, 0)
                if not 1 <= count <= _MOST_REGISTERS:
                    raise BadValue
                return bytes([function, 2 * count]) + await device.read(
                    function, address, count, client
                )
            context: Any = _Context(device, client)
            reply = await self._request(pdu).datastore_update(context, unit)
            return self._framer.buildFrame(reply)[MBAP.size :]
        except Refusal as refusal:
            return bytes([pdu[0] | 0x80, refusal.code])

    def _request(self, pdu: bytes) -> ModbusPDU:
        """What does not encode back to the same bytes is malformed, and must not be acted on.

        An example is a coil value that is neither on nor off.
        """
        with suppress(ModbusException, ValueError, IndexError, struct.error):
            request = self._framer.decoder.decode(pdu)
            if request is not None and self._framer.buildFrame(request)[MBAP.size :] == pdu:
                return request
        raise BadValue


class _Context:
    """A device as pymodbus's request classes expect it, for one request."""

    def __init__(self, device: Device, client: str) -> None:
        self._device, self._client = device, client
        self._written: list[int] = []

    async def async_getValues(
        self, unit: int, function: int, address: int, count: int = 1
    ) -> list[int]:
        # Functions 5 and 6 read back what they wrote, for their echo.
        if self._written:
            return self._written
        data = await self._device.read(_TABLES[function], address, count, self._client)
        return list(struct.unpack(f">{count}H", data))

    async def async_setValues(
        self, unit: int, function: int, address: int, values: list[int]
    ) -> None:
        self._written = [int(value) for value in values]
        await self._device.write(_TABLES[function], address, self._written, self._client)
