"""Waits for each step's frames, from PMUs of any kind, and from the simulator's."""

import asyncio
import math
import time
from abc import abstractmethod
from collections import deque
from contextlib import AsyncExitStack, suppress
from functools import partial

from gridloop.wire.c37118.lag import CAUTIOUS_LAG_S, LONGEST_DELAY_S, Lag
from gridloop.wire.c37118.phasor_map import StreamMap
from gridloop.wire.reception import Reception
from gridloop.wire.tasks import within
from gridloop.wire.transport import Collector, SimulatorLost, Tick
from protocols.c37118.client import PmuClient
from protocols.c37118.data import Data
from protocols.c37118.slots import Slots
from protocols.modbus.control import Status
from scenarios.plan import Plan

_LOCKSTEP_WAIT_S = 5.0
_UNREAD_S = 0.002  # a frame that comes so soon into a wait lay unread, and shows no delay
_FEWEST_SLOTS, _MOST_SLOTS = 256, 20_000


class Receiver(Collector):
    """Collects the frames of some streams.

    Frames are kept by their stamps, so a step can be finished after later ones have begun.
    """

    may_be_held_up = False  # whether to wait longer than the lag when a stream pauses

    def __init__(self, plan: Plan, period_s: float, streams: int) -> None:
        self.plan, self.lag = plan, Lag(period_s, plan.timing.lag_s or plan.timeout_s)
        self.clients: list[PmuClient] = []
        self.slots: list[Slots] = []
        longest_s = self.lag.seconds + 3 * LONGEST_DELAY_S
        self._kept = min(max(round(longest_s / period_s), _FEWEST_SLOTS), _MOST_SLOTS)
        # From before the run's origin is known.
        self._early = [deque[Data](maxlen=_FEWEST_SLOTS) for _ in range(streams)]
        self._missed = [dict[int, float]() for _ in range(streams)]  # by step: when it began
        self._stalled = set[int]()  # streams whose frame did not come for the last step
        self._awaited: Tick | None = None
        self._lacking, self._news = set[int](), asyncio.Event()
        self._waiting_since, self._frames = math.inf, 0

    @abstractmethod
    def take(self, tick: Tick, reception: Reception, frames: list[Data | None]) -> None:
        """`frames` is by stream."""

    async def poll(self, tick: Tick, reception: Reception) -> None:
        if not self.slots:
            status = tick.status
            self.slots = [Slots(status.origin_us, status.period_s, self._kept) for _ in self._early]
            for slots, early in zip(self.slots, self._early, strict=True):
                while early:
                    slots.offer(early.popleft())
        self.lag.age(tick.began_s)
        self.lag_s = self.lag.seconds

    def offer(self, stream: int, data: Data) -> None:
        self._frames += 1
        if not self.slots:
            self._early[stream].append(data)
            return
        if (slot := self.slots[stream].offer(data)) is None:
            return
        now, tick, missed = time.monotonic(), self._awaited, self._missed[stream]
        if tick is not None and stream in self._lacking and slot >= tick.step:
            if slot == tick.step:
                self._lacking.remove(stream)
                if now > self._waiting_since + _UNREAD_S:
                    self.lag.observe(now - tick.began_s)
            if slot > tick.step or not self._lacking:
                self._news.set()
        elif slot in missed:
            self.lag.observe(now - missed.pop(slot))

    async def finish(self, tick: Tick, reception: Reception, until_s: float) -> bool:
        self._lacking = {
            stream
            for stream, (client, slots) in enumerate(zip(self.clients, self.slots, strict=True))
            if tick.step not in slots
            and (not tick.status.realtime or (client.connected and slots.is_due(tick.step)))
        }
        self._awaited, self._waiting_since = tick, math.inf
        try:
            if not await self._wait(tick, until_s):
                return False
        finally:
            self._awaited = None
        for missed in (self._missed[stream] for stream in self._lacking):
            missed[tick.step] = tick.began_s
            if len(missed) > self._kept:
                del missed[next(iter(missed))]
        self._stalled = self._lacking
        self.take(tick, reception, [slots.release(tick.step) for slots in self.slots])
        return True

    async def _wait(self, tick: Tick, until_s: float) -> bool:
        frames = None
        while self._lacking and frames != self._frames:  # what came while we were busy
            frames = self._frames
            await asyncio.sleep(0)
            await asyncio.sleep(0)
        self._waiting_since = time.monotonic()
        while self._lacking:
            deadline_s = tick.began_s + max(self._wait_s(stream, tick) for stream in self._lacking)
            if (now := time.monotonic()) >= min(deadline_s, until_s):
                return now >= deadline_s
            self._news.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(min(deadline_s, until_s) - now):
                    await self._news.wait()
        return True

    def _wait_s(self, stream: int, tick: Tick) -> float:
        if not tick.status.realtime:
            return self._waiting_since - tick.began_s + _LOCKSTEP_WAIT_S
        held_up = (
            not self.lag.is_set
            and self.may_be_held_up
            and stream not in self._stalled
            and not self.slots[stream].has_passed(tick.step)
        )
        patient = held_up or self.lag.is_learning(tick.began_s)
        return max(self.lag.seconds, CAUTIOUS_LAG_S * patient)


class SimulatedReceiver(Receiver):
    """Collects the frames of the simulator's PMUs."""

    def __init__(self, plan: Plan, host: str, port: int, status: Status) -> None:
        super().__init__(plan, status.period_s, len(plan.streams))
        self._maps = list(map(StreamMap, plan.streams))
        self.clients = [
            PmuClient(
                (stream.rule.transport, host, port + index),
                stream.number,
                partial(self.offer, index),
                3 * status.period_s + 1 if status.realtime else None,
            )
            for index, stream in enumerate(plan.streams)
        ]

    async def open(self, stack: AsyncExitStack) -> None:
        for client in self.clients:
            await stack.enter_async_context(client)
        await within(2.0, (client.settled.wait() for client in self.clients))

    def take(self, tick: Tick, reception: Reception, frames: list[Data | None]) -> None:
        if not tick.status.realtime and None in frames:
            raise SimulatorLost("a PMU does not answer")
        self.runs_behind = self.lag.has_delays
        for stream, data in zip(self._maps, frames, strict=True):
            stream.receive(reception, data)
