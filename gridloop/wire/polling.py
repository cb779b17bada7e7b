"""Fetches one step's readings from the simulator's RTUs and PMUs."""

import asyncio
from collections.abc import Coroutine, Iterable
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Any

from gridloop.wire.phasor_map import receive_stream
from gridloop.wire.reception import Reception
from gridloop.wire.register_map import RegisterMap, RtuMap
from protocols.c37118.client import PmuClient
from protocols.c37118.concentrator import Concentrator
from protocols.c37118.data import Data
from protocols.modbus import blocks
from protocols.modbus.client import LinkDown, ModbusLink, Refused
from protocols.modbus.control import Status
from protocols.modbus.server import INPUT

PATIENCE_S = 30.0  # in lockstep, where a sound simulator always answers
_CONNECTING_AT_ONCE = 200


async def within(timeout_s: float, jobs: Iterable[Coroutine[Any, Any, None]]) -> bool:
    """Runs the jobs side by side, gives up on those that take too long, and says if none did."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, late = await asyncio.wait(tasks, timeout=timeout_s) if tasks else (set(), set())
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()
    return not late


def phasor_wait_s(timeout_s: float | None, period_s: float) -> float:
    """How long a step waits for frames: half a period, unless the scenario says otherwise."""
    return timeout_s or min(period_s / 2, 5.0)


class Poller:
    def __init__(self, registers: RegisterMap, host: str, port: int, status: Status) -> None:
        self._plan, self._realtime = registers.plan, status.realtime
        self._period_s = status.period_s
        self._links = [
            (rtu, ModbusLink(host, port + rtu.port_offset, rtu.unit))
            for rtu in registers.rtus
            if rtu.points
        ]
        silence_s = 3 * status.period_s + 1 if status.realtime else None
        self._clients = [
            PmuClient(
                (stream.rule.transport, host, own_port),
                stream.number,
                partial(self._offer, index),
                silence_s,
            )
            for index, stream in enumerate(self._plan.streams)
            for own_port in [port + registers.modbus_ports + index]
        ]
        self._concentrator: Concentrator | None = None
        self._early: list[tuple[int, Data]] = []  # from before the run's origin is known

    async def open(self, stack: AsyncExitStack) -> None:
        """Connects ahead of the first step, which would otherwise pay for it."""
        for _, link in self._links:
            stack.callback(link.close)
        for client in self._clients:
            await stack.enter_async_context(client)
        for first in range(0, len(self._links), _CONNECTING_AT_ONCE):
            batch = self._links[first : first + _CONNECTING_AT_ONCE]
            await within(5.0, (_connect(link) for _, link in batch))
        await within(2.0, (_configured(client) for client in self._clients))

    def _offer(self, stream: int, data: Data) -> None:
        if self._concentrator is None:
            self._early.append((stream, data))
        else:
            self._concentrator.offer(stream, data)

    async def collect(self, reception: Reception, status: Status) -> None:
        """In lockstep a broken connection raises `LinkDown`: a gap there would not repeat."""
        plan, step = self._plan, reception.step
        if plan.scans_rtus(step):
            stamp, heard = blocks.Stamp(step, status.time_us(step)), set[tuple[int, int]]()
            timeout_s = plan.poll_timeout_s(self._period_s) if self._realtime else PATIENCE_S
            polls = (self._poll(rtu, link, stamp, reception, heard) for rtu, link in self._links)
            if not await within(timeout_s, polls) and not self._realtime:
                raise LinkDown("an RTU does not answer")
            for rtu, _ in self._links:
                for block in rtu.blocks:
                    if (rtu.rtu.number, block.address) not in heard:
                        reception.lack(rtu.rtu.name, rtu.signals[block.points], "missing")
        if self._clients:
            if self._concentrator is None:
                self._concentrator = Concentrator(
                    len(self._clients), status.origin_us, self._period_s
                )
                while self._early:
                    self._concentrator.offer(*self._early.pop(0))
            expected = [
                i
                for i, client in enumerate(self._clients)
                if client.connected or not self._realtime
            ]
            wait_s = (
                phasor_wait_s(plan.timeout_s, self._period_s) if self._realtime else PATIENCE_S / 6
            )
            frames = await self._concentrator.collect(step, expected, wait_s)
            if not self._realtime and None in frames:
                raise LinkDown("a PMU does not answer")
            for stream, data in zip(plan.streams, frames, strict=True):
                receive_stream(reception, stream, data)

    async def _poll(
        self,
        rtu: RtuMap,
        link: ModbusLink,
        wanted: blocks.Stamp,
        reception: Reception,
        heard: set[tuple[int, int]],
    ) -> None:
        """Takes only blocks that carry the step's own stamp."""
        try:
            for block in rtu.blocks:
                stamp, values = blocks.unpack(
                    await link.read(INPUT, block.address, block.registers)
                )
                if stamp == wanted:
                    reception.take(rtu.signals[block.points], values * rtu.scale[block.points])
                elif stamp.step < wanted.step:
                    reception.lack(rtu.rtu.name, rtu.signals[block.points], "stale")
                else:
                    return
                heard.add((rtu.rtu.number, block.address))
        except (Refused, ValueError):
            pass
        except LinkDown:
            if not self._realtime:
                raise


async def _connect(link: ModbusLink) -> None:
    with suppress(LinkDown):
        await link.connect()


async def _configured(client: PmuClient) -> None:
    await client.configured.wait()
