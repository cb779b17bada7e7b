"""Readings packed into blocks of registers, each of which says what step it belongs to.

One read holds at most 125 registers, and two reads can straddle a step. So every block fits in
one read and carries its own stamp, and a client can always tell whether two blocks go together:

    0-1  step, uint32        6  number of points, n        8 ...       n × float32
    2-5  time, uint64 µs     7  number of blocks           8 + 2n ...  n × quality word

Everything is big-endian, high word first. Block b starts at address 125·b.
"""

import struct
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

HEADER = struct.Struct(">IQHH")
HEADER_REGISTERS = HEADER.size // 2
BLOCK_REGISTERS = 125
POINTS_PER_BLOCK = (BLOCK_REGISTERS - HEADER_REGISTERS) // 3
MAX_POINTS = 65536 // BLOCK_REGISTERS * POINTS_PER_BLOCK
GOOD, INVALID = 0, 1


@dataclass(frozen=True)
class Stamp:
    step: int
    time_us: int  # since 1970, UTC


@dataclass(frozen=True)
class Block:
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
    numbers, blocks = as_float32(values), layout(len(values))
    quality = np.where(np.isnan(numbers), INVALID, GOOD).astype(">u2")
    return b"".join(
        HEADER.pack(stamp.step, stamp.time_us, block.size, len(blocks))
        + numbers[block.points].tobytes()
        + quality[block.points].tobytes()
        for block in blocks
    )


def unpack(data: bytes) -> tuple[Stamp, NDArray[np.float64]]:
    """One block's stamp and values, with NaN for those that are not good."""
    step, time_us, size, _ = HEADER.unpack_from(data)
    if len(data) != HEADER.size + 6 * size:
        raise ValueError(f"a block of {len(data) // 2} registers cannot hold {size} points")
    values = np.frombuffer(data, ">f4", size, HEADER.size).astype(float)
    values[np.frombuffer(data, ">u2", size, HEADER.size + 4 * size) != GOOD] = np.nan
    return Stamp(step, time_us), values
