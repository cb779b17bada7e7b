"""The fewest reads that fetch a unit's fields, adapted to what the unit refuses."""

import math
import time
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from protocols.modbus.client import Refused
from protocols.modbus.numbers import LARGEST_EXPONENT, Field

Ask = Callable[[int, range], Awaitable[bytes]]  # a function and addresses give registers

_ILLEGAL_FUNCTION = 1
UNIT_EXCEPTIONS = (5, 6, 10, 11)  # busy, or not reached: they say nothing of an address
_FIRST_REST_S, _LONGEST_REST_S = 0.25, 10.0  # between tries of a refused field


class Value(NamedTuple):
    """NaN comes with its cause."""

    data: bytes
    number: float
    cause: str = ""


@dataclass(eq=False)
class _Read:
    fields: list[Field]
    span: range
    refusal: str = ""
    rest_s: float = 0.0
    rests_until: float = 0.0


class Reads:
    """A refused read is halved until the fields at fault stand alone. Those are tried seldom."""

    def __init__(self, fields: Iterable[Field], most_registers: int) -> None:
        self._fields, self._most = list(dict.fromkeys(fields)), most_registers
        self._reads = self._merged(self._fields, with_factors=True)

    async def fetch(self, ask: Ask, values: dict[Field, Value]) -> None:
        """Fills `values` as it goes, so what came before an interruption is kept.

        A scale factor may change with its value. If one read cannot hold both, the factor is
        read before and after.
        """
        factors: dict[Field, Value] = {}
        unconfirmed: dict[Field, Value] = {}
        waiting, recovered = sorted(self._reads, key=lambda read: bool(read.refusal)), False
        while waiting:
            read = waiting.pop(0)
            # Last from now on, so that a read which is never answered starves no other.
            self._reads.append(self._reads.pop(self._reads.index(read)))
            if time.monotonic() >= read.rests_until:
                for factor in filter(None, (field.scale_factor for field in read.fields)):
                    if factor.address not in read.span and factor not in factors:
                        factors[factor] = await _alone(ask, factor)
                try:
                    data = await ask(read.fields[0].function, read.span)
                except Refused as error:
                    if parts := self._after_refusal(read, error):
                        waiting[:0] = parts
                        continue
                else:
                    recovered, read.refusal = recovered or bool(read.refusal), ""
                    _take(read, data, values, unconfirmed)
                    continue
            values |= dict.fromkeys(read.fields, Value(b"", math.nan, read.refusal))
        for factor, before in factors.items():
            if (await _alone(ask, factor)).data != before.data:
                factors[factor] = Value(b"", math.nan, "it changed between reads")
        for field, value in unconfirmed.items():
            values[field] = _scaled(value, factors[field.scale_factor or field])
        if recovered:  # it may have refused everything for a while
            self._reads = self._merged(self._fields, with_factors=True)

    def _after_refusal(self, read: _Read, error: Refused) -> list[_Read]:
        """The smaller reads that replace it, if there are any."""
        if error.code in UNIT_EXCEPTIONS:
            raise error
        parts, half = self._merged(read.fields, with_factors=False), len(read.fields) // 2
        if parts[0].span == read.span:
            halves = (read.fields[:half], read.fields[half:]) if half else ()
            parts = [part for own in halves for part in self._merged(own, with_factors=False)]
        if parts and error.code != _ILLEGAL_FUNCTION:
            self._reads[-1:] = parts
            return parts
        read.refusal, read.rests_until = str(error), time.monotonic() + read.rest_s
        read.rest_s = min(max(2 * read.rest_s, _FIRST_REST_S), _LONGEST_REST_S)
        return []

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
