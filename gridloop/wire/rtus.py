"""The simulator's Modbus units: its RTUs, and the unit that tells of the run."""

import asyncio
import math
import struct
from contextlib import suppress
from dataclasses import replace

from grid.arrays import Floats
from grid.errors import InputError
from gridloop.wire.register_map import RtuMap, Setpoint
from protocols.modbus import blocks, control
from protocols.modbus import server as modbus
from scenarios.schema.disturbances import Event
from simulator.loads import LoadDynamics
from simulator.plant import Plant
from simulator.sample import Link

_LONG_POLL_S = 0.5


class RtuDevice(modbus.Device):
    """In lockstep no time passes, so a reply that would be lost or too late is refused at once."""

    def __init__(self, layout: RtuMap, plant: Plant, realtime: bool, timeout_s: float) -> None:
        self.layout, self._plant = layout, plant
        self._realtime, self._timeout_s = realtime, timeout_s
        self._registers, self.link = b"", Link()

    def show(self, stamp: blocks.Stamp, signals: Floats) -> None:
        if "frozen" not in self.link.faults or not self._registers:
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
        values = [self._setting(setpoint) for setpoint in self.layout.setpoints]
        return modbus.registers(struct.pack(f">{len(values)}f", *values), address, count)

    async def write(self, table: int, address: int, values: list[int], client: str) -> None:
        await self._cross_link()
        if not (self.layout.rtu.breaker_controls or self.layout.setpoints):
            raise modbus.Refusal
        changes: list[dict[str, object]]
        if table == modbus.COILS:
            changes = [
                {"action": "reclose" if closed else "trip", "branch": branch + 1}
                for branch, closed in zip(self._breakers(address, len(values)), values, strict=True)
            ]
        else:
            setpoints = self.layout.setpoints[address // 2 :][: len(values) // 2]
            if address % 2 or 2 * len(setpoints) != len(values):  # half a float means nothing
                raise modbus.BadAddress
            numbers = struct.unpack(f">{len(setpoints)}f", struct.pack(f">{len(values)}H", *values))
            changes = list(map(_change, setpoints, numbers))
        try:
            events = [Event.check({"step": 0, **change}) for change in changes]
        except InputError:
            raise modbus.BadValue from None
        for event in events:
            self._plant.command(event, client)

    async def _cross_link(self) -> None:
        link = self.link
        if not self._realtime:
            if link.fails_within(self._timeout_s):
                raise modbus.Unreachable
        elif link.silent:
            raise modbus.Hangup if "restart" in link.faults else modbus.Silence
        elif link.delay_s:
            await asyncio.sleep(link.delay_s)

    def _breakers(self, address: int, count: int) -> list[int]:
        branches = self.layout.rtu.breaker_controls[address : address + count]
        if len(branches) != count:
            raise modbus.BadAddress
        return branches

    def _setting(self, setpoint: Setpoint) -> float:
        dynamics = self._plant.dynamics
        if setpoint.action == "tap" or not isinstance(dynamics, LoadDynamics):
            return self._plant.topology.tap[setpoint.index]
        if setpoint.action == "set-voltage":
            return dynamics.vm_setpoint[setpoint.index]
        return dynamics.p_setpoint[setpoint.index] * self._plant.case.base_mva


def _change(setpoint: Setpoint, value: float) -> dict[str, object]:
    if not math.isfinite(value):
        raise modbus.BadValue
    target, key = {
        "tap": ("branch", "ratio"),
        "set-power": ("generator", "p_mw"),
        "set-voltage": ("generator", "vm_pu"),
    }[setpoint.action]
    return {"action": setpoint.action, target: setpoint.index + 1, key: value}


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
