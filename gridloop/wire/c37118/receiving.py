"""Fetches one step's phasors from the simulator's PMUs."""

from contextlib import AsyncExitStack
from functools import partial

from gridloop.wire.c37118.phasor_map import receive_stream
from gridloop.wire.reception import Reception
from gridloop.wire.tasks import within
from gridloop.wire.transport import PATIENCE_S, Collector, SimulatorLost
from protocols.c37118.client import PmuClient
from protocols.c37118.concentrator import Concentrator
from protocols.c37118.data import Data
from protocols.modbus.control import Status
from scenarios.plan import Plan


def phasor_wait_s(timeout_s: float | None, period_s: float) -> float:
    """How long a step waits for frames: half a period, unless the scenario says otherwise."""
    return timeout_s or min(period_s / 2, 5.0)


class PmuReceiver(Collector):
    def __init__(self, plan: Plan, host: str, port: int, status: Status) -> None:
        self._plan = plan
        silence_s = 3 * status.period_s + 1 if status.realtime else None
        self._clients = [
            PmuClient(
                (stream.rule.transport, host, port + index),
                stream.number,
                partial(self._offer, index),
                silence_s,
            )
            for index, stream in enumerate(plan.streams)
        ]
        self._concentrator: Concentrator | None = None
        self._early: list[tuple[int, Data]] = []  # from before the run's origin is known

    async def open(self, stack: AsyncExitStack) -> None:
        for client in self._clients:
            await stack.enter_async_context(client)
        await within(2.0, (client.configured.wait() for client in self._clients))

    def _offer(self, stream: int, data: Data) -> None:
        if self._concentrator is None:
            self._early.append((stream, data))
        else:
            self._concentrator.offer(stream, data)

    async def collect(self, reception: Reception, status: Status) -> None:
        plan, realtime = self._plan, status.realtime
        if self._concentrator is None:
            self._concentrator = Concentrator(len(self._clients), status.origin_us, status.period_s)
            while self._early:
                self._concentrator.offer(*self._early.pop(0))
        expected = [i for i, own in enumerate(self._clients) if own.connected or not realtime]
        wait_s = phasor_wait_s(plan.timeout_s, status.period_s) if realtime else PATIENCE_S / 6
        frames = await self._concentrator.collect(reception.step, expected, wait_s)
        if not realtime and None in frames:
            raise SimulatorLost("a PMU does not answer")
        for stream, data in zip(plan.streams, frames, strict=True):
            receive_stream(reception, stream, data)
