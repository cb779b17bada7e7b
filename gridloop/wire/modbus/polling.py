"""Fetches one step's readings from the simulator's RTUs."""

from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from functools import partial

import numpy as np

from gridloop.wire.modbus.laid_out import ListedMap
from gridloop.wire.modbus.register_map import RtuMap
from gridloop.wire.reception import Reception
from gridloop.wire.scanning import connect_all, fetch_all
from gridloop.wire.transport import Collector, Tick
from protocols.modbus import blocks, control
from protocols.modbus.client import ModbusLink
from protocols.modbus.numbers import Field
from protocols.modbus.reads import Reads, Value
from protocols.modbus.server import INPUT
from scenarios.plan import Plan


class RtuPoller(Collector):
    """Polls the emulated RTUs. Each has its own connection, so that a slow one delays no other."""

    def __init__(
        self, plan: Plan, rtus: Sequence[RtuMap | ListedMap], host: str, port: int
    ) -> None:
        self._plan = plan
        self._rtus = [
            _Stamped(rtu, link) if isinstance(rtu, RtuMap) else _Unstamped(plan, rtu, link, port)
            for rtu in rtus
            for link in [ModbusLink(host, port + rtu.port_offset)]
        ]

    async def open(self, stack: AsyncExitStack) -> None:
        links = [link for rtu in self._rtus for link in rtu.links]
        for link in links:
            stack.callback(link.close)
        await connect_all([link.connect for link in links])

    async def poll(self, tick: Tick, reception: Reception) -> None:
        if not self._plan.scans_rtus(tick.step):
            return
        fetches = (partial(rtu.fetch, tick, reception) for rtu in self._rtus)
        await fetch_all(self._plan, tick, fetches, ValueError)
        for rtu in self._rtus:
            reception.mark_rest_missing(rtu.layout.rtu.name, rtu.layout.signals)


class _Stamped:
    """The client of an RTU whose blocks carry their step."""

    def __init__(self, layout: RtuMap, link: ModbusLink) -> None:
        self.layout, self.links = layout, [link]
        self._spans = [
            range(block.address, block.address + block.registers) for block in layout.blocks
        ]

    async def fetch(self, tick: Tick, reception: Reception) -> None:
        replies: list[bytes] = []
        try:
            await self.links[0].read_all(self.layout.unit, INPUT, self._spans, replies)
        finally:  # also those that came before a timeout
            with suppress(ValueError):
                self._take(
                    replies, blocks.Stamp(tick.step, tick.status.time_us(tick.step)), reception
                )

    def _take(self, replies: list[bytes], wanted: blocks.Stamp, reception: Reception) -> None:
        """Only blocks that carry the step's own stamp."""
        rtu, head = self.layout, wanted.packed
        if len(replies) == len(self._spans) and all(reply.startswith(head) for reply in replies):
            values = blocks.unpack(b"".join(replies), len(rtu.signals))
            reception.take(rtu.signals, values * rtu.scale)
            return
        for block, data in zip(rtu.blocks, replies, strict=False):
            signals = rtu.signals[block.points]
            if data.startswith(head):
                reception.take(signals, blocks.unpack(data, block.size) * rtu.scale[block.points])
            elif blocks.step_of(data) < wanted.step:
                reception.mark_gap(rtu.rtu.name, signals, "stale")


class _Unstamped:
    """The client of an RTU that a user's list lays out."""

    def __init__(self, plan: Plan, layout: ListedMap, link: ModbusLink, first_port: int) -> None:
        self.layout, self.links = layout, [link, ModbusLink(link.host, first_port)]
        self._reads, self._every = Reads(layout.fields, blocks.BLOCK_REGISTERS), plan.scan_every

    async def fetch(self, tick: Tick, reception: Reception) -> None:
        """A user's map has no stamp, so the simulator is then asked if the scan still holds."""
        rtu, (link, to_control), values = self.layout, self.links, dict[Field, Value]()
        await self._reads.fetch(
            lambda function, span: link.read(rtu.unit, function, span.start, len(span)), values
        )
        now = await control.read_status(to_control) if tick.status.realtime else tick.status
        if now.token == tick.status.token and now.step < tick.step + self._every:
            take_numbers(rtu, [values[field].number for field in rtu.fields], reception)


def take_numbers(rtu: ListedMap, numbers: Sequence[float], reception: Reception) -> None:
    pairs = zip(rtu.points, numbers, strict=True)
    values = [point.to_signal(number)[0] for point, number in pairs]
    reception.take(rtu.signals, np.array(values))
