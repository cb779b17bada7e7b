"""Lines up the frames of many streams by their timestamps."""

import asyncio
from collections.abc import Collection
from contextlib import suppress

from protocols.c37118.data import Data

_SLOTS_KEPT = 256  # for each stream
_TOLERANCE_US = 500


class Concentrator:
    """Slot k is the instant origin + k·period. A frame serves its own slot or none."""

    def __init__(self, streams: int, origin_us: int, period_s: float) -> None:
        self._origin_us, self._period_us = origin_us, 1e6 * period_s
        self._waiting: list[dict[int, Data]] = [{} for _ in range(streams)]
        self._released = -1
        self._awaited: tuple[int, set[int], asyncio.Event] | None = None

    def offer(self, stream: int, data: Data) -> None:
        elapsed = data.time_us - self._origin_us
        slot = round(elapsed / self._period_us)
        if slot <= self._released or abs(elapsed - slot * self._period_us) > _TOLERANCE_US:
            return
        waiting = self._waiting[stream]
        waiting.setdefault(slot, data)
        if len(waiting) > _SLOTS_KEPT:
            del waiting[next(iter(waiting))]
        if self._awaited and self._awaited[0] == slot:
            self._awaited[1].discard(stream)
            if not self._awaited[1]:
                self._awaited[2].set()

    async def collect(
        self, slot: int, expected: Collection[int], wait_s: float
    ) -> list[Data | None]:
        """By stream, once the expected ones are in or the wait is over. Latecomers are dropped."""
        if lacking := {stream for stream in expected if slot not in self._waiting[stream]}:
            self._awaited = slot, lacking, asyncio.Event()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._awaited[2].wait(), wait_s)
        self._awaited, self._released = None, slot
        found = [waiting.get(slot) for waiting in self._waiting]
        self._waiting = [{k: d for k, d in w.items() if k > slot} for w in self._waiting]
        return found
