"""Numbers in other makers' registers."""

import math
import struct
from dataclasses import dataclass
from functools import cached_property

_CODES = {
    **{"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "int64": ">q"},
    **{"uint64": ">Q", "float32": ">f", "float64": ">d", "bit": ">H"},
}
LARGEST_EXPONENT = 10  # of a scale factor, either way, as in SunSpec


@dataclass(frozen=True)
class Field:
    """Where a number lies, and how it is written."""

    function: int
    address: int
    format: str = "int16"
    order: str = "abcd"  # of its bytes as they arrive, with a the most significant
    bit: int = 0  # of its register, for the format "bit"
    no_value: tuple[bytes, ...] = ()  # codes, with the most significant byte first
    scale_address: int | None = None  # of an int16 n; the number counts 10ⁿ times

    @cached_property
    def span(self) -> range:
        return range(self.address, self.address + struct.calcsize(_CODES[self.format]) // 2)

    @cached_property
    def scale_factor(self) -> "Field | None":
        if self.scale_address is None:
            return None
        return Field(self.function, self.scale_address, order=self.order)

    def within(self, first: int, registers: bytes) -> bytes:
        """Its part of the registers that begin at address `first`."""
        return registers[2 * (self.span.start - first) : 2 * (self.span.stop - first)]

    def decode(self, data: bytes) -> float:
        """NaN for a code that means no value."""
        data = self._reordered(data)
        (number,) = struct.unpack(_CODES[self.format], data)
        if self.format == "bit":
            return number >> self.bit & 1
        return math.nan if data in self.no_value or not math.isfinite(number) else float(number)

    def encode(self, number: float) -> bytes | None:
        """None for a number that it cannot hold, or that would read as no value."""
        if self.format == "bit":
            return self._reordered((int(number > 0.5) << self.bit).to_bytes(2))
        try:
            rounded = number if self.format.startswith("float") else round(number)
            data = struct.pack(_CODES[self.format], rounded)
        except (struct.error, OverflowError, ValueError):
            return None
        return None if data in self.no_value else self._reordered(data)

    def encode_absent(self, number: float) -> bytes:
        """For a number that it cannot hold: no value, or if it has no such code its limit."""
        if self.format.startswith("float"):
            return self._reordered(struct.pack(_CODES[self.format], math.nan))
        if self.no_value:
            return self._reordered(self.no_value[0])
        bits, signed = 16 * len(self.span), self.format.startswith("int")
        limit = 2 ** (bits - signed) - 1 if number > 0 else -signed * 2 ** (bits - 1)
        return self._reordered(struct.pack(_CODES[self.format], limit))

    def _reordered(self, data: bytes) -> bytes:
        """To or from the order on the wire. Words are reversed, however many there are."""
        if self.order == "abcd" or self.function < 3:
            return data
        words = [data[first : first + 2] for first in range(0, len(data), 2)]
        if self.order in ("badc", "dcba"):
            words = [word[::-1] for word in words]
        return b"".join(words[::-1] if self.order in ("cdab", "dcba") else words)
