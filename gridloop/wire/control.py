"""The simulator's own Modbus unit. It tells of the run, and takes the handshake and orders."""

import asyncio
import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from grid.errors import InputError
from protocols.modbus import control
from protocols.modbus import server as modbus
from simulator.plant import CommandRefused

_LONG_POLL_S = 0.5
_HANDOVER_S = 1.0  # for the end of a connection to show, which a long poll puts off


class ControlDevice(modbus.Device):
    """The run's status, handshake and orders as registers.

    In lockstep, the first connection to join or acknowledge sets the pace until it closes.

    `obey` gets an order and its client, and returns the answer.
    """

    def __init__(self, status: control.Status, obey: Callable[[str, str], str]) -> None:
        self.status, self._obey = status, obey
        self.joined, self.acknowledged = asyncio.Event(), asyncio.Event()
        self._moved, self._vacated = asyncio.Event(), asyncio.Event()
        self._holder: str | None = None
        self._answers: dict[str, str] = {}  # by client

    def announce(self, **changes: int) -> None:
        self.status = replace(self.status, **changes)  # type: ignore[arg-type]
        self.acknowledged.clear()
        moved, self._moved = self._moved, asyncio.Event()
        moved.set()

    async def read(self, table: int, address: int, count: int, client: str) -> bytes:
        if table == modbus.INPUT:
            return modbus.registers(self.status.pack(), address, count)
        if (table, address) != (modbus.HOLDING, control.ORDER) or client not in self._answers:
            raise modbus.BadAddress
        return modbus.registers(control.pack_text(self._answers[client]), 0, count)

    async def write(self, table: int, address: int, values: list[int], client: str) -> None:
        request = table, address, len(values)
        if request[:2] == (modbus.HOLDING, control.ORDER):
            self._order(control.unpack_text(struct.pack(f">{len(values)}H", *values)), client)
        elif request == (modbus.HOLDING, control.CLAIM, 1):
            await self._claim(client)
        elif request == (modbus.HOLDING, control.JOIN, 1):
            if not self.status.realtime:
                await self._claim(client)
            self.joined.set()
        elif request == (modbus.HOLDING, control.ACKNOWLEDGE, 2):
            await self._acknowledge(values[0] << 16 | values[1], client)
        else:
            raise modbus.BadAddress

    def on_disconnect(self, client: str) -> None:
        self._answers.pop(client, None)
        if client == self._holder:
            self._holder = None
            self._vacated.set()

    async def _acknowledge(self, step: int, client: str) -> None:
        """The reply waits briefly for the next step, which saves polling."""
        if step > self.status.step:
            raise modbus.BadValue
        if not self.status.realtime:
            await self._claim(client)
        if step == self.status.step and self.status.state != control.State.DONE:
            if self._holder in (None, client):
                self.acknowledged.set()
            with suppress(TimeoutError):
                async with asyncio.timeout(_LONG_POLL_S):
                    await self._moved.wait()

    async def _claim(self, client: str) -> None:
        if self._holder not in (None, client):
            with suppress(TimeoutError):
                async with asyncio.timeout(_HANDOVER_S):
                    await self._vacated.wait()
        if self._holder not in (None, client):
            raise modbus.Busy
        self._holder = client
        self._vacated.clear()

    def _order(self, order: str, client: str) -> None:
        try:
            self._answers[client] = self._obey(order, client)
        except InputError as error:
            self._answers[client] = str(error)
            raise modbus.BadValue from None
        except CommandRefused as error:
            self._answers[client] = str(error)
            raise modbus.Failure from None
