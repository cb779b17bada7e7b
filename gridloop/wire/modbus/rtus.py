"""Emulated RTUs as Modbus units."""

import asyncio
import struct

from grid.arrays import Floats
from grid.errors import InputError
from gridloop.wire.links import HEALTHY
from gridloop.wire.modbus.register_map import RtuMap
from gridloop.wire.signals import switching_event
from protocols.modbus import blocks
from protocols.modbus import server as modbus
from simulator.plant import Plant


class RtuDevice(modbus.Device):
    def __init__(self, layout: RtuMap, plant: Plant, realtime: bool) -> None:
        self.layout, self._plant, self._realtime = layout, plant, realtime
        self._registers, self.passage = b"", HEALTHY

    def show(self, stamp: blocks.Stamp, signals: Floats) -> None:
        if not (self.passage.frozen and self._registers):
            self._registers = blocks.pack(stamp, signals[self.layout.signals] / self.layout.scale)

    async def read(self, table: int, address: int, count: int) -> list[int]:
        registers = self._registers  # a delayed reply holds what was true when it was asked for
        await self._cross_link()
        if table == modbus.INPUT:
            if not registers and self.layout.points:
                raise modbus.Unreachable
            return modbus.registers(registers, address, count)
        if table == modbus.COILS:
            return self._plant.topology.closed[self._breakers(address, count)].tolist()
        values = [setpoint.value_in(self._plant) for setpoint in self.layout.setpoints]
        return modbus.registers(struct.pack(f">{len(values)}f", *values), address, count)

    async def write(self, table: int, address: int, values: list[int], client: str) -> None:
        await self._cross_link()
        if not (self.layout.rtu.breaker_controls or self.layout.setpoints):
            raise modbus.Refusal
        if table == modbus.COILS:
            branches = self._breakers(address, len(values))
            events = list(map(switching_event, branches, map(bool, values)))
        else:
            setpoints = self.layout.setpoints[address // 2 :][: len(values) // 2]
            if address % 2 or 2 * len(setpoints) != len(values):  # half a float means nothing
                raise modbus.BadAddress
            numbers = struct.unpack(f">{len(setpoints)}f", struct.pack(f">{len(values)}H", *values))
            try:
                events = [own.event(n) for own, n in zip(setpoints, numbers, strict=True)]
            except InputError:
                raise modbus.BadValue from None
        for event in events:
            self._plant.command(event, client)

    async def _cross_link(self) -> None:
        """Lockstep cannot wait out a silence, so there a lost reply is a refusal."""
        passage = self.passage
        if passage.hangs_up:
            raise modbus.Hangup
        if passage.lost:
            raise modbus.Silence if self._realtime else modbus.Unreachable
        if passage.delay_s:
            await asyncio.sleep(passage.delay_s)

    def _breakers(self, address: int, count: int) -> list[int]:
        branches = self.layout.rtu.breaker_controls[address : address + count]
        if len(branches) != count:
            raise modbus.BadAddress
        return branches
