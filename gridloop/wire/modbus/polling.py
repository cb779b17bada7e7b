"""Fetches one step's readings from the simulator's RTUs."""

from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress

from gridloop.wire.modbus.register_map import RtuMap
from gridloop.wire.reception import Reception
from gridloop.wire.tasks import within
from gridloop.wire.transport import PATIENCE_S, Collector, SimulatorLost
from protocols.modbus import blocks
from protocols.modbus.client import LinkDown, ModbusLink, Refused
from protocols.modbus.control import Status
from protocols.modbus.server import INPUT
from scenarios.plan import Plan

_CONNECTING_AT_ONCE = 200


class RtuPoller(Collector):
    """Each RTU has a connection of its own, so that a slow one delays no other."""

    def __init__(self, plan: Plan, rtus: Sequence[RtuMap], host: str, port: int) -> None:
        self._plan = plan
        self._links = [(rtu, ModbusLink(host, port + rtu.port_offset, rtu.unit)) for rtu in rtus]

    async def open(self, stack: AsyncExitStack) -> None:
        for _, link in self._links:
            stack.callback(link.close)
        for first in range(0, len(self._links), _CONNECTING_AT_ONCE):
            batch = self._links[first : first + _CONNECTING_AT_ONCE]
            await within(5.0, (_connect(link) for _, link in batch))

    async def collect(self, reception: Reception, status: Status) -> None:
        if not self._plan.scans_rtus(step := reception.step):
            return
        stamp, heard = blocks.Stamp(step, status.time_us(step)), set[tuple[int, int]]()
        timeout_s = self._plan.poll_timeout_s(status.period_s) if status.realtime else PATIENCE_S

        async def poll(rtu: RtuMap, link: ModbusLink) -> None:
            try:
                await _poll(rtu, link, stamp, reception, heard)
            except LinkDown as error:
                if not status.realtime:
                    raise SimulatorLost(str(error)) from None

        if not await within(timeout_s, (poll(*own) for own in self._links)) and not status.realtime:
            raise SimulatorLost("an RTU does not answer")
        for rtu, _ in self._links:
            for block in rtu.blocks:
                if (rtu.rtu.number, block.address) not in heard:
                    reception.lack(rtu.rtu.name, rtu.signals[block.points], "missing")


async def _poll(
    rtu: RtuMap,
    link: ModbusLink,
    wanted: blocks.Stamp,
    reception: Reception,
    heard: set[tuple[int, int]],
) -> None:
    """Takes only blocks that carry the step's own stamp."""
    with suppress(Refused, ValueError):
        for block in rtu.blocks:
            stamp, values = blocks.unpack(await link.read(INPUT, block.address, block.registers))
            if stamp == wanted:
                reception.take(rtu.signals[block.points], values * rtu.scale[block.points])
            elif stamp.step < wanted.step:
                reception.lack(rtu.rtu.name, rtu.signals[block.points], "stale")
            else:
                return
            heard.add((rtu.rtu.number, block.address))


async def _connect(link: ModbusLink) -> None:
    with suppress(LinkDown):
        await link.connect()
