"""Numbers in other makers' registers, and the fewest reads that fetch them."""

import struct
from collections.abc import Sequence

from protocols.modbus.blocks import BLOCK_REGISTERS

_CODES = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


def width(format: str) -> int:
    """In registers."""
    return struct.calcsize(_CODES[format]) // 2


def decode(data: bytes, format: str, order: str) -> float:
    """The number in `data`, whose bytes arrived in `order`, with A the most significant.

    A 16-bit number has no words to swap, so only the order within a word applies to it.
    """
    if order in ("badc", "dcba"):
        data = b"".join(data[i : i + 2][::-1] for i in range(0, len(data), 2))
    if order in ("cdab", "dcba"):
        data = data[2:] + data[:2]
    return float(struct.unpack(_CODES[format], data)[0])


def merge_reads(spans: Sequence[range]) -> list[range]:
    """Reads that cover the spans. None bridges a hole, since devices refuse unmapped addresses."""
    reads: list[range] = []
    for span in sorted(spans, key=lambda span: span.start):
        if (
            reads
            and span.start <= reads[-1].stop
            and span.stop - reads[-1].start <= BLOCK_REGISTERS
        ):
            reads[-1] = range(reads[-1].start, max(reads[-1].stop, span.stop))
        else:
            reads.append(span)
    return reads
