"""Reads each outside Modbus point once. For one that is far off, it tries the usual mistakes."""

import asyncio
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

from grid.arrays import Floats
from gridloop.wire.modbus.listed import Listed
from gridloop.wire.modbus.outside import ListedUnit, explain_silence, link_to, meters_at
from gridloop.wire.probing import FAR_OFF, Expectation
from gridloop.wire.transport import Probed
from protocols.modbus.gateway import SILENT, Gateway, Unit
from protocols.modbus.numbers import Field
from protocols.modbus.reads import Reads, Value
from scenarios.modbus_list import FORMATS, ORDERS
from scenarios.plan import OutsideServer, Plan

_WAIT_S, _WAIT_A_POINT_S = 2.0, 0.05  # for each unit
_UNREAD = Value(b"", math.nan)


async def probe_servers(plan: Plan, expected: Floats) -> list[Probed]:
    found = await asyncio.gather(
        *(_probe(plan, server, expected) for server in plan.outside_servers)
    )
    return [row for rows in found for row in rows]


async def _probe(plan: Plan, server: OutsideServer, expected: Floats) -> list[Probed]:
    rows, meters, unreachable = [], meters_at(plan, server), ""
    with closing(link_to(server)) as link:
        for meter in meters:
            wait_s = max(_WAIT_S, plan.timeout_s or 0) + _WAIT_A_POINT_S * len(meter.points)
            if not unreachable:
                await (gateway := Gateway(link, [meter])).poll(wait_s)
                unreachable = gateway.trouble
            trouble = unreachable or meter.trouble
            trouble = explain_silence(server, meters, wait_s) if trouble == SILENT else trouble
            implausible = _implausible(plan, meter, expected)
            nearby = [field for point in implausible for _, field in _misplacements(point)]
            others = Unit(meter.number, Reads(nearby, server.max_registers))
            if nearby:
                await Gateway(link, [others]).poll(2 * wait_s)
            hints = _hints(implausible, meter.values, others.values)
            rows += [
                _row(meter, point, expected[point.signal], trouble, hints) for point in meter.points
            ]
    return rows


def _implausible(plan: Plan, meter: ListedUnit, expected: Floats) -> dict[Listed, Expectation]:
    answered = (point for point in meter.points if not point.switch and point.field in meter.values)
    return {
        point: expectation
        for point in answered
        for expectation in [Expectation(plan.meters[point.signal], expected[point.signal])]
        if expectation.misfit(point.to_signal(meter.values[point.field].number)[0]) > 1
    }


def _misplacements(point: Listed) -> Iterator[tuple[str, Field]]:
    """Where its registers may really lie, each with the words for that mend."""
    field, factor = point.field, point.field.scale_address
    lowest = field.address if factor is None else min(field.address, factor)

    def moved(shift: int, function: int = field.function) -> Field:
        moved_factor = None if factor is None else factor + shift
        return replace(
            field, function=function, address=field.address + shift, scale_address=moved_factor
        )

    if lowest > 0:
        yield "the address less 1", moved(-1)
    if max(field.span.stop, (factor or 0) + 1) <= 0xFFFF:
        yield "the address plus 1", moved(1)
    yield f"function {7 - field.function}", moved(0, 7 - field.function)  # 3 for 4, and 4 for 3
    for first, function in ((30_001, 4), (40_001, 3)):
        if first <= lowest < first + 9999:
            yield 'addressing = "modicon"', moved(-first, function)


def _misreadings(point: Listed, value: Value) -> Iterator[tuple[str, float]]:
    """The numbers that its registers hold by another byte order or format."""
    field = point.field
    plain = field.decode(value.data)
    factor = value.number / plain if field.scale_factor and plain else 1
    orders = ORDERS if len(field.span) > 1 else ("abcd", "badc")
    for order in (order for order in orders if order != field.order):
        yield f"order {order}", factor * replace(field, order=order).decode(value.data)
    for format, size in FORMATS.items():
        if size == len(field.span) and format not in (field.format, "bit"):
            yield f"format {format}", factor * replace(field, format=format).decode(value.data)


def _hints(
    implausible: dict[Listed, Expectation], values: dict[Field, Value], nearby: dict[Field, Value]
) -> dict[Listed, str]:
    """The mends that fit. One mistake tends to run through a device, so the commonest is first."""
    fitting: dict[Listed, dict[str, float]] = {}
    for point, expectation in implausible.items():
        value = values[point.field]
        numbers = [(words, nearby.get(f, _UNREAD).number) for words, f in _misplacements(point)]
        numbers += _misreadings(point, value) if value.data else ()
        mends = [(words, point.to_signal(number)[0]) for words, number in numbers]
        mends += expectation.rescalings(point.to_signal(value.number)[0])
        misfits = {words: expectation.misfit(mended) for words, mended in mends}
        fitting[point] = {words: misfit for words, misfit in misfits.items() if misfit <= 1}
    votes = Counter(
        words
        for point, fits in fitting.items()
        if implausible[point].is_far_from_zero
        for words in fits
    )
    hints = {}
    for point, fits in fitting.items():
        ranked = sorted((w for w in fits if votes[w]), key=lambda w: (-votes[w], fits[w]))
        best = [words for words in ranked if votes[words] == votes[ranked[0]]][:2]
        hints[point] = f"it would fit with {', or with '.join(best)}" if best else ""
    return hints


def _row(
    meter: ListedUnit, listed: Listed, expected: float, trouble: str, hints: dict[Listed, str]
) -> Probed:
    point, value = listed.point, meter.values.get(listed.field) or Value(b"", math.nan, trouble)
    signal, cause = (math.nan, value.cause) if value.cause else listed.to_signal(value.number)
    if listed in hints:
        cause = "; ".join(filter(None, (cause or FAR_OFF, hints[listed])))
    elif listed.switch == "breaker" and not cause and signal != expected:
        state = "closed" if expected else "open"
        cause = f"the case has it {state}; scale -1 and offset 1 would turn the point round"
    raw = value.data.hex(" ", 2) + f" = {value.number:.7g}" * math.isfinite(value.number)
    values = value.number * point.scale + point.offset, expected / point.to_pu
    return Probed(meter.name, listed.name, point.written, raw, *values, point.unit_shown, cause)
