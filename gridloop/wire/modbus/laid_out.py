"""The registers of an emulated RTU that a user's point list lays out."""

import logging
import math
from collections import defaultdict

import numpy as np

from grid.arrays import Floats
from gridloop.wire.modbus.listed import Listed
from protocols.modbus.numbers import LARGEST_EXPONENT, Field
from scenarios.plan import Plan, Rtu

logger = logging.getLogger(__name__)

_HEADROOM = 4  # of a new scale factor, so that it seldom changes


class ListedMap:
    """The port, unit and points of an RTU from a user's list."""

    def __init__(self, plan: Plan, rtu: Rtu, port_offset: int) -> None:
        self.rtu, self.port_offset, self.unit = rtu, port_offset, rtu.listed[0].unit
        self.points = [Listed(plan, point) for point in rtu.listed]
        self.signals = np.array([point.signal for point in self.points])
        self.fields = [point.field for point in self.points]


class RegisterImage:
    """An RTU's tables. Each runs from its first listed address to its last, with 0 between."""

    def __init__(self, layout: ListedMap) -> None:
        self._layout, self._overflowed = layout, set[str]()
        self._sharing: dict[Field, list[Listed]] = defaultdict(list)  # by scale factor
        for point in layout.points:
            if point.field.scale_factor is not None:
                self._sharing[point.field.scale_factor].append(point)
        self._exponents = dict.fromkeys(self._sharing, -LARGEST_EXPONENT)
        self.spans: dict[int, range] = {}  # by function
        for field in (*layout.fields, *self._sharing):
            span = self.spans.get(field.function, field.span)
            first, stop = min(span.start, field.span.start), max(span.stop, field.span.stop)
            self.spans[field.function] = range(first, stop)
        self.tables: dict[int, bytes] = {}  # replaced whole; a bit is a register of 0 or 1

    def show(self, signals: Floats) -> None:
        tables = {function: bytearray(2 * len(span)) for function, span in self.spans.items()}

        def put(field: Field, data: bytes) -> None:
            first = 2 * (field.address - self.spans[field.function].start)
            for position, byte in enumerate(data, first):
                tables[field.function][position] |= byte

        for factor, points in self._sharing.items():
            self._exponents[factor] = exponent = self._exponent(factor, points, signals)
            put(factor, factor.encode(exponent) or b"")
        for point in self._layout.points:
            factor_of = point.field.scale_factor
            exponent = 0 if factor_of is None else self._exponents[factor_of]
            number = point.to_number(float(signals[point.signal])) / 10**exponent
            put(point.field, point.field.encode(number) or self._overflow(point, number))
        self.tables = {function: bytes(table) for function, table in tables.items()}

    def numbers(self) -> list[float]:
        """By point, as a client reads them."""

        def read(field: Field) -> float:
            first = self.spans[field.function].start
            return field.decode(field.within(first, self.tables[field.function]))

        return [
            read(field) * 10 ** (0 if field.scale_factor is None else read(field.scale_factor))
            for field in self._layout.fields
        ]

    def _exponent(self, factor: Field, points: list[Listed], signals: Floats) -> int:
        """The lowest that leaves its points headroom.

        It changes only when a point no longer fits, or two digits are lost. A reading without a
        value fits no exponent, so it has no say.
        """
        sizes = [
            (point.field, abs(number))
            for point in points
            if math.isfinite(number := point.to_number(float(signals[point.signal])))
        ]

        def fits(exponent: int, headroom: float) -> bool:
            return all(field.encode(headroom * size / 10**exponent) for field, size in sizes)

        now = self._exponents[factor]
        if not sizes or (fits(now, 1) and not fits(now - 2, _HEADROOM)):
            return now
        exponents = range(-LARGEST_EXPONENT, LARGEST_EXPONENT)
        return next(
            (exponent for exponent in exponents if fits(exponent, _HEADROOM)), LARGEST_EXPONENT
        )

    def _overflow(self, point: Listed, number: float) -> bytes:
        if point.name not in self._overflowed and math.isfinite(number):
            self._overflowed.add(point.name)
            sent = (
                "no value" if point.field.no_value or "float" in point.field.format else "its limit"
            )
            words = "%s: %s would be %.6g, which %s cannot hold, so %s is sent; change its scale"
            logger.warning(
                words, self._layout.rtu.name, point.label, number, point.field.format, sent
            )
        return point.field.encode_absent(number)
