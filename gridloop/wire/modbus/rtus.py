"""Emulated RTUs as Modbus units."""

import asyncio
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

from grid.arrays import Floats
from grid.errors import InputError
from gridloop.wire.links import HEALTHY
from gridloop.wire.modbus.laid_out import ListedMap, RegisterImage
from gridloop.wire.modbus.register_map import RtuMap
from gridloop.wire.signals import switching_event
from protocols.modbus import blocks
from protocols.modbus import server as modbus
from scenarios.schema.disturbances import Event
from simulator.plant import CommandRefused, Plant


class RtuDevice(modbus.Device, ABC):
    """An emulated RTU. A delayed reply holds what was true when it was asked for."""

    def __init__(self, name: str, plant: Plant, realtime: bool) -> None:
        self.name, self.plant, self._realtime = name, plant, realtime
        self.link_effect = HEALTHY

    @abstractmethod
    def prepare(self, stamp: blocks.Stamp, signals: Floats) -> Callable[[], None]:
        """Returns the function that shows this scan."""

    @abstractmethod
    def events(self, table: int, address: int, values: list[int]) -> list[Event]:
        """What a write means."""

    async def write(self, table: int, address: int, values: list[int], client: str) -> None:
        await self.cross_link()
        try:
            self.plant.command(self.events(table, address, values), client)
        except CommandRefused:
            raise modbus.Failure from None

    async def cross_link(self) -> None:
        """Lockstep cannot wait out a silence, so there a lost reply is a refusal."""
        effect = self.link_effect
        if effect.hangs_up:
            raise modbus.Hangup
        if effect.lost:
            raise modbus.Silence if self._realtime else modbus.NoResponse
        if effect.delay_s:
            await asyncio.sleep(effect.delay_s)


class StampedRtu(RtuDevice):
    """An RTU with the default map."""

    def __init__(self, layout: RtuMap, plant: Plant, realtime: bool) -> None:
        super().__init__(layout.rtu.name, plant, realtime)
        self._layout, self._registers = layout, b""

    def prepare(self, stamp: blocks.Stamp, signals: Floats) -> Callable[[], None]:
        return partial(
            self._show, blocks.pack(stamp, signals[self._layout.signals] / self._layout.scale)
        )

    def _show(self, registers: bytes) -> None:
        if not (self.link_effect.frozen and self._registers):
            self._registers = registers

    async def read(self, table: int, address: int, count: int, client: str) -> bytes:
        registers = self._registers
        await self.cross_link()
        if table == modbus.INPUT:
            if not registers and self._layout.points:
                raise modbus.NoResponse
            return modbus.registers(registers, address, count)
        if table == modbus.COILS:
            return (
                self.plant.topology.closed[self._breakers(address, count)].astype(">u2").tobytes()
            )
        values = [setpoint.value_in(self.plant) for setpoint in self._layout.setpoints]
        return modbus.registers(struct.pack(f">{len(values)}f", *values), address, count)

    def events(self, table: int, address: int, values: list[int]) -> list[Event]:
        if not (self._layout.rtu.breaker_controls or self._layout.setpoints):
            raise modbus.Refusal
        if table == modbus.COILS:
            branches = self._breakers(address, len(values))
            return list(map(switching_event, branches, map(bool, values)))
        setpoints = self._layout.setpoints[address // 2 :][: len(values) // 2]
        if address % 2 or 2 * len(setpoints) != len(values):  # half a float means nothing
            raise modbus.BadAddress
        numbers = struct.unpack(f">{len(setpoints)}f", struct.pack(f">{len(values)}H", *values))
        try:
            return [
                setpoint.event(number) for setpoint, number in zip(setpoints, numbers, strict=True)
            ]
        except InputError:
            raise modbus.BadValue from None

    def _breakers(self, address: int, count: int) -> list[int]:
        branches = self._layout.rtu.breaker_controls[address : address + count]
        if len(branches) != count:
            raise modbus.BadAddress
        return branches


class ListedRtu(RtuDevice):
    """An RTU that a user's list lays out.

    A breaker's coil can be written, if the scenario's controls have that breaker.
    """

    def __init__(self, layout: ListedMap, plant: Plant, realtime: bool) -> None:
        super().__init__(layout.rtu.name, plant, realtime)
        self._image = RegisterImage(layout)
        self.tables = tuple(self._image.spans)
        self._coils = {
            listed.field.address: (listed, source.branch)
            for listed in layout.points
            if listed.field.function == modbus.COILS
            and not isinstance(source := listed.point.source, int)
            and source.branch in layout.rtu.breaker_controls
        }

    def prepare(self, stamp: blocks.Stamp, signals: Floats) -> Callable[[], None]:
        return partial(self._show, signals)

    def _show(self, signals: Floats) -> None:
        if not (self.link_effect.frozen and self._image.tables):
            self._image.show(signals)

    async def read(self, table: int, address: int, count: int, client: str) -> bytes:
        tables, first = self._image.tables, self._image.spans[table].start
        await self.cross_link()
        if not tables:
            raise modbus.NoResponse
        if address < first:
            raise modbus.BadAddress
        return modbus.registers(tables[table], address - first, count)

    def events(self, table: int, address: int, values: list[int]) -> list[Event]:
        if table != modbus.COILS or not self._coils:
            raise modbus.Refusal
        if any(address + position not in self._coils for position in range(len(values))):
            raise modbus.BadAddress
        return [
            switching_event(branch, point.to_signal(value)[0] == 1)
            for place, value in enumerate(values, address)
            for point, branch in [self._coils[place]]
        ]
