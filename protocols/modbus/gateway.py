"""Polls the units that share one connection, so that a failing one costs the others least.

Behind a gateway there is one serial line, and the gateway keeps it while it waits for a dead unit.
So units that have failed are asked last, and a silence that follows another's is held against
nobody.
"""

import asyncio
import time
from collections import deque
from collections.abc import Sequence
from functools import partial
from itertools import count

from protocols.errors import LinkDown, Refused
from protocols.modbus.client import LINE_HELD_S, ModbusLink, Unreachable
from protocols.modbus.numbers import Field
from protocols.modbus.reads import UNIT_EXCEPTIONS, Reads, Value

SILENT, NO_TIME = "no answer", "there is no time left for it in the poll"
_BUSY = 5, 6
_PAUSES_S = (0.0, 0.01, 0.02, 0.04, 0.08)  # before each further try of a request
_DEAD_AFTER = 2  # failed polls in a row
_FAIR = 1.3  # times a unit's usual time, after which its silence counts against it
_SLACK_S = 0.02  # for a new connection, and for this machine's own delays
# The first and the longest rest between tries of a dead unit: if no unit lives, if others do, and
# if the tries cost those their readings.
_LONE_REST_S, _REST_S, _COSTLY_REST_S = (0.25, 2.0), (1.0, 10.0), (15.0, 60.0)


class Unit:
    """After a poll it has its `values`, and the `trouble` that kept any from it."""

    def __init__(self, number: int, reads: Reads) -> None:
        self.number, self.reads = number, reads
        self.values: dict[Field, Value] = {}
        self.trouble = ""
        self.failures, self.asked_at, self.heard_at = 0, 0.0, 0.0
        self.rest_s, self.rests_until = 0.0, 0.0
        self.durations_s: deque[float] = deque(maxlen=3)

    def rest(self, seconds: float) -> None:
        self.rest_s, self.rests_until = seconds, time.monotonic() + seconds


