"""One connection to one Modbus unit.

Each unit gets a connection of its own, so that a slow one delays no other. A request that is
given up on takes its connection with it, so that its late reply cannot pass for a newer one.
"""

import asyncio
import struct
from collections.abc import Awaitable, Callable

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

FIRST_BACKOFF_S, LONGEST_BACKOFF_S = 0.05, 2.0
_NO_TIMEOUT_S = 3600.0  # callers set their own limits, by cancelling


class LinkDown(Exception):
    """The unit could not be reached, or its reply made no sense."""


class Refused(Exception):
    """The unit answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"Modbus exception {code}")
        self.code = code


class ModbusLink:
    def __init__(self, host: str, port: int, unit: int) -> None:
        self.host, self.port, self.unit = host, port, unit
        self._client: AsyncModbusTcpClient | None = None
        self._backoff_s, self._next_attempt = FIRST_BACKOFF_S, 0.0

    async def read(self, function: int, address: int, count: int) -> bytes:
        """Holding (3) or input (4) registers, as bytes in the order that they were sent."""

        def request(client: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            read = client.read_input_registers if function == 4 else client.read_holding_registers
            return read(address, count=count, device_id=self.unit)

        reply = await self._exchange(request)
        if reply.function_code != function or len(reply.registers) != count:
            self.close()
            raise LinkDown("the reply does not fit the request")
        return struct.pack(f">{count}H", *reply.registers)

    async def write(self, address: int, data: bytes) -> None:
        values = list(struct.unpack(f">{len(data) // 2}H", data))
        await self._exchange(lambda c: c.write_registers(address, values, device_id=self.unit))

    async def connect(self) -> AsyncModbusTcpClient:
        if self._client is not None and self._client.connected:
            return self._client
        now = asyncio.get_running_loop().time()
        if now < self._next_attempt:
            raise LinkDown("waiting to reconnect")
        self._next_attempt = now + self._backoff_s
        self._backoff_s = min(2 * self._backoff_s, LONGEST_BACKOFF_S)
        client = AsyncModbusTcpClient(
            self.host,
            port=self.port,
            timeout=_NO_TIMEOUT_S,
            retries=0,
            reconnect_delay=0,
            trace_connect=lambda connected: _end_wait(client, connected),
        )
        self._client = client
        try:
            connected = await client.connect()
        except UnicodeError:  # of a malformed host name
            connected = False
        if not connected:
            raise LinkDown("cannot connect")
        self._backoff_s, self._next_attempt = FIRST_BACKOFF_S, 0.0
        return client

    def retry_now(self) -> None:
        """Ends the wait between attempts to connect."""
        self._next_attempt = 0.0

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    async def _exchange(
        self, request: Callable[[AsyncModbusTcpClient], Awaitable[ModbusPDU]]
    ) -> ModbusPDU:
        try:
            reply = await request(await self.connect())
        except (ModbusException, OSError) as error:
            self.close()
            raise LinkDown(str(error)) from None
        except asyncio.CancelledError:
            self.close()
            raise
        if reply.isError():
            raise Refused(reply.exception_code)
        return reply


def _end_wait(client: AsyncModbusTcpClient, connected: bool) -> None:
    """pymodbus would go on waiting for a reply on a connection that has closed."""
    waiting = client.ctx.response_future
    if not connected and not waiting.done():
        waiting.set_exception(ConnectionResetError("the connection closed"))
        waiting.exception()  # marks it as seen, in case no request was under way
