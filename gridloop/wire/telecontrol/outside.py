"""Reads IEC 104 and DNP3 outstations that are not simulated."""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from grid.arrays import Bools
from gridloop.wire.reception import Reception
from gridloop.wire.telecontrol.image import Image
from gridloop.wire.telecontrol.layout import Points, listed_points
from gridloop.wire.transport import Collector, ScanPace, Tick
from gridloop.wire.troubles import Trouble, Troubles
from protocols.errors import LinkDown, Refused
from protocols.telecontrol.master import Cause, Master
from protocols.telecontrol.values import NO_TIME, Quality, Values
from scenarios.plan import OutsideOutstations, Plan, Timing, TypedPoint

_FIRST_POLL_S = 3.0
_SILENT_S, _LONGEST_S = 5.0, 120.0  # a request's timeouts: without any byte, and in all
_OLD_S = 10.0  # a change whose time tag lies further before the last scan is stale
_QUALITIES = {
    Quality.INVALID: "it is marked as invalid",
    Quality.OLD: "it is marked as old or blocked",
    Quality.SUBSTITUTED: "it is marked as substituted",
    Quality.OVERFLOW: "it is marked as out of range",
}


class Outstation(Image):
    """An outside outstation's image, and the requests that keep it up to date.

    It is asked in a task of its own, so that an answer which outlasts a scan still counts.
    """

    def __init__(self, plan: Plan, server: OutsideOutstations, listed: list[TypedPoint]) -> None:
        super().__init__(
            listed[0].device, Points(plan, listed_points(plan, listed)), server.device.protocol
        )
        self.unit, self.listed, self._device = listed[0].unit, listed, server.device
        self.trouble, self.answered = "", False  # the second: since the last scan
        self._task: asyncio.Task[None] | None = None
        self._interrogated_s, self._scanned_s = -math.inf, time.time()

    def take(self, values: Values, cause: Cause) -> None:
        """Only a change's time tag tells its age. An answer's may be that of the last change."""
        untagged = replace(values, times_ms=np.full(len(values), NO_TIME))
        super().take(values if cause == Cause.CHANGED else untagged, cause)

    def ask(self, master: Master) -> asyncio.Task[None]:
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._ask(master))
        return self._task

    def stop(self) -> None:
        if self._task is not None:
            self._task.cancel()

    async def _ask(self, master: Master) -> None:
        try:
            await master.link()
            due = time.monotonic() > self._interrogated_s + self._device.interrogate_s
            if self.is_interrogated and not due and not self.must_be_read.any():
                await master.with_timeout(
                    partial(master.catch_up, self.unit, False), _SILENT_S, _LONGEST_S
                )
                due = not self.is_interrogated or bool(
                    (self.old() | self.wrong_format.astype(bool)).any()
                )
            else:
                due = True
            if due:
                await self._interrogate(master)
            self.trouble, self.answered = "", True
        except TimeoutError:
            self.trouble = "it does not answer; is the unit right?"
            self.require_interrogation()
        except (LinkDown, Refused) as error:
            self.trouble = str(error)
            self.require_interrogation()

    async def _interrogate(self, master: Master) -> None:
        """A point that is not in the answer is no longer known."""
        self._interrogated_s, self.received[:] = time.monotonic(), False
        self.known &= self.is_interrogated
        await master.with_timeout(partial(master.interrogate, self.unit), _SILENT_S, _LONGEST_S)
        self.known &= self.received
        self.is_interrogated = True

    def old(self) -> Bools:
        """The changes that have come with a time tag from well before the last scan."""
        if self._device.ignore_time_quality:
            return np.zeros_like(self.fresh)
        oldest_ms = 1e3 * (self._scanned_s + self._device.clock_offset_s - _OLD_S)
        return self.fresh & (self.times_ms != NO_TIME) & (self.times_ms < oldest_ms)

    def scan(self, reception: Reception) -> list[Trouble]:
        """Unless it has answered, silence tells nothing, and only what is fresh is taken."""
        old, known = self.old(), self.known.copy()
        self.known &= self.fresh | (self.answered and self.is_interrogated)
        self.hand_over(reception, old)
        troubles = [Trouble(self.trouble)] if self.trouble else list(self.faults(old))
        if not (self.answered or self.trouble):
            troubles = [Trouble("it has not answered within the scan; raise rtus.timeout_s")]
        self.known, self.fresh[:], self.answered = known & ~old, False, False
        self._scanned_s = time.time()
        if old.any():
            self.require_interrogation()
        return troubles

    def faults(self, old: Bools) -> Iterator[Trouble]:
        values = self.values()
        for k in np.flatnonzero(
            ~self.known | (self.quality > 0) | old | ~np.isfinite(values)
        ).tolist():
            yield Trouble(self.fault(k, bool(old[k])), self.label(k))

    def label(self, k: int) -> str:
        return f"{self.points.points[k].name} at address {self.listed[k].written}"

    def fault(self, k: int, old: bool = False) -> str:
        """Why that point gives no value."""
        if not self.known[k]:
            return "the interrogation did not bring it"
        if self.wrong_format[k]:
            return f"it comes as {self.wrong_format[k]}, and the list has {self.listed[k].format}"
        if words := [words for bit, words in _QUALITIES.items() if self.quality[k] & bit]:
            return words[0]
        if old:
            return "its time tag is old; does the device's clock need clock_offset_s?"
        if self.listed[k].format == "double":
            return "it is in mid-travel, or its state is faulty"
        return "its number is none that it can have"


def outstations_at(plan: Plan, server: OutsideOutstations) -> list[Outstation]:
    by_unit: dict[int, list[TypedPoint]] = defaultdict(list)
    for point in server.points:
        by_unit[point.unit].append(point)
    return [Outstation(plan, server, points) for points in by_unit.values()]


class OutsideCollector(Collector):
    """Asks the outside outstations at each scan, and warns of what is wrong with them."""

    def __init__(
        self, plan: Plan, timing: Timing, lines: Sequence[tuple[Master, list[Outstation]]]
    ) -> None:
        self._lines, self._pace, self._troubles = lines, ScanPace(plan, timing), Troubles()
        self._all = [outstation for _, outstations in lines for outstation in outstations]

    async def open(self, stack: AsyncExitStack, wait_s: float = _FIRST_POLL_S) -> None:
        for master, outstations in self._lines:
            master.set_listeners({outstation.unit: outstation for outstation in outstations})
            stack.callback(master.close)
        for outstation in self._all:
            stack.callback(outstation.stop)
        await self._ask_all(max(self._pace.timeout_s, wait_s))

    async def _ask_all(self, timeout_s: float) -> None:
        tasks = [
            outstation.ask(master)
            for master, outstations in self._lines
            for outstation in outstations
        ]
        for task in (await asyncio.wait(tasks, timeout=timeout_s))[0]:
            task.result()

    async def poll(self, tick: Tick, reception: Reception) -> None:
        if self._pace.is_missed(tick):
            for outstation in self._all:
                reception.mark_gap(outstation.name, outstation.points.signals, "missing")
        elif self._pace.claim_scan(tick):
            await self._ask_all(self._pace.timeout_s)
            for master, outstations in self._lines:
                unread = [Trouble(master.trouble, "a message")] if master.trouble else []
                master.trouble = ""
                for outstation in outstations:
                    self._troubles.report(
                        tick.step, outstation.name, outstation.scan(reception) + unread
                    )