class Gateway:
    """After a poll, `trouble` says why no connection could be made."""

    def __init__(self, link: ModbusLink, units: Sequence[Unit]) -> None:
        self.link, self.units, self.trouble = link, units, ""
        self._holder: Unit | None = None  # the silent unit that may have the line
        self._held_until = 0.0

    async def poll(self, timeout_s: float) -> None:
        deadline, overran = time.monotonic() + timeout_s, False
        for unit in self.units:
            unit.values = {}
        waiting = [unit for unit in self.units if unit.rests_until <= time.monotonic()]
        waiting.sort(key=lambda unit: (min(unit.failures, _DEAD_AFTER), unit.asked_at))
        for position, unit in enumerate(waiting):
            left_s, usual_s = deadline - time.monotonic(), self._usual_s(unit)
            fair_s = 2 * usual_s + _SLACK_S
            if self.link.awaits_late_reply(unit.number) and len(self.units) > 1:
                continue
            if not unit.failures:
                if position and left_s <= usual_s:
                    unit.trouble = NO_TIME
                    continue
                patience_s = min(
                    max(self._spare_s(waiting[position + 1 :], left_s), fair_s), left_s
                )
            elif overran or (self._line_is_held and self._has_healthy_unit):
                continue
            else:  # one may overrun, or a poll that is always full would never let it recover
                patience_s, overran = max(left_s, min(fair_s, timeout_s)), fair_s > left_s
            try:
                await self._visit(unit, patience_s, fair=patience_s >= _FAIR * usual_s)
            except Unreachable as error:
                self.trouble = str(error)
                return

    @property
    def usual_poll_s(self) -> float:
        """Of the healthy units that have been read a few times."""
        timed = (unit.durations_s for unit in self.units if not unit.failures)
        return sum(
            min(durations_s) for durations_s in timed if len(durations_s) == durations_s.maxlen
        )

    def _usual_s(self, unit: Unit) -> float:
        """How long it takes to read. One that has never answered is taken to be like the others."""
        if unit.durations_s:
            return min(unit.durations_s)
        return min(
            (min(other.durations_s) for other in self.units if other.durations_s), default=0.0
        )

    def _spare_s(self, later: list[Unit], left_s: float) -> float:
        """What the healthy ones among the later units do not need; half, until that is known."""
        healthy = [unit for unit in later if not unit.failures]
        if healthy and not any(unit.durations_s for unit in self.units):
            return left_s / 2
        return left_s - 1.5 * sum(map(self._usual_s, healthy)) - _SLACK_S * bool(healthy)

    @property
    def _line_is_held(self) -> bool:
        return time.monotonic() < self._held_until

    @property
    def _has_healthy_unit(self) -> bool:
        return any(not unit.failures for unit in self.units)

    async def _visit(self, unit: Unit, patience_s: float, fair: bool) -> None:
        """`fair` says whether that is time enough to hold a silence against it."""
        unit.asked_at, unit.trouble = time.monotonic(), ""
        try:
            async with asyncio.timeout(patience_s):
                await unit.reads.fetch(partial(self._ask, unit), unit.values)
        except TimeoutError:
            self._after_silence(unit, fair)
        except Unreachable:
            raise
        except (LinkDown, Refused) as error:
            self.trouble, unit.trouble = "", str(error)
            if not self._is_excused(unit):  # a gateway may turn us away while it waits
                self._blame(unit)
        else:
            unit.durations_s.append(time.monotonic() - unit.asked_at)

    async def _ask(self, unit: Unit, function: int, span: range) -> bytes:
        """Tries again while it is busy, a few times if the connection closes, once if refused."""
        for attempt in count():
            self.link.retry_now()
            try:
                data = await self.link.read(unit.number, function, span.start, len(span))
            except LinkDown as error:
                if attempt >= len(_PAUSES_S) or (self.trouble and isinstance(error, Unreachable)):
                    raise
            except Refused as error:
                self._held_until, self.trouble = 0.0, ""
                if error.code in _BUSY:
                    unit.trouble = f"it stays busy: {error}"
                elif error.code in UNIT_EXCEPTIONS:
                    raise
                elif attempt:
                    self._hear(unit)
                    raise
            else:
                break
            await asyncio.sleep(_PAUSES_S[min(attempt, len(_PAUSES_S) - 1)])
        self._hear(unit)
        return data

    def _hear(self, unit: Unit) -> None:
        if not self._has_healthy_unit:  # the gateway itself is back
            for other in self.units:
                other.failures = min(other.failures, 1)
                other.rest(0)
        unit.failures, unit.heard_at, unit.trouble = 0, time.monotonic(), ""
        unit.rest(0)
        self._held_until, self.trouble = 0.0, ""

    def _after_silence(self, unit: Unit, fair: bool) -> None:
        if self.link.connecting:
            for other in self.units:
                self._blame(other)
            raise Unreachable(f"cannot connect: {SILENT}")
        self.trouble = ""
        if unit.trouble:  # it was busy, and so is alive
            return
        unit.trouble = SILENT if fair or unit.failures else NO_TIME
        if not self._is_excused(unit):
            self._holder, self._held_until = unit, unit.asked_at + LINE_HELD_S
            if unit.trouble == SILENT:
                self._blame(unit)
            else:
                unit.asked_at = 0.0  # so that it is first in the next poll

    def _is_excused(self, unit: Unit) -> bool:
        """Whether another unit has the line. That one's tries are then known to cost readings."""
        holder = self._holder
        if holder is None or holder is unit or unit.failures or not self._line_is_held:
            return False
        if holder.failures >= _DEAD_AFTER:
            holder.rest(max(holder.rest_s, _COSTLY_REST_S[0]))
        return True

    def _blame(self, unit: Unit) -> None:
        unit.failures += unit.heard_at < unit.asked_at or self.link.connecting
        if unit.failures >= _DEAD_AFTER:
            limits = _COSTLY_REST_S if unit.rest_s >= _COSTLY_REST_S[0] else _REST_S
            first_s, longest_s = limits if self._has_healthy_unit else _LONE_REST_S
            unit.rest(min(max(2 * unit.rest_s, first_s), longest_s))
