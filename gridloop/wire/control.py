"""The simulator's own Modbus unit, which tells of the run and takes the handshake."""

import asyncio
from contextlib import suppress
from dataclasses import replace

from protocols.modbus import control
from protocols.modbus import server as modbus

_LONG_POLL_S = 0.5


class ControlDevice(modbus.Device):
    def __init__(self, status: control.Status) -> None:
        self.status = status
        self.joined, self.acknowledged = asyncio.Event(), asyncio.Event()
        self._moved = asyncio.Event()

    def announce(self, **changes: int) -> None:
        self.status = replace(self.status, **changes)  # type: ignore[arg-type]
        self.acknowledged.clear()
        moved, self._moved = self._moved, asyncio.Event()
        moved.set()

    async def read(self, table: int, address: int, count: int) -> list[int]:
        if table != modbus.INPUT:
            raise modbus.BadAddress
        return modbus.registers(self.status.pack(), address, count)

    async def write(self, table: int, address: int, values: list[int], client: str) -> None:
        """The reply to an acknowledgement waits briefly for the next step, which saves polling."""
        request = table, address, len(values)
        if request == (modbus.HOLDING, control.JOIN, 1):
            self.joined.set()
            return
        if request != (modbus.HOLDING, control.ACKNOWLEDGE, 2):
            raise modbus.BadAddress
        step = values[0] << 16 | values[1]
        if step > self.status.step:
            raise modbus.BadValue
        if step == self.status.step and self.status.state != control.State.DONE:
            self.acknowledged.set()
            with suppress(TimeoutError):
                async with asyncio.timeout(_LONG_POLL_S):
                    await self._moved.wait()
