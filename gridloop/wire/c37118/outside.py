"""Receives each step's phasors from PMUs that are not simulated."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from grid.errors import InputError
from gridloop.wire.c37118.channels import Places, locate, read_phasor
from gridloop.wire.c37118.lag import LONGEST_DELAY_S
from gridloop.wire.c37118.receiving import Receiver
from gridloop.wire.listening import listen
from gridloop.wire.reception import Reception
from gridloop.wire.tasks import within
from gridloop.wire.transport import Tick
from gridloop.wire.troubles import Trouble, Troubles
from protocols.c37118.client import Inbox, PmuClient
from protocols.c37118.configuration import Configuration
from protocols.c37118.data import Data
from scenarios.plan import Address, OutsideStream, Plan

_START_S = 3.0  # for a configuration and a first frame
# No frame comes before its stamp, and no PMU takes a second.
_AHEAD_S, _BEHIND_S = 0.05, 1.0


async def open_clients(
    stack: AsyncExitStack,
    streams: Sequence[OutsideStream],
    on_data: Callable[[int, Data], None],
    silence_s: float | None,
) -> list[PmuClient]:
    """`on_data` gets a stream's position, and its data on this machine's scale of time."""

    def corrected(index: int, data: Data) -> None:
        offset_us = round(1e6 * streams[index].clock_offset_s)
        on_data(index, replace(data, time_us=data.time_us - offset_us) if offset_us else data)

    inboxes: dict[Address | None, Inbox] = {}
    for address in dict.fromkeys(stream.listen for stream in streams if stream.listen):
        (sock,) = listen(*address, ["udp"], "port to listen on", "send readings")
        inboxes[address] = await stack.enter_async_context(Inbox(sock))
    clients = [
        PmuClient(s.commands, s.idcode, partial(corrected, k), silence_s, inboxes.get(s.listen))
        for k, s in enumerate(streams)
    ]
    return [await stack.enter_async_context(client) for client in clients]


def clock_fault(stream: OutsideStream, delay_s: float) -> str:
    """For frames that come so long after their stamps."""
    mend = f"mend that, or set clock_offset_s = {stream.clock_offset_s - delay_s:.1f}"
    if delay_s < -_AHEAD_S:
        return f"its clock is {-delay_s:.2f} s ahead of this machine's; {mend}"
    if delay_s > LONGEST_DELAY_S:
        return f"its clock is {delay_s:.2f} s behind this machine's; {mend}"
    if delay_s > _BEHIND_S:
        return f"its clock is {delay_s:.2f} s behind this machine's, or its link is that slow"
    return ""


class _Stream:
    """One outside stream's recent delays, and where its listed channels lie in its frames."""

    def __init__(self, plan: Plan, listed: OutsideStream) -> None:
        self._plan, self.listed = plan, listed
        self.delays_s: deque[float] = deque(maxlen=8)
        self.heard = asyncio.Event()
        self._configuration: Configuration | None = None
        self._places: list[Places | str] = []

    @property
    def delay_s(self) -> float:
        """The shortest recent one, since this process may have been slow to read a frame."""
        return min(self.delays_s, default=0.0)

    def places(self, configuration: Configuration) -> list[Places | str]:
        """By channel; the cause where it is not to be had."""
        if configuration is not self._configuration:
            self._configuration, self._places = configuration, []
            for channel in self.listed.channels:
                try:
                    self._places.append(locate(self._plan, channel, configuration))
                except InputError as error:
                    self._places.append(error.cause)
        return self._places


class OutsideReceiver(Receiver):
    """Collects the outside PMUs' frames, and warns of what is wrong with them."""

    may_be_held_up = runs_behind = True

    def __init__(self, plan: Plan, period_s: float) -> None:
        super().__init__(plan, period_s, len(plan.outside_streams))
        self._period_s, self._troubles = period_s, Troubles()
        self._streams = [_Stream(plan, listed) for listed in plan.outside_streams]

    async def open(self, stack: AsyncExitStack) -> None:
        """A channel that is wrong from the start is refused. Later, it is only warned of."""
        listed, silence_s = self.plan.outside_streams, 3 * self._period_s + 2
        self.clients = await open_clients(stack, listed, self._hear, silence_s)
        await within(_START_S, map(_first_frame, self.clients, self._streams))
        for client, stream in zip(self.clients, self._streams, strict=True):
            self.lag.observe(stream.delay_s)
            for found in stream.places(client.configuration) if client.configuration else ():
                if isinstance(found, str):
                    raise InputError(found, stream.listed.device)

    def _hear(self, index: int, data: Data) -> None:
        stream, delay_s = self._streams[index], time.time() - data.time_us / 1e6
        stream.delays_s.append(delay_s)
        stream.heard.set()
        if delay_s > -LONGEST_DELAY_S:  # else it would serve a step long after it was measured
            self.offer(index, data)

    def take(self, tick: Tick, reception: Reception, frames: list[Data | None]) -> None:
        for index, (stream, data) in enumerate(zip(self._streams, frames, strict=True)):
            listed, clock = stream.listed, clock_fault(stream.listed, stream.delay_s)
            if data is not None:
                offset_s = self.slots[index].offset_s(data, tick.step)
                troubles = self._read(stream, data, offset_s, reception)
                troubles += [Trouble(clock, "its time", "clock")] * bool(clock)
            elif self.slots[index].is_due(tick.step):
                meters = np.array([channel.meter for channel in listed.channels])
                reception.mark_gap(listed.device, np.concatenate([meters, meters + 1]), "missing")
                troubles = [self._why_missing(index, clock)]
            else:
                continue
            self._troubles.report(tick.step, listed.device, troubles)

    def _read(
        self, stream: _Stream, data: Data, offset_s: float, reception: Reception
    ) -> list[Trouble]:
        listed, troubles, taken = stream.listed, [], {}
        for channel, places in zip(listed.channels, stream.places(data.configuration), strict=True):
            if isinstance(places, str):
                cause, quality = places, "missing"
            else:
                (value, cause), quality = read_phasor(listed, places, data, offset_s), "invalid"
            if cause:
                reception.mark_gap(
                    listed.device, np.array([channel.meter, channel.meter + 1]), quality
                )
                troubles.append(Trouble(cause, channel.label))
            else:
                taken[channel.meter] = value * channel.scale
        reception.take_phasors(np.array([*taken], np.int64), np.array([*taken.values()], complex))
        if len(troubles) == len(listed.channels) > 1 and len({t.words for t in troubles}) == 1:
            return [Trouble(troubles[0].words)]
        return troubles

    def _why_missing(self, index: int, clock: str) -> Trouble:
        stream = self._streams[index]
        if words := self.clients[index].trouble:
            return Trouble(words, kind=words.partition(":")[0])
        if not stream.delays_s:
            return Trouble("it has sent its configuration, but no data has come")
        if not -LONGEST_DELAY_S < stream.delay_s <= _BEHIND_S:
            return Trouble(clock, kind="clock")
        if self.slots[index].is_off_grid:
            return Trouble("its stamps lie between the steps; do its rate and the period agree?")
        if self.lag.is_set and max(stream.delays_s) > self.lag.seconds:
            words = f"its frames come {max(stream.delays_s):.2f} s late; raise clock.lag_s"
            return Trouble(words, kind="late")
        return Trouble("no frame came for this step")


async def _first_frame(client: PmuClient, stream: _Stream) -> None:
    await client.settled.wait()
    if client.connected:
        await stream.heard.wait()
