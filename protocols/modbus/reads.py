"""The fewest reads that fetch a unit's fields, adapted to what the unit refuses."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from protocols.errors import Refused
from protocols.modbus.numbers import LARGEST_EXPONENT, Field

Ask = Callable[[int, range], Awaitable[bytes]]  # a function and addresses give registers

_ILLEGAL_FUNCTION = 1
UNIT_EXCEPTIONS = (5, 6, 10, 11)  # busy, or not reached: they say nothing of an address
_FIRST_REST_S, _LONGEST_REST_S = 0.25, 10.0  # between tries of a refused field


class Value(NamedTuple):
    """A field's bytes and its number. A NaN comes with its cause."""

    data: bytes
    number: float
    cause: str = ""


@dataclass(eq=False)
class _Read:
    """One request, the fields that it fetches, and how it has fared."""

    fields: list[Field]
    span: range
    refusal: str = ""
    rest_s: float = 0.0
    rests_until: float = 0.0
    silences: int = 0  # before its first answer
    answered: bool = False

    def give_up(self, cause: str) -> None:
        self.refusal, self.rests_until = cause, time.monotonic() + self.rest_s
        self.rest_s = min(max(2 * self.rest_s, _FIRST_REST_S), _LONGEST_REST_S)


class Reads:
    """The requests for one unit's fields.

    A refused read is halved until the fields at fault stand alone, and those are then seldom tried.
    A read that has never been answered is treated alike, since some devices refuse by silence.
    """

    def __init__(self, fields: Iterable[Field], most_registers: int) -> None:
        self._fields, self._most = list(dict.fromkeys(fields)), most_registers
        self._reads = self._merged(self._fields, with_factors=True)
        self._reply_s: float | None = None  # how long the latest answer took

    async def fetch(self, ask: Ask, values: dict[Field, Value]) -> None:
        """Fills `values` as it goes, so what came before an interruption is kept."""
        failing = [read for read in self._reads if read.refusal or read.silences]
        for read in filter(lambda read: read.refusal, failing):
            values |= dict.fromkeys(read.fields, Value(b"", math.nan, read.refusal))
        await self._fetch([read for read in self._reads if read not in failing], ask, values)
        due = [read for read in failing if time.monotonic() >= read.rests_until]
        await self._fetch(list(due), ask, values)
        if any(not (read.refusal or read.silences) for read in due):
            # It may have refused everything for a while.
            self._reads = self._merged(self._fields, with_factors=True)

    async def _fetch(self, waiting: list[_Read], ask: Ask, values: dict[Field, Value]) -> None:
        """A scale factor may change with its value. If one read cannot hold both, the factor is
        read before and after.
        """
        factors: dict[Field, Value] = {}
        unconfirmed: dict[Field, Value] = {}
        while waiting:
            read = waiting.pop(0)
            # Last from now on, so that reads take turns where there is no time for all.
            self._reads.append(self._reads.pop(self._reads.index(read)))
            for factor in filter(None, (field.scale_factor for field in read.fields)):
                if factor.address not in read.span and factor not in factors:
                    factors[factor] = await _alone(ask, factor)
            try:
                _take(read, await self._ask(ask, read), values, unconfirmed)
            except Refused as error:
                if error.code in UNIT_EXCEPTIONS:
                    raise
                if error.code != _ILLEGAL_FUNCTION and (parts := self._split(read)):
                    waiting[:0] = parts
                else:
                    read.give_up(str(error))
                    values |= dict.fromkeys(read.fields, Value(b"", math.nan, read.refusal))
        for factor, before in factors.items():
            if (await _alone(ask, factor)).data != before.data:
                factors[factor] = Value(b"", math.nan, "it changed between reads")
        for field, value in unconfirmed.items():
            values[field] = _scaled(value, factors[field.scale_factor or field])

    async def _ask(self, ask: Ask, read: _Read) -> bytes:
        began = time.monotonic()
        try:
            data = await ask(read.fields[0].function, read.span)
        except asyncio.CancelledError:
            if not read.answered and time.monotonic() - began > 3 * (self._reply_s or 0.02):
                read.silences += 1
                if read.silences > 1 and not self._split(read) and self._reply_s is not None:
                    read.give_up("no answer")
            raise
        self._reply_s = time.monotonic() - began
        read.refusal, read.silences, read.answered = "", 0, True
        return data

    def _split(self, read: _Read) -> list[_Read]:
        """Replaces the read that was made last by smaller ones, if there are any."""
        parts, half = self._merged(read.fields, with_factors=False), len(read.fields) // 2
        if parts[0].span == read.span:
            halves = (read.fields[:half], read.fields[half:]) if half else ()
            parts = [part for fields in halves for part in self._merged(fields, with_factors=False)]
        self._reads[-1:] = parts or [read]
        return parts

    def _merged(self, fields: list[Field], with_factors: bool) -> list[_Read]:
        """Devices refuse unmapped addresses, so a hole is bridged only to reach a scale factor."""
        spans = {field: field.span for field in fields}
        for field in fields if with_factors else ():
            factor = field.scale_factor
            if factor and len(both := _hull(field.span, factor.span)) <= self._most:
                spans[field] = both
        reads: list[_Read] = []
        for field in sorted(fields, key=lambda field: (field.function, spans[field].start)):
            span, last = spans[field], reads[-1] if reads else None
            if (
                last is not None
                and last.fields[0].function == field.function
                and span.start <= last.span.stop
                and len(both := _hull(last.span, span)) <= self._most
            ):
                last.fields.append(field)
                last.span = both
            else:
                reads.append(_Read([field], span))
        return reads


def _take(
    read: _Read, data: bytes, values: dict[Field, Value], unconfirmed: dict[Field, Value]
) -> None:
    for field in read.fields:
        value, factor = _value(field, field.within(read.span.start, data)), field.scale_factor
        if factor is None:
            values[field] = value
        elif factor.address in read.span:
            values[field] = _scaled(value, _value(factor, factor.within(read.span.start, data)))
        else:
            unconfirmed[field] = value


async def _alone(ask: Ask, field: Field) -> Value:
    try:
        return _value(field, await ask(field.function, field.span))
    except Refused as error:
        if error.code in UNIT_EXCEPTIONS:
            raise
        return Value(b"", math.nan, str(error))


def _value(field: Field, data: bytes) -> Value:
    number = field.decode(data)
    return Value(data, number, "it sends a code for no value" * math.isnan(number))


def _scaled(value: Value, factor: Value) -> Value:
    if value.cause or abs(factor.number) <= LARGEST_EXPONENT:
        return value if value.cause else value._replace(number=value.number * 10**factor.number)
    cause = factor.cause or "it is no power of ten"
    return Value(value.data, math.nan, f"the scale factor is of no use ({cause})")


def _hull(first: range, second: range) -> range:
    return range(min(first.start, second.start), max(first.stop, second.stop))
