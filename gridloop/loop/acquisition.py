"""Gathers each step's readings. Polls keep to the clock, while estimation may run behind it."""

import math
import statistics
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from gridloop.loop.pacing import SimulatorClock, WallClock
from gridloop.wire.reception import Reception
from gridloop.wire.tasks import within
from gridloop.wire.transport import Collector, Tick
from protocols.modbus.control import State, Status
from scenarios.plan import Plan

_CATCH_UP_S = 2.0  # how far past the lag an estimator that is fast enough may fall
_BUSY_SHARE = 0.8  # of a period; an estimator that needs more would never catch up


class _Pending(NamedTuple):
    """A step that has been polled, but not yet handed over."""

    tick: Tick
    reception: Reception
    unfinished: list[Collector]


class Acquisition:
    """The steps to estimate, one by one, with their readings.

    Polls and estimates take turns, so that neither spoils the other's timing.
    """

    def __init__(
        self,
        plan: Plan,
        clock: SimulatorClock | WallClock,
        collectors: Sequence[Collector],
        status: Status,
        done: int,
    ) -> None:
        """`done` is the last step that is already stored, or -1."""
        self._plan, self._clock, self._collectors = plan, clock, collectors
        self._status, self._polled = status, done
        self._pending: deque[_Pending] = deque()
        self._next_tick_s, self._polls_are_quick = math.inf, True
        self._handed_over_s: float | None = None
        self._busy_s: deque[float] = deque([0.0], maxlen=15)

    async def next(self) -> tuple[Tick, Reception] | None:
        """The oldest step that is worth estimating, once it is complete. None after the last."""
        if self._handed_over_s is not None:
            self._busy_s.append(time.monotonic() - self._handed_over_s)
        # A poll that is due comes first, unless polls are so slow that estimates would starve.
        if self._pending and time.monotonic() >= self._next_tick_s and self._polls_are_quick:
            await self._poll()
        while self._pending or not self._has_ended:
            self._skip_overdue()
            if self._pending and await self._finish_oldest():
                self._handed_over_s = time.monotonic()
                return self._pending.popleft()[:2]
            await self._poll()
        return None

    @property
    def _has_ended(self) -> bool:
        return self._polled >= self._status.steps - 1 or self._status.state == State.DONE

    @property
    def _tolerated_s(self) -> float:
        """How old a step may be, and still be estimated before a newer one."""
        keeps_up = statistics.median(self._busy_s) < _BUSY_SHARE * self._status.period_s
        return max(collector.lag_s for collector in self._collectors) + _CATCH_UP_S * keeps_up

    async def _poll(self) -> None:
        self._status = status = await self._clock.after(self._polled)
        if status.state != State.DONE:
            # A simulator's clock need not agree with ours, but its step is within a period of now.
            age_s = time.time() - status.time_us(status.step) / 1e6
            newest_s = time.monotonic() - min(max(age_s, 0), status.period_s) * status.realtime
            began_s = time.monotonic()
            for step in self._steps_to_poll():
                tick = Tick(step, status, newest_s - (status.step - step) * status.period_s)
                reception = Reception(self._plan, step)
                await within(None, (c.poll(tick, reception) for c in self._collectors))
                self._pending.append(_Pending(tick, reception, list(self._collectors)))
                self._polled = step
            self._polls_are_quick = time.monotonic() - began_s < status.period_s / 2
            self._next_tick_s = newest_s + (self._polled + 1 - status.step) * status.period_s
        if self._has_ended or not status.realtime:
            self._next_tick_s = math.inf

    def _steps_to_poll(self) -> Sequence[int]:
        """The steps since the last poll whose readings can still be had.

        RTUs hold only their latest scan. A collector that `runs_behind` also has recent steps.
        """
        newest, every = self._status.step, self._plan.scan_every
        held = [scan] if (scan := newest - newest % every) > self._polled else []
        if not any(collector.runs_behind for collector in self._collectors):
            return held or [newest]
        first = max(newest - int(self._tolerated_s / self._status.period_s), self._polled + 1)
        return sorted({*held, *range(first, newest + 1)})

    def _skip_overdue(self) -> None:
        """Drops all overdue steps but the newest, and the newest that has a scan of the RTUs."""
        if len(self._pending) > 1:
            overdue_s, scans = time.monotonic() - self._tolerated_s, self._plan.scans_rtus
            overdue = [pending for pending in self._pending if pending.tick.began_s < overdue_s]
            latest_scan = [pending for pending in overdue[:-1] if scans(pending.tick.step)][-1:]
            for _ in overdue[:-1]:
                self._pending.popleft()
            if overdue and not scans(overdue[-1].tick.step):
                self._pending.extendleft(latest_scan)

    async def _finish_oldest(self) -> bool:
        """Waits for the oldest step's readings. False if the next tick comes first."""
        tick, reception, unfinished = self._pending[0]
        while unfinished and await unfinished[0].finish(tick, reception, self._next_tick_s):
            unfinished.pop(0)
        return not unfinished
