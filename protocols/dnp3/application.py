"""The application layer's fragments, and the headers of their objects."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum, IntFlag

import numpy as np

from protocols.dnp3.objects import bits_of
from protocols.errors import FrameError
from protocols.telecontrol.values import Integers

FRAGMENT_BYTES, RESPONSE_HEADER_BYTES = 2048, 4
FIRST, FINAL, CONFIRM, UNSOLICITED = 0x80, 0x40, 0x20, 0x10  # beside a sequence number of 4 bits
EVERY_POINT, CLASSES, INDICATIONS = 0x06, 60, 80  # a qualifier, and two groups
RESTART_INDEX = 7
_SIZES = {0: 1, 1: 2, 2: 4}


class Function(IntEnum):
    CONFIRM, READ, WRITE, SELECT, OPERATE, DIRECT_OPERATE, DIRECT_OPERATE_NO_ACK = range(7)
    ENABLE_UNSOLICITED, DISABLE_UNSOLICITED = 20, 21
    DELAY_MEASURE, RECORD_CURRENT_TIME = 23, 24
    RESPONSE, UNSOLICITED_RESPONSE = 129, 130


class Iin(IntFlag):
    """The two octets of internal indications, the first as the low one."""

    CLASS_1, CLASS_2, CLASS_3 = 0x02, 0x04, 0x08
    DEVICE_TROUBLE, RESTART = 0x40, 0x80
    NO_FUNCTION, OBJECT_UNKNOWN, PARAMETER_ERROR, OVERFLOW = 0x100, 0x200, 0x400, 0x800


class UnknownObject(FrameError):
    """Its size is not known, so nothing after it can be read."""


@dataclass(frozen=True, eq=False)
class Block:
    """An object header, and its objects."""

    group: int
    variation: int
    span: range | None  # of indices, if it has a start and a stop
    count: int | None  # None for every point
    indices: Integers | None  # if each object has its own
    objects: np.ndarray  # octets by object; for packed bits, one row of all
    end: int  # in the fragment's objects

    @property
    def addresses(self) -> Integers:
        if self.indices is not None:
            return self.indices
        return np.arange(self.count or 0) + (self.span.start if self.span else 0)


def blocks(data: bytes, with_objects: bool) -> Iterator[Block]:
    """A read's headers come without objects."""
    at = 0

    def take(size: int) -> bytes:
        nonlocal at
        if (at := at + size) > len(data):
            raise FrameError("an object is cut short")
        return data[at - size : at]

    while at < len(data):
        group, variation, qualifier = take(3)
        prefix, kind, span, count = qualifier >> 4, qualifier & 15, None, None
        if kind in _SIZES and not prefix:
            start, stop = (int.from_bytes(take(_SIZES[kind]), "little") for _ in range(2))
            span, count = range(start, stop + 1), stop + 1 - start
        elif kind - 7 in _SIZES and prefix <= 3:
            count = int.from_bytes(take(_SIZES[kind - 7]), "little")
        elif qualifier != EVERY_POINT:
            raise FrameError(f"it has the qualifier {qualifier:#04x}")
        bits = bits_of(group, variation) if with_objects and count is not None else 0
        if bits is None:
            raise UnknownObject(f"it has the unknown object g{group}v{variation}")
        width, rows = _SIZES.get(prefix - 1, 0), count or 0
        if (span is not None and rows < 1) or (bits % 8 and prefix):
            raise FrameError("an object header has an impossible range")
        shape = (1, -(-rows * bits // 8)) if bits % 8 else (rows, width + bits // 8)
        octets = np.frombuffer(take(shape[0] * shape[1]), np.uint8).reshape(shape)
        indices = octets[:, :width] @ 256 ** np.arange(width) if width else None
        yield Block(group, variation, span, count, indices, octets[:, width:], at)


def every_point(group: int, variation: int) -> bytes:
    return bytes([group, variation, EVERY_POINT])


def ranged(group: int, variation: int, first: int, count: int) -> bytes:
    return struct.pack("<BBBHH", group, variation, 0x01, first, first + count - 1)


def counted(group: int, variation: int, count: int) -> bytes:
    """For objects that each begin with an index of two octets."""
    return struct.pack("<BBBH", group, variation, 0x28, count)
