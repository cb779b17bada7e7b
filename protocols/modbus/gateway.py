"""Polls the units that share one connection, so that a failing one costs the others least.

Behind a gateway there is one serial line, and the gateway keeps it while it waits for a dead unit.
So units that have failed are asked last, and a healthy unit that is silent while the line may still
be held does not count as failed.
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
_BUSY = 5, 6  # the exception codes for acknowledge and busy
_PAUSES_S = (0.0, 0.01, 0.02, 0.04, 0.08)  # before each further try of a request
_DEAD_AFTER = 2  # failed polls in a row
_FAIR = 1.3  # times a unit's usual time, after which its silence counts against it
_SLACK_S = 0.02  # for a new connection, and for this machine's own delays
# The first and the longest rest between tries of a dead unit: if no unit lives, if others do, and
# if the tries cost those their readings.
_LONE_REST_S, _REST_S, _COSTLY_REST_S = (0.25, 2.0), (1.0, 10.0), (15.0, 60.0)


class Unit:
    """One unit id. After a poll it has its `values`, and a `trouble` if it could not be read."""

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
    """The units behind one connection. After a poll, `trouble` says why it could not be made."""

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
            self.link.discard_late_replies()
            if self.link.awaits_late_reply(unit.number) and len(self.units) > 1:
                continue
            if not unit.failures:
                if position and left_s <= usual_s:
                    unit.trouble = NO_TIME
                    continue
                limit_s = min(max(self._spare_s(waiting[position + 1 :], left_s), fair_s), left_s)
            elif overran or (self._line_is_held and self._has_healthy_unit):
                continue
            else:  # one may overrun, or a poll that is always full would never let it recover
                limit_s, overran = max(left_s, min(fair_s, timeout_s)), fair_s > left_s
            try:
                await self._poll_unit(unit, limit_s, fair=limit_s >= _FAIR * usual_s)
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
        """The time that the later healthy units will not need; half, until any has been timed."""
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

    async def _poll_unit(self, unit: Unit, limit_s: float, fair: bool) -> None:
        """`fair` says whether `limit_s` is long enough for a timeout to count as its failure."""
        unit.asked_at, unit.trouble = time.monotonic(), ""
        try:
            async with asyncio.timeout(limit_s):
                await unit.reads.fetch(partial(self._ask, unit), unit.values)
        except TimeoutError:
            self._after_silence(unit, fair)
        except Unreachable:
            raise
        except (LinkDown, Refused) as error:
            self.trouble, unit.trouble = "", str(error)
            if self._waits_behind_holder(unit):  # a gateway may turn us away while it waits
                self._rest_holder()
            else:
                self._count_failure(unit)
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
                    self._note_reply(unit)
                    raise
            else:
                break
            await asyncio.sleep(_PAUSES_S[min(attempt, len(_PAUSES_S) - 1)])
        self._note_reply(unit)
        return data

    def _note_reply(self, unit: Unit) -> None:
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
                self._count_failure(other)
            raise Unreachable(f"cannot connect: {SILENT}")
        self.trouble = ""
        if unit.trouble:  # it was busy, and so is alive
            return
        unit.trouble = SILENT if fair or unit.failures else NO_TIME
        if self._waits_behind_holder(unit):
            self._rest_holder()
        else:
            self._holder, self._held_until = unit, unit.asked_at + LINE_HELD_S
            if unit.trouble == SILENT:
                self._count_failure(unit)
            else:
                unit.asked_at = 0.0  # so that it is first in the next poll

    def _waits_behind_holder(self, unit: Unit) -> bool:
        """Whether a healthy unit may have failed only because a silent one has the line."""
        return self._holder not in (None, unit) and not unit.failures and self._line_is_held

    def _rest_holder(self) -> None:
        """A dead unit whose tries cost the others their readings is tried more seldom."""
        holder = self._holder
        if holder is not None and holder.failures >= _DEAD_AFTER:
            holder.rest(max(holder.rest_s, _COSTLY_REST_S[0]))

    def _count_failure(self, unit: Unit) -> None:
        unit.failures += unit.heard_at < unit.asked_at or self.link.connecting
        if unit.failures >= _DEAD_AFTER:
            limits = _COSTLY_REST_S if unit.rest_s >= _COSTLY_REST_S[0] else _REST_S
            first_s, longest_s = limits if self._has_healthy_unit else _LONE_REST_S
            unit.rest(min(max(2 * unit.rest_s, first_s), longest_s))
