"""Readings packed into blocks of registers, each of which says what step it belongs to.

One read holds at most 125 registers, and two reads can straddle a step. So every block fits in
one read and carries its own stamp, and a client can always tell whether two blocks go together:

    0-1  step, uint32        6  number of points, n        8 ...       n × float32
    2-5  time, uint64 µs     7  number of blocks           8 + 2n ...  n × quality word

Everything is big-endian, high word first. Block b starts at address 125·b.
"""

import struct
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

HEADER_REGISTERS = 8
BLOCK_REGISTERS = 125
POINTS_PER_BLOCK = (BLOCK_REGISTERS - HEADER_REGISTERS) // 3
MAX_POINTS = 65536 // BLOCK_REGISTERS * POINTS_PER_BLOCK
GOOD, INVALID = 0, 1


@dataclass(frozen=True)
class Stamp:
    """The step that a block belongs to."""

    step: int
    time_us: int  # since 1970, UTC

    @property
    def packed(self) -> bytes:
        """As a block begins."""
        return struct.pack(">IQ", self.step, self.time_us)


@dataclass(frozen=True)
class Block:
    """Where one block starts, and which of a device's points it holds."""

    address: int
    points: slice

    @property
    def size(self) -> int:
        return self.points.stop - self.points.start

    @property
    def registers(self) -> int:
        return HEADER_REGISTERS + 3 * self.size

    def value_address(self, point: int) -> int:
        return self.address + HEADER_REGISTERS + 2 * (point - self.points.start)

    def quality_address(self, point: int) -> int:
        return self.address + HEADER_REGISTERS + 2 * self.size + point - self.points.start


def layout(n_points: int) -> list[Block]:
    return [
        Block(BLOCK_REGISTERS * index, slice(first, min(first + POINTS_PER_BLOCK, n_points)))
        for index, first in enumerate(range(0, n_points, POINTS_PER_BLOCK))
    ]


def as_float32(values: NDArray[np.float64]) -> NDArray[np.float32]:
    """What the wire makes of these numbers. One that float32 cannot hold becomes NaN."""
    return np.where(np.abs(values) <= np.finfo(np.float32).max, values, np.nan).astype(">f4")


def pack(stamp: Stamp, values: NDArray[np.float64]) -> bytes:
    """All of a device's registers from address 0. A value that is not finite is invalid."""
    numbers, parts, first = as_float32(values), [], 0
    for count, size in _runs(len(values)):
        blocks = np.empty(count, _block_type(size))
        blocks["step"], blocks["time_us"], blocks["size"] = stamp.step, stamp.time_us, size
        blocks["blocks"] = -(-len(values) // POINTS_PER_BLOCK)
        blocks["values"] = numbers[first : (first := first + count * size)].reshape(count, size)
        blocks["quality"] = np.where(np.isnan(blocks["values"]), INVALID, GOOD)
        parts.append(blocks.tobytes())
    return b"".join(parts)


def step_of(block: bytes) -> int:
    return int.from_bytes(block[:4])


def unpack(data: bytes, n_points: int) -> NDArray[np.float64]:
    """The values of the blocks that hold so many points, with NaN for those that are not good."""
    parts, offset = [], 0
    for count, size in _runs(n_points):
        blocks = np.frombuffer(data, _block_type(size), count, offset)
        if (blocks["size"] != size).any():
            raise ValueError(f"a block does not have {size} points")
        parts.append(np.where(blocks["quality"] == GOOD, blocks["values"], np.nan).ravel())
        offset += blocks.nbytes
    return np.concatenate(parts, dtype=float)


def _runs(n_points: int) -> list[tuple[int, int]]:
    """The number and size of the full blocks, and of the last one."""
    full, rest = divmod(n_points, POINTS_PER_BLOCK)
    return [(count, size) for count, size in ((full, POINTS_PER_BLOCK), (1, rest)) if count * size]


@cache
def _block_type(size: int) -> np.dtype[np.void]:
    header = [("step", ">u4"), ("time_us", ">u8"), ("size", ">u2"), ("blocks", ">u2")]
    return np.dtype([*header, ("values", ">f4", (size,)), ("quality", ">u2", (size,))])
